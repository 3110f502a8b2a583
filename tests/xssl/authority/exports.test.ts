import { renameSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { generateKey } from 'xttps/crypto'
import { publishList } from '../../../xssl/revocation/documents/publish.ts'
import { DAY, expectCode, fetchList, listedSerials, MINUTE, reopen, restore, setUp } from './helpers.ts'

test('one export brings back the revocations of every issuer, also when its signer is newer than the backup', async () => {
  const ca = await setUp()
  const alice = await ca.issue('alice')
  await ca.authority.createIntermediate({ name: 'Team' })
  const bob = await ca.issue('bob')
  await ca.revoke('bob', 'superseded')
  await ca.authority.backup(join(ca.scratch, 'backup'))
  const { certificate: newRoot } = await ca.authority.rotateRoot()
  await ca.revoke('alice', 'key-compromise')
  await ca.revoke('bob', 'privilege-withdrawn')
  const whole = JSON.stringify(await ca.authority.exportList())
  expect((await ca.authority.exportList({ issuer: newRoot.serial })).entries).toEqual([])

  const restored = await restore(ca, join(ca.scratch, 'backup'))
  const lost = expect.stringContaining(newRoot.identity_hash.slice(0, 16))
  expect(await restored.mergeList(whole)).toMatchObject({ added: 2, warnings: [lost, expect.stringMatching(/--full/)] })
  expect(await listedSerials(ca.url, ca.root)).toEqual([alice.certificate.serial])
  expect(await restored.revocationOf(bob.certificate)).toMatchObject({ reason: 'privilege-withdrawn' })
  await expectCode(restored.issue({ subject: 'again', publicKey: alice.signer.publicKey }), 'KEY_INVALID')
  expect((await restored.revoke('bob')).warnings).toEqual([expect.stringMatching(/restored.*cannot reach/)])
  await expectCode(restored.revoke('carol'), 'NOT_FOUND', /restored/)
})

test('a stranger with a copied seal, a revoked or retired issuer and an issuer above have no say over the others', async () => {
  const [rootKey, teamKey, strangerKey] = [generateKey(), generateKey(), generateKey()]
  const [ca, stranger] = [await setUp({ signer: rootKey }), await setUp({ signer: strangerKey })]
  const claim = async (issuer, signer, victim, ...more) => {
    const { serial, valid_from: time, valid_to, issuer_bind } = victim.certificate
    const entry = { serial, time, valid_to, reason: `unspecified-under-${issuer_bind.identity_hash.slice(0, 16)}` }
    const rows = [entry, ...more].map((each) => ({ number: 1, entry: each }))
    return (await publishList({ signer: { issuer, signer }, number: 1, now: ca.now(), rows })).full()
  }
  const [alice, bob] = [await ca.issue('alice'), await ca.issue('bob')]
  const team = await ca.authority.createIntermediate({ name: 'Team', signer: teamKey })
  expect(await ca.authority.mergeList(await claim(team.certificate, teamKey, bob))).toMatchObject({ added: 1 })
  await ca.authority.backup(join(ca.scratch, 'backup'))
  await ca.authority.createIntermediate({ name: 'Later' })
  const seal = (await ca.authority.exportList()).entries.filter(({ reason }) => reason.startsWith('seal'))
  expect(seal).toHaveLength(1)
  await expectCode(ca.authority.mergeList(await claim(stranger.root, strangerKey, alice, ...seal)), 'NOT_FOUND')
  await ca.revoke('Team')
  expect(await ca.authority.mergeList(await claim(team.certificate, teamKey, alice))).toMatchObject({ added: 0 })

  await ca.authority.createIntermediate({ name: 'Below', dir: join(ca.scratch, 'below') })
  const below = await reopen(join(ca.scratch, 'below'))
  expect(await below.mergeList(await claim(ca.root, rootKey, await below.issue({ subject: 'x' })))).toMatchObject({
    added: 0,
  })

  await ca.authority.rotateRoot()
  await ca.authority.retireRoot({ force: true })
  const carol = await ca.issue('carol')
  expect(await ca.authority.mergeList(await claim(ca.root, rootKey, carol))).toMatchObject({ added: 0 })
})

test('a long export outranks all that was served once the key is gone, and health follows what it lacks', async () => {
  const ca = await setUp({ service: { onError: () => undefined } })
  const health = async () => (await fetch(`${ca.url}/health`)).status
  const [alice] = [await ca.issue('alice'), await ca.issue('bob')]
  await ca.authority.createIntermediate({ name: 'Team' })
  const exported = await ca.authority.exportList({ issuer: 'Acme', validFor: 180 * DAY })
  await ca.revoke('alice')
  ca.advance(10 * MINUTE)
  const served = await fetchList(ca.url, ca.root, ca.now())
  expect(Date.parse(served.next_update) - Date.parse(served.this_update)).toBe(DAY)
  renameSync((await ca.authority.issuers())[0].keyFile as string, join(ca.scratch, 'safe.pem'))

  const kept = await fetchList(ca.url, ca.root, ca.now())
  expect(kept).toMatchObject({ next_update: exported.next_update, entries: [{ serial: alice.certificate.serial }] })
  expect(kept.number).toBeGreaterThan(served.number)
  const labels = `{issuer="${ca.root.identity_hash}",kind="root"}`
  const metric = `xssl_merged_list_expiry_timestamp_seconds${labels} ${Date.parse(kept.next_update) / 1000}\n`
  expect(await (await fetch(`${ca.url}/metrics`)).text()).toContain(metric)
  const statuses = [await health()]
  for (const jump of [180 * DAY, -181 * DAY, DAY]) {
    ca.advance(jump)
    statuses.push(await health())
  }
  await ca.revoke('bob')
  expect([...statuses, await health()]).toEqual([200, 503, 503, 200, 503])
})

test('an export outlasts the status signer where it can, and is unhealthy once its signer is revoked', async () => {
  const ca = await setUp({ service: { onError: () => undefined } })
  const { certificate } = await ca.authority.createStatusSigner({ validFor: 30 * DAY })
  expect(await ca.authority.exportList({ validFor: 60 * DAY })).not.toHaveProperty('signer')
  expect(await ca.authority.exportList({ validFor: 20 * DAY })).toHaveProperty('signer')
  await ca.revoke(certificate.serial)
  await fetchList(ca.url, ca.root)
  renameSync((await ca.authority.issuers())[0].keyFile as string, join(ca.scratch, 'safe.pem'))
  expect((await ca.authority.status()).warnings).toEqual([expect.stringMatching(/signer is revoked/)])
})
