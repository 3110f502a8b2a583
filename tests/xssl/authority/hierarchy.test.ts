import { readdirSync, readFileSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { encodeChain } from '../../../xssl/certificate/chain.ts'
import type { ChainLike } from '../../../xssl/certificate/types.ts'
import { enroll } from '../../../xssl/enrolment/enroll.ts'
import { renew } from '../../../xssl/enrolment/renew.ts'
import { fetchLogProof } from '../../../xssl/log/prove.ts'
import { parseTrust, type Trust } from '../../../xssl/trust/trust.ts'
import { Verifier } from '../../../xssl/verifier.ts'
import { identityOf } from '../../support/authority.ts'
import { DAY, expectCode, fetchList, PATIENCE, reopen, setUp, validate } from './helpers.ts'

function startVerifier() {
  const verifier = new Verifier({ shared: false })
  onTestFinished(() => verifier.close())
  const verify = (chain: ChainLike, trust: Trust) => verifier.verify(encodeChain(chain), { trust })
  const expectRevoked = (verified: Awaited<ReturnType<typeof verify>>) =>
    vi.waitFor(() => expect(verifier.check(verified)?.code).toBe('CERT_REVOKED'), PATIENCE)
  return { verify, expectRevoked }
}

test("an intermediate's constraints hold when issuing, for tokens and for further intermediates", async () => {
  const ca = await setUp()
  const constraints = {
    max_depth: 0,
    permit: { dns: ['team.test'], roles: ['read'] },
    exclude: { dns: ['db.team.test'] },
  }
  await ca.authority.createIntermediate({ name: 'Team', constraints })
  const api = await ca.issue('api', { dns: ['api.team.test'], roles: ['read'] })
  expect(validate(api, ca.trust).chain.map(({ subject }) => subject)).toEqual(['api', 'Team'])
  for (const profile of [
    { dns: ['other.test'] },
    { dns: ['*.team.test'] },
    { ip: ['10.0.0.1'] },
    { roles: ['admin'] },
  ]) {
    await expectCode(ca.issue('x', profile), 'CERT_CONSTRAINT_VIOLATED')
    await expectCode(ca.authority.createToken({ subject: 'x', ...profile }), 'CERT_CONSTRAINT_VIOLATED')
  }
  await expectCode(ca.authority.createIntermediate({ name: 'Deeper', issuer: 'Team' }), 'CERT_CONSTRAINT_VIOLATED')
  expect((await ca.issue('x', { roles: ['admin'], issuer: ca.root.identity_hash.slice(0, 8) })).chain).toHaveLength(1)
  await expectCode(ca.issue('x', { issuer: 'Nobody' }), 'NOT_FOUND', /"Acme", "Team"/)
})

test('revoking an intermediate ends every leaf under it, and closes issuing and renewal', async () => {
  const ca = await setUp()
  await ca.authority.createIntermediate({ name: 'Team' })
  const alice = await ca.issue('alice')
  const { verify, expectRevoked } = startVerifier()
  const verified = await verify(alice, ca.trust)
  await ca.revoke('Team', 'ca-compromise')
  await expectRevoked(verified)
  await expectCode(renew(alice), 'CERT_REVOKED')
  await expectCode(ca.issue('bob', { issuer: 'Team' }), 'CERT_REVOKED')
  expect(await ca.authority.revocationOf(alice.certificate)).toMatchObject({ reason: 'ca-compromise' })
  expect((await ca.authority.status()).certificates).toMatchObject({ valid: 0, revoked: 1 })
})

test('leaves move from an ending intermediate to its successor, and never up to the root', async () => {
  const ca = await setUp()
  await ca.authority.createIntermediate({ name: 'Old', validFor: 30 * DAY })
  const second = await renew(await ca.issue('alice', { roles: ['admin'] }))
  expect(second.chain[0].issuer).toBe('Old')
  await ca.authority.createIntermediate({ name: 'New', replaces: 'Old' })
  await ca.authority.createIntermediate({
    name: 'Narrow',
    replaces: 'New',
    constraints: { permit: { roles: ['read'] } },
  })
  const [third] = (await renew(second)).chain
  expect(third.issuer).toBe('New')
  expect(Date.parse(third.valid_to)).toBeGreaterThan(Date.now() + 89 * DAY)
})

test("a separate intermediate publishes its offline root's list, and learns of its own revocation from it", async () => {
  const ca = await setUp()
  const dir = join(ca.scratch, 'online')
  const made = await ca.authority.createIntermediate({ name: 'Online', dir })
  expect(made.warnings).toEqual([expect.stringMatching(/merge/)])
  expect(readdirSync(join(dir, 'keys'))).toEqual([expect.stringMatching(/^intermediate-/)])
  const online = await reopen(dir)
  await ca.start(online)
  const alice = identityOf(await online.issue({ subject: 'alice' }))
  await expectCode(startVerifier().verify(alice, ca.trust), 'REVOCATION_UNAVAILABLE')
  expect((await online.status()).warnings).toEqual([expect.stringMatching(/no list of "Acme"/)])

  const first = await ca.authority.exportList({ validFor: 365 * DAY })
  const forged = { ...first, next_update: '2099-01-01T00:00:00Z' }
  await expectCode(online.mergeList(JSON.stringify(forged)), 'EVIDENCE_INVALID')
  await expectCode(online.mergeList(JSON.stringify(await (await setUp()).authority.exportList())), 'NOT_FOUND')
  await online.mergeList(JSON.stringify(first))
  expect((await online.status()).warnings).toEqual([])
  const { verify, expectRevoked } = startVerifier()
  const verified = await verify(await renew(alice), parseTrust(readFileSync(join(dir, 'root.cert.json'))))

  await ca.revoke('Online')
  const second = await ca.authority.exportList({ validFor: 365 * DAY })
  await online.mergeList(JSON.stringify(second))
  await expectRevoked(verified)
  await online.mergeList(JSON.stringify(first))
  expect(await fetchList(ca.url, ca.root)).toEqual(second)
  await expectCode(online.issue({ subject: 'bob' }), 'CERT_REVOKED')
  await expectCode(online.rotateRoot(), 'INVALID_ARGUMENT')
})

test("with the root's key taken away, its exported list is served, and its end or staleness is warned of", async () => {
  const ca = await setUp()
  await ca.authority.createIntermediate({ name: 'First' })
  await ca.authority.createIntermediate({ name: 'Second' })
  const list = await ca.authority.exportList({ issuer: 'Acme', validFor: 90 * DAY })
  const [root] = await ca.authority.issuers()
  renameSync(root.keyFile as string, join(ca.scratch, 'safe.pem'))
  await ca.authority.unlock()
  await startVerifier().verify(await ca.issue('alice'), ca.trust)
  expect(await fetchList(ca.url, ca.root)).toEqual(list)
  expect((await ca.authority.status()).warnings).toEqual([])
  ca.advance(61 * DAY)
  expect((await ca.authority.status()).warnings).toEqual([expect.stringMatching(/good only until/)])
  expect((await ca.revoke('First')).warnings).toEqual([expect.stringMatching(/No key here/)])
  expect((await ca.authority.status()).warnings).toEqual([expect.stringMatching(/out of date/)])
})

test('a service with only a status key signs lists and checkpoints, and tells no caller where its keys are', async () => {
  const onError = vi.fn()
  const ca = await setUp({ service: { onError } })
  const alice = await ca.issue('alice')
  const status = await ca.authority.createStatusSigner()
  rmSync((await ca.authority.issuers())[0].keyFile as string)
  const onWarning = vi.fn()
  await (await reopen(ca.dir, { onWarning })).unlock()
  expect(onWarning).toHaveBeenCalledWith(expect.stringMatching(/renewal do not/))

  const { verify, expectRevoked } = startVerifier()
  const verified = await verify(alice, ca.trust)
  expect((await fetchList(ca.url, ca.root)).signer).toEqual(status.certificate)
  await fetchLogProof(ca.url, alice.certificate, ca.root)
  await expectCode(renew(alice), 'SERVICE_UNAVAILABLE', /^(?!.*\.pem)/)
  expect(onError).toHaveBeenCalledExactlyOnceWith(expect.objectContaining({ message: expect.stringContaining('.pem') }))
  await ca.revoke('alice')
  await expectRevoked(verified)
})

test('protected keys serve with their password, and without it through an open status key', async () => {
  const ca = await setUp({ password: 'secret', service: { onError: () => undefined } })
  await fetchList(ca.url, ca.root)
  const locked = await reopen(ca.dir)
  await ca.start(locked)
  expect((await fetch(`${ca.url}/health`)).status).toBe(503)
  await ca.authority.createStatusSigner({ password: null })
  await locked.unlock()
  expect((await fetch(`${ca.url}/health`)).status).toBe(200)
})

test('a revoked status signer signs no more, and its lists are not merged', async () => {
  const ca = await setUp()
  const { certificate } = await ca.authority.createStatusSigner()
  const signed = await fetchList(ca.url, ca.root)
  await ca.revoke(certificate.serial, 'key-compromise')
  expect(await fetchList(ca.url, ca.root)).not.toHaveProperty('signer')
  await expectCode(ca.authority.mergeList(JSON.stringify(signed)), 'EVIDENCE_INVALID', /revoked/)
})

test('through a rotation, old and new certificates both pass with old and new trust files', async () => {
  const ca = await setUp()
  const [before, straggler] = [await ca.issue('before'), await ca.issue('straggler')]
  const { token } = await ca.authority.createToken({ subject: 'early' })
  await expectCode(ca.authority.retireRoot(), 'INVALID_ARGUMENT')
  const { certificate: newRoot } = await ca.authority.rotateRoot({ algorithm: 'ecdsa-p256' })
  const after = await ca.issue('after')
  const renewed = await renew(before)
  const early = (await enroll({ token })).identity
  const late = await enroll(await ca.authority.createToken({ subject: 'late' }))
  expect(late.roots).toEqual([newRoot, ca.root])
  const dir = join(ca.scratch, 'team')
  await ca.authority.createIntermediate({ name: 'Team', dir })
  validate(await (await reopen(dir)).issue({ subject: 'member' }), ca.trust)

  const trustFile = () => parseTrust(readFileSync(join(ca.dir, 'root.cert.json')))
  const { verify, expectRevoked } = startVerifier()
  for (const trust of [ca.trust, trustFile()]) {
    for (const identity of [before, after, renewed, early, late.identity]) await verify(identity, trust)
  }
  const underOldTrust = await verify(after, ca.trust)
  await ca.revoke('after')
  await expectRevoked(underOldTrust)

  await expectCode(ca.authority.retireRoot(), 'POLICY_NOT_MET', /^1 valid/)
  const moved = await renew(straggler)
  expect(await ca.authority.retireRoot()).toEqual(ca.root)
  expect(trustFile().roots).toEqual([newRoot])
  for (const identity of [renewed, moved, await renew(renewed)]) await verify(identity, trustFile())
  await expectCode(verify(before, trustFile()), 'CERT_UNTRUSTED')
  await expectCode(ca.issue('x', { issuer: ca.root.serial }), 'CERT_UNTRUSTED')
})

test('without cross-signing, renewals stay under the old root until it is retired, and then need the new trust', async () => {
  const ca = await setUp({ constraints: { max_depth: 0 } })
  const alice = await ca.issue('alice')
  await expectCode(ca.authority.rotateRoot(), 'CERT_CONSTRAINT_VIOLATED')
  const rotated = await ca.authority.rotateRoot({ crossSign: false })
  expect(rotated.certificate.extensions.constraints).toEqual({ max_depth: 0 })
  const renewed = await renew(alice)
  validate(renewed, ca.trust)
  await ca.authority.retireRoot({ force: true })
  await expectCode(renew(renewed), 'CERT_UNTRUSTED')
  const trust = parseTrust([rotated.certificate])
  validate(await renew(renewed, { trust }), trust)
})

test('a leaf named after an intermediate or a serial cannot draw a revocation onto another', async () => {
  const ca = await setUp()
  await ca.authority.createIntermediate({ name: 'Team' })
  const { serial } = (await ca.issue('Team')).certificate
  await ca.issue(serial)
  for (const target of ['Team', serial]) await expectCode(ca.revoke(target), 'INVALID_ARGUMENT')
  expect(await ca.authority.list({ status: 'revoked' })).toEqual([])
  expect((await ca.revoke({ subject: serial })).revoked).toMatchObject([{ certificate: { subject: serial } }])
})
