import { expect, onTestFinished, test, vi } from 'vitest'
import { generateKey } from '../../../crypto-core/signature.ts'
import { MAX_LIVE_RENEWALS } from '../../../xssl/authority/issuing/renewal.ts'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { selectRecords } from '../../../xssl/authority/state/records.ts'
import { encodeChain } from '../../../xssl/certificate/chain.ts'
import { addEndorsement } from '../../../xssl/certificate/endorsement.ts'
import type { Identity } from '../../../xssl/certificate/identity.ts'
import type { Endorsement } from '../../../xssl/certificate/types.ts'
import { enroll } from '../../../xssl/enrolment/enroll.ts'
import { type RenewingOptions, renewingIdentity } from '../../../xssl/enrolment/provider.ts'
import { renew, renewalTime, renewEndorsement } from '../../../xssl/enrolment/renew.ts'
import { checkLogProof, type LogProof } from '../../../xssl/log/proof.ts'
import { witnessCheckpoint } from '../../../xssl/log/witness.ts'
import { deferred } from '../../../xssl/runtime/async.ts'
import { parseTrust } from '../../../xssl/trust/trust.ts'
import { Verifier } from '../../../xssl/verifier.ts'
import { DAY, expectCode, listedSerials, MINUTE, PATIENCE, setUp, validate } from './helpers.ts'

const serialOf = (identity: Identity) => identity.chain[0].serial
const endorsementOf = (identity: Identity) => identity.attachments?.[0] as Endorsement

function startProvider(options: RenewingOptions) {
  const errors: string[] = []
  const onError = (error: Error & { code?: string }) => void errors.push(error.code ?? error.message)
  const provider = renewingIdentity({ onError, ...options })
  onTestFinished(provider.close)
  const next = (after: Identity) => vi.waitUntil(async () => (await provider()) !== after && provider(), PATIENCE)
  return { provider, errors, next }
}

async function setUpQuorum(validFor?: number) {
  const ca = await setUp()
  const second = await setUp({ name: 'Second', now: ca.now })
  const issued = await ca.issue('alice', { roles: ['admin'] })
  const alice = {
    ...issued,
    ...addEndorsement(issued, await second.authority.endorse(issued.certificate, { validFor })),
  }
  return { ca, second, alice, trust: parseTrust({ version: 1, roots: [ca.root, second.root], threshold: 2 }) }
}

test('a renewal keeps claims and lifetime, and asking again gives the same certificate, even after expiry', async () => {
  const ca = await setUp()
  const alice = await ca.issue('alice', {
    dns: ['a.test'],
    roles: ['admin'],
    usage: ['client'],
    metadata: { n: 1 },
    validFor: 3 * DAY,
  })
  ca.advance(2 * DAY)
  const renewed = await renew(alice, { now: ca.now })
  const [leaf] = renewed.chain
  expect(leaf).toMatchObject({ extensions: alice.certificate.extensions, public_key: alice.certificate.public_key })
  expect(Date.parse(leaf.valid_to) - Date.parse(leaf.valid_from)).toBe(3 * DAY + 5 * MINUTE)
  ca.advance(2 * DAY)
  expect((await renew(alice, { now: ca.now })).chain).toEqual(renewed.chain)
  expect(await ca.authority.find('alice')).toMatchObject([{ status: 'expired' }, { renewedFrom: serialOf(alice) }])
})

test('after expiry the way back is a token, with the same key if wished', async () => {
  const ca = await setUp()
  const alice = await ca.issue('alice', { validFor: DAY })
  ca.advance(DAY + 2000)
  await expectCode(renew(alice, { now: ca.now }), 'CERT_EXPIRED', /xssl token/)
  await expectCode(ca.revoke('alice'), 'NOT_FOUND', /expired/)
  const { token } = await ca.authority.createToken({ subject: 'alice' })
  validate((await enroll({ token, key: alice.signer, now: ca.now })).identity, ca.trust, ca.now())
})

test('only the holder of the key renews, only to a key that it holds, and only a leaf', async () => {
  const ca = await setUp()
  const [alice, other] = [await ca.issue('alice'), generateKey()]
  await expectCode(renew({ ...alice, signer: other }), 'CERT_KEY_NOT_PROVEN')
  const key = { publicKey: generateKey().publicKey, sign: (message: Uint8Array) => other.sign(message) }
  await expectCode(renew(alice, { key }), 'CERT_KEY_NOT_PROVEN')
  const intermediate = await ca.authority.createIntermediate({ name: 'Team', signer: other })
  await expectCode(renew({ chain: intermediate.chain, signer: other }), 'NOT_FOUND')
})

