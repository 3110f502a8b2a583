import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { generateKey } from 'xttps/crypto'
import { type Identity, parseTrust, renew } from 'xttps/xssl'
import { identityOf } from '../../support/authority.ts'
import { DAY, expectCode, fetchList, reopen, setUp, validate } from './helpers.ts'

const issuerOf = ({ chain }: Identity) => chain[0].issuer_bind.identity_hash

test('a leaf stays with its ending issuer, with a warning, until a successor is named', async () => {
  const ca = await setUp()
  await ca.authority.createIntermediate({ name: 'Contractors', validFor: 60 * DAY })
  const bob = await ca.issue('bob')
  const { certificate } = await ca.authority.createIntermediate({ name: 'Production' })
  ca.advance(45 * DAY)
  const stayed = await renew(bob, { now: ca.now })
  expect(issuerOf(stayed)).toBe(issuerOf(bob))
  expect((await ca.authority.status()).warnings).toEqual([expect.stringMatching(/"Contractors" expires.*no successor/)])

  await ca.authority.configure({ issuer: 'Production', replaces: 'Contractors' })
  expect(await ca.authority.status()).toMatchObject({
    warnings: [],
    issuers: [{}, { successor: certificate.identity_hash }, {}],
  })
  expect(issuerOf(await renew(stayed, { now: ca.now }))).toBe(certificate.identity_hash)
  await expectCode(
    ca.authority.configure({ issuer: 'Contractors', replaces: 'Production' }),
    'INVALID_ARGUMENT',
    /already/,
  )
  await expectCode(ca.authority.createIntermediate({ name: 'Lab', replaces: 'Nobody' }), 'NOT_FOUND')
  expect(await ca.authority.find('Lab')).toEqual([])
})

test("a namesake succeeds an intermediate, unless it is another team's or would give a shorter life", async () => {
  const ca = await setUp()
  for (const name of ['Red', 'Blue']) await ca.authority.createIntermediate({ name })
  await ca.authority.createIntermediate({ name: 'Issuing', issuer: 'Red' })
  const alice = await ca.issue('alice')
  await ca.authority.createIntermediate({ name: 'Issuing', issuer: 'Blue' })
  await ca.authority.createIntermediate({ name: 'Issuing', issuer: 'Red', validFor: DAY })
  const stayed = await renew(alice)
  expect(issuerOf(stayed)).toBe(issuerOf(alice))
  const { certificate } = await ca.authority.createIntermediate({ name: 'Issuing', issuer: 'Red' })
  expect(issuerOf(await renew(stayed))).toBe(certificate.identity_hash)
})

test('a leaf does not move where peers with the old trust file would find the chain too deep', async () => {
  const ca = await setUp({ constraints: { max_depth: 1 } })
  await ca.authority.createIntermediate({ name: 'Team' })
  const alice = await ca.issue('alice')
  await ca.authority.rotateRoot()
  await ca.authority.createIntermediate({ name: 'Team' })
  validate(await renew(alice), ca.trust)
  expect((await ca.authority.status()).warnings).toEqual([expect.stringMatching(/former root/)])
})

test('chains never grow past what verifiers read', async () => {
  const ca = await setUp()
  for (let count = 0; count < 7; count++) await ca.authority.rotateRoot()
  validate(await ca.issue('alice'), ca.trust)
  await expectCode(ca.authority.rotateRoot(), 'LIMIT_EXCEEDED', /Retire/)
  await expectCode(ca.authority.createIntermediate({ name: 'Team' }), 'LIMIT_EXCEEDED')
  await ca.authority.retireRoot()
  await ca.authority.rotateRoot()
})

test.for(['in place', 'carried over'])(
  "an offline root's intermediate is replaced %s, across a rotation",
  async (way) => {
    const ca = await setUp({ service: { onError: () => undefined } })
    const [dir, next] = [join(ca.scratch, 'online'), join(ca.scratch, 'next')]
    await ca.authority.createIntermediate({ name: 'Issuing', dir })
    const online = await reopen(dir)
    const carryList = async () =>
      online.mergeList(JSON.stringify(await ca.authority.exportList({ validFor: 180 * DAY })))
    await carryList()
    await ca.start(online)
    const alice = identityOf(await online.issue({ subject: 'alice' }))
    await expectCode(ca.authority.createIntermediate({ name: 'Unrelated', dir }), 'ALREADY_EXISTS')

    await ca.authority.rotateRoot()
    const made = await ca.authority.createIntermediate({ name: 'Issuing', dir: way === 'in place' ? dir : next })
    const { warnings } = way === 'in place' ? made : await online.adoptIssuer(next)
    expect(warnings).toEqual([expect.stringMatching(/no list of "Acme"/)])
    const stayed = await renew(alice)
    expect([issuerOf(stayed), (await fetch(`${ca.url}/health`)).status]).toEqual([issuerOf(alice), 503])

    await carryList()
    const moved = await renew(stayed)
    expect([issuerOf(moved), (await fetch(`${ca.url}/health`)).status]).toEqual([made.certificate.identity_hash, 200])
    validate(moved, ca.trust)
    expect(parseTrust(readFileSync(join(dir, 'root.cert.json'))).roots).toHaveLength(2)
  },
)

test("no intermediate is taken in from a stranger, or with records of its own, or put into a stranger's directory", async () => {
  const [ca, stranger] = [await setUp(), await setUp()]
  const make = async ({ authority, scratch }: typeof ca, folder: string) => {
    await authority.createIntermediate({ name: 'Issuing', dir: join(scratch, folder) })
    return reopen(join(scratch, folder))
  }
  const [online, used, foreign] = [await make(ca, 'online'), await make(ca, 'used'), await make(stranger, 'next')]
  await used.issue({ subject: 'alice' })
  await expectCode(online.adoptIssuer(used.dir), 'INVALID_ARGUMENT', /records/)
  await expectCode(online.adoptIssuer(foreign.dir), 'CERT_UNTRUSTED')
  await expectCode(stranger.authority.createIntermediate({ name: 'Issuing', dir: online.dir }), 'ALREADY_EXISTS')
})

test('an open status signer is carried over to each new issuer, and any other is warned of', async () => {
  const ca = await setUp()
  await ca.authority.createStatusSigner({ signer: generateKey() })
  const { warnings } = await ca.authority.createIntermediate({ name: 'Team', signer: generateKey() })
  expect(warnings).toEqual([expect.stringMatching(/"Team" has no status signer/)])
  expect((await ca.authority.status()).warnings).toEqual(warnings)
  await ca.authority.createStatusSigner({ password: null })
  for (const made of [await ca.authority.rotateRoot(), await ca.authority.createIntermediate({ name: 'Lab' })]) {
    expect(await fetchList(ca.url, made.certificate)).toHaveProperty('signer')
  }
})

test('a holder whose renewal fell with a revoked successor renews under its own issuer again', async () => {
  const ca = await setUp()
  await ca.authority.createIntermediate({ name: 'Production' })
  const alice = await ca.issue('alice')
  await ca.authority.createIntermediate({ name: 'Contractors', replaces: 'Production' })
  const moved = await renew(alice)
  await ca.authority.revoke('Contractors')
  expect(issuerOf(await renew(alice))).toBe(issuerOf(alice))
  await expectCode(renew(moved), 'CERT_REVOKED')
})