test('revocation reaches renewals: by subject all, by compromise those on new keys too, by serial with a warning', async () => {
  const ca = await setUp()
  const line = async (subject: string) => {
    const first = await ca.issue(subject)
    const second = await renew(first, { key: generateKey() })
    return [first, second, await renew(second)]
  }
  const [alice, bob, carol] = [await line('alice'), await line('bob'), await line('carol')]
  await ca.revoke('alice')
  await ca.revoke(serialOf(bob[0]), 'key-compromise')
  expect((await ca.revoke(serialOf(carol[1]))).warnings).toEqual([expect.stringContaining(serialOf(carol[2]))])
  const revoked = [...alice, ...bob, carol[1]]
  expect((await listedSerials(ca.url, ca.root)).sort()).toEqual(revoked.map(serialOf).sort())
  for (const identity of revoked) await expectCode(renew(identity), 'CERT_REVOKED')
  await expectCode(renew(carol[0], { key: carol[1].signer }), 'CERT_REVOKED')
  await expectCode(renew(carol[2], { key: bob[0].signer }), 'KEY_INVALID')
})

test('revoking a renewal names the certificate before it, and closes that to renewal too', async () => {
  const ca = await setUp()
  const first = await ca.issue('alice')
  const sibling = await renew(first, { key: generateKey() })
  const second = await renew(first)
  const third = await renew(second)
  expect((await ca.revoke(serialOf(third))).warnings).toEqual([expect.stringContaining(serialOf(first))])
  for (const earlier of [first, second]) await expectCode(renew(earlier, { key: generateKey() }), 'CERT_REVOKED')
  const replaced = await renew(sibling)
  await ca.revoke(serialOf(replaced), 'superseded')
  expect(validate(await renew(sibling, { key: generateKey() }), ca.trust).subject).toBe('alice')
})

test('revoking an extended endorsement revokes those before it', async () => {
  const [ca, other] = [await setUp(), await setUp()]
  const alice = await ca.issue('alice')
  const first = await other.authority.endorse(alice.certificate)
  const endorsed = { ...alice, ...addEndorsement(alice, first) }
  const second = endorsementOf(await renewEndorsement(endorsed, endorsementOf(endorsed), {}))
  expect((await other.revoke(second.serial)).endorsements).toEqual([first.serial, second.serial])
})

test('a peer among the introducers does not stop a renewal', async () => {
  const ca = await setUp()
  const [ann, bob] = [await ca.issue('ann'), await ca.issue('bob')]
  const trust = parseTrust({ version: 1, web: { introducers: [ann.certificate] } })
  expect(serialOf(await renew(bob, { trust }))).not.toBe(serialOf(bob))
})

test("a peer's endorsement is kept under its own key alone, and is not extended", async () => {
  const ca = await setUp()
  const [ann, bob] = [await ca.issue('ann'), await ca.issue('bob')]
  await expectCode(ca.authority.endorse(bob.certificate, { identity: ann }), 'NOT_FOUND', /no list for the key/)
  const list = await setUp({ signer: ann.signer })
  const endorsed = { ...bob, ...addEndorsement(bob, await list.authority.endorse(bob.certificate, { identity: ann })) }
  await expectCode(renewEndorsement(endorsed, endorsementOf(endorsed), {}), 'POLICY_NOT_MET', /Ask "ann"/)
  const onWarning = vi.fn()
  expect((await renew(endorsed, { onWarning })).attachments).toEqual(endorsed.attachments)
  expect(onWarning).not.toHaveBeenCalled()
})

test('a reply is refused unless it is a newer certificate of the same claims from the same authority', async () => {
  const [ca, namesake] = [await setUp(), await setUp()]
  const alice = await ca.issue('alice')
  const { publicKey } = alice.signer
  const answered = (chain: unknown) =>
    renew(alice, { fetch: async () => Response.json({ version: 1, chain, roots: [ca.root, namesake.root] }) })
  await expectCode(answered((await namesake.issue('alice', { publicKey })).chain), 'CERT_UNTRUSTED')
  await expectCode(answered((await ca.issue('alice', { publicKey, roles: ['x'] })).chain), 'EVIDENCE_INVALID', /claims/)
  await expectCode(answered(alice.chain), 'EVIDENCE_INVALID', /older/)
  ca.advance(-MINUTE)
  await expectCode(answered((await ca.issue('alice', { publicKey })).chain), 'EVIDENCE_INVALID', /older/)
})

test('one holder cannot pile up valid renewals', async () => {
  const ca = await setUp()
  const second = await renew(await ca.issue('alice'))
  await coreOf(ca.authority).database.upkeep(async (sql) => {
    const [row] = await selectRecords(sql, 'serial = $1', serialOf(second))
    const copy = (n: number) => ({ ...row, position: -n - 1, serial: `${n}`, fingerprint: `${n}` })
    await sql.insert(
      'xssl_certificates',
      Array.from({ length: MAX_LIVE_RENEWALS - 2 }, (_, n) => copy(n)),
    )
  })
  await expectCode(renew(await renew(second)), 'LIMIT_EXCEEDED')
})

test('under a quorum, renewal extends the endorsement, and revoking the first one ends them all', async () => {
  const { ca, second, alice, trust } = await setUpQuorum()
  await expectCode(renew(alice, { key: generateKey() }), 'INVALID_ARGUMENT', /void/)
  const renewed = await renew(alice)
  expect(endorsementOf(renewed).serial).not.toBe(endorsementOf(alice).serial)
  const verifier = new Verifier({ shared: false })
  onTestFinished(() => verifier.close())
  const verified = await verifier.verify(encodeChain(renewed), { trust })

  expect((await second.revoke(endorsementOf(alice).serial)).endorsements).toHaveLength(2)
  await vi.waitFor(() => expect(verifier.check(verified)?.code).toBe('CERT_REVOKED'), PATIENCE)
  const onWarning = vi.fn()
  validate(await renew(renewed, { onWarning }), ca.trust)
  expect(onWarning).toHaveBeenCalledWith(expect.stringMatching(/"Second".*revoked/))
})

test('an endorsement is extended only for its own claims and key, and only by its endorser', async () => {
  const { ca, second, alice, trust } = await setUpQuorum()
  const old = endorsementOf(alice)
  const grander = await ca.issue('alice', { publicKey: alice.signer.publicKey, roles: ['admin', 'root'] })
  await expectCode(renewEndorsement({ ...alice, chain: grander.chain }, old, {}), 'POLICY_NOT_MET')
  await expectCode(renewEndorsement({ ...alice, signer: generateKey() }, old, {}), 'CERT_KEY_NOT_PROVEN')
  const foreign = await (await setUp({ name: 'Second' })).authority.endorse(alice.certificate)
  const fetch = async () => Response.json({ version: 1, endorsement: foreign })
  await expectCode(renewEndorsement(alice, old, { fetch }), 'EVIDENCE_INVALID')

  await second.authority.rotateRoot()
  const renewed = await renew(alice)
  expect(endorsementOf(renewed).issuer_bind).not.toEqual(old.issuer_bind)
  validate(renewed, trust)
  expect((await second.revoke({ certificate: renewed.chain[0] })).endorsements).toHaveLength(2)
})

test('renewal falls at two thirds of the life or a little before, and differs between certificates', async () => {
  const start = Date.parse('2030-01-01T00:00:00Z')
  const ca = await setUp({ now: () => start })
  for (const validFor of [MINUTE, 90 * DAY]) {
    const batch = await ca.authority.issueBatch(Array(20).fill({ subject: 'node', validFor }))
    const shares = batch.map(({ certificate }) => (renewalTime(certificate) - start) / validFor)
    expect(Math.min(...shares)).toBeGreaterThan(0.61)
    expect(Math.max(...shares)).toBeLessThanOrEqual(2 / 3)
    expect(new Set(shares).size).toBeGreaterThan(15)
  }
})

test('the provider renews by its own timer, and again when saving failed', async () => {
  const ca = await setUp()
  const identity = await ca.issue('alice', { validFor: DAY })
  ca.advance(renewalTime(identity.certificate) - ca.now() - 50)
  const onRenew = vi.fn().mockRejectedValueOnce(new Error('disk full'))
  const { provider, errors } = startProvider({ identity, now: ca.now, onRenew })
  await vi.waitFor(() => expect(onRenew).toHaveBeenCalledTimes(2), PATIENCE)
  expect(errors).toEqual(['disk full'])
  expect(await provider()).toBe(onRenew.mock.lastCall?.[0])
  expect(await ca.authority.find('alice')).toHaveLength(2)
})

test('the provider renews once after a sleep, and keeps trying after a refusal', async () => {
  const ca = await setUp()
  const identity = await ca.issue('alice')
  const flaky = vi
    .fn(fetch)
    .mockResolvedValueOnce(Response.json({ code: 'CERT_REVOKED', detail: 'No.' }, { status: 403 }))
  const { provider, errors, next } = startProvider({ identity, now: ca.now, fetch: flaky })
  ca.advance(50 * DAY)
  expect(await provider()).toBe(identity)
  ca.advance(39 * DAY)
  expect(new Set(await Promise.all([provider(), provider(), provider()]))).toEqual(new Set([identity]))
  const renewed = await next(identity)
  expect([errors, flaky.mock.calls.length]).toEqual([['CERT_REVOKED'], 2])
  validate(renewed, ca.trust, ca.now() + 80 * DAY)

  ca.advance(100 * DAY)
  await vi.waitFor(async () => expect([await provider(), errors.at(-1)]).toEqual([renewed, 'CERT_EXPIRED']), PATIENCE)
})

test('the provider extends a short endorsement without renewing the certificate', async () => {
  const { ca, alice, trust } = await setUpQuorum(3 * DAY)
  const { next } = startProvider({ identity: alice, now: ca.now })
  ca.advance(2.5 * DAY)
  const renewed = await next(alice)
  expect(renewed.chain).toEqual(alice.chain)
  validate(renewed, trust, ca.now() + 2 * DAY)
})

test('a log proof is renewed too, and a witnessed one is not swapped for a bare one', async () => {
  const ca = await setUp()
  const issued = await ca.issue('alice')
  const signer = generateKey()
  const complete = async (identity: Identity) => {
    const proof = identity.attachments?.[0] as LogProof
    const options = { checkpoint: proof.checkpoint, issuer: ca.root, source: ca.url, signer, now: ca.now() }
    return { ...identity, attachments: [{ ...proof, checkpoint: (await witnessCheckpoint(options)).checkpoint }] }
  }
  const identity = await complete({ ...issued, attachments: [await ca.authority.proveInclusion(issued.certificate)] })
  ca.advance(70 * DAY)
  const bare = startProvider({ identity, now: ca.now })
  await vi.waitFor(() => expect(bare.errors).toContain('POLICY_NOT_MET'), PATIENCE)
  expect(await bare.provider()).toBe(identity)
  const { chain, attachments = [] } = await startProvider({ identity, now: ca.now, complete }).next(identity)
  expect(checkLogProof({ certificate: chain[0], issuer: ca.root, attachments }, {})).toMatchObject({ index: 2 })
})

test.each(['complete', 'onRenew'])(
  'a renewal that is overtaken in `%s` leaves the newer one in use and saved',
  async (slow) => {
    const ca = await setUp()
    const alice = await ca.issue('alice', { validFor: 3 * DAY })
    // On a Worker, attempts overlap without a wait.
    vi.stubGlobal('WebSocketPair', class {})
    onTestFinished(() => void vi.unstubAllGlobals())
    const [entered, release] = [deferred(), deferred()]
    const hold = vi
      .fn(async () => {})
      .mockImplementationOnce(() => {
        entered.resolve()
        return release.promise
      })
    let [saved, renewals] = [alice, 0]
    const { provider } = startProvider({
      identity: alice,
      now: ca.now,
      async complete(issued) {
        renewals++
        if (slow === 'complete') await hold()
        return issued
      },
      async onRenew(renewed) {
        if (slow === 'onRenew') await hold()
        saved = renewed
      },
    })
    ca.advance(2 * DAY)
    const overtaken = provider()
    await entered.promise
    ca.advance(MINUTE)
    const second = await provider()
    ca.advance(2 * DAY)
    const third = await provider()
    expect(serialOf(third)).not.toBe(serialOf(second))
    const before = renewals
    release.resolve()
    await overtaken
    await new Promise(setImmediate)
    ca.advance(MINUTE)
    expect([await provider(), saved].map(serialOf)).toEqual([third, third].map(serialOf))
    expect(renewals).toBe(before)
  },
)
