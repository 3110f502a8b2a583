import { describe, expect, test } from 'vitest'
import { addEndorsement, type Endorsement, explainChain, parseTrust, validateChain } from 'xttps/xssl'
import { carryEndorsements } from '../../../xssl/certificate/endorsement.ts'
import { checkValidity, evaluate } from '../../../xssl/path/condition.ts'
import { explainWithRevocation } from '../../../xssl/trust/validate.ts'
import { termsOf } from '../../../xssl/trust/verified.ts'
import { createRoot, DAY, endorse, forge, type TestAuthority } from '../../support/pki.ts'
import { outcomeOf, revoking, verdict } from '../../support/verdict.ts'

const authorities = await Promise.all(
  ['A', 'B', 'C', 'D'].map((subject) => createRoot({ subject, url: `http://${subject}.test` })),
)
const [a, b, c, outsider] = authorities as [TestAuthority, TestAuthority, TestAuthority, TestAuthority]
const two = { version: 1, roots: [a.root, b.root, c.root], threshold: 2 }
const claims = { subject: 'alice', roles: ['admin'] }
const alice = await a.issue(claims)
const twice = await b.endorse(alice)
const thrice = await c.endorse(twice)
const [byB, byC] = thrice.attachments as [Endorsement, Endorsement]

describe('votes', () => {
  test('the issuer casts one, and each endorser another', () => {
    expect([alice, twice, thrice].map((chain) => verdict(chain, two))).toEqual(['POLICY_NOT_MET', 'ok', 'ok'])
    expect([twice, thrice].map((chain) => verdict(chain, { ...two, threshold: 3 }))).toEqual(['POLICY_NOT_MET', 'ok'])
  })

  test('an outsider casts none, and cannot be the issuer', async () => {
    expect(verdict(await outsider.endorse(alice), two)).toBe('POLICY_NOT_MET')
    const foreign = await b.endorse(await a.endorse(await outsider.issue()))
    expect([verdict(foreign, two), verdict(foreign, a.trust)]).toEqual(['CERT_UNTRUSTED', 'CERT_UNTRUSTED'])
  })

  test('one that is not counted is named in the refusal', async () => {
    const reasonFor = (chain: typeof alice) =>
      explainChain(chain, { trust: parseTrust(two), now: Date.now() }).error?.message
    expect(reasonFor(await outsider.endorse(alice))).toContain('endorsement by "D" leads to no root')
    expect(reasonFor({ ...(await a.issue({ key: alice.signer })), attachments: [byB] })).toContain(
      'given for other claims',
    )
  })

  test('are not passed on: an endorsed outsider still casts none', async () => {
    expect(verdict(await endorse(alice, await b.endorse(outsider)), two)).toBe('POLICY_NOT_MET')
  })

  test('an intermediate votes for its root, and a peer does not', async () => {
    expect(verdict(await (await b.intermediate()).endorse(alice), two)).toBe('ok')
    expect(verdict(await endorse(alice, await b.issue()), two)).toBe('CERT_WRONG_USAGE')
  })

  test('a key counts once, however often it is listed or endorses', async () => {
    const reissued = await forge(a.root, { serial: '0'.repeat(32) }, a.signer)
    expect(verdict(await a.endorse(alice), { ...two, roots: [a.root, a.root, reissued, b.root] })).toBe(
      'POLICY_NOT_MET',
    )
    const again = (await b.endorse(alice)).attachments ?? []
    expect(verdict({ ...alice, attachments: [byB, byB, ...again] }, { ...two, threshold: 3 })).toBe('POLICY_NOT_MET')
  })

  test('a key counts once, however many intermediates it has', async () => {
    const issued = await (await a.intermediate({ subject: 'First' })).issue()
    expect(verdict(await a.endorse(await (await a.intermediate()).endorse(issued)), two)).toBe('POLICY_NOT_MET')
  })

  test('one key that two roots have signed counts once', async () => {
    const shared = await a.intermediate()
    const cross = await b.intermediate({ key: shared.signer })
    const issued = await shared.issue()
    expect(verdict(await cross.endorse({ chain: [...issued.chain, cross.certificate] }), two)).toBe('POLICY_NOT_MET')
    const crossRoot = await b.intermediate({ subject: 'A', key: a.signer })
    expect(verdict(await crossRoot.issue(), two)).toBe('POLICY_NOT_MET')
  })

  test("an endorsing root's constraints hold", () => {
    const limited = (roles: string[]) => ({ ...two, constraints: { [b.root.identity_hash]: { permit: { roles } } } })
    expect(verdict(twice, limited(['admin']))).toBe('ok')
    expect(verdict(twice, limited(['reader']))).toBe('CERT_CONSTRAINT_VIOLATED')
    expect(verdict(thrice, limited(['reader']))).toBe('ok')
  })
})

describe('an endorsement', () => {
  test.each([
    ['role', { roles: ['admin', 'root'] }],
    ['name', { dns: ['a.test'] }],
    ['subject', { subject: 'bob' }],
    ['usage', { usage: ['client' as const] }],
    ['metadata', { metadata: { level: 9 } }],
    ['key', { key: undefined }],
  ])("does not carry over when the issuer's key alone changes the %s", async (_, change) => {
    const changed = await a.issue({ ...claims, key: alice.signer, ...change })
    expect(verdict({ ...changed, attachments: [byB] }, two)).toBe('POLICY_NOT_MET')
    expect(carryEndorsements(twice, changed).attachments).toEqual([])
    expect(outcomeOf(() => addEndorsement(changed, byB))).toBe('INVALID_ARGUMENT')
  })

  test.each([
    [{ valid_to: '2999-01-01T00:00:00Z' }, 'CERT_BAD_SIGNATURE'],
    [{ serial: '0'.repeat(32) }, 'CERT_BAD_SIGNATURE'],
    [{ revocation: undefined }, 'CERT_BAD_SIGNATURE'],
    [{ issuer_bind: byC.issuer_bind, issuer: 'C' }, 'CERT_BAD_SIGNATURE'],
    [{ extra: 1 }, 'CERT_MALFORMED'],
    [{ chain: [{ ...b.root, identity_hash: c.root.identity_hash }] }, 'CERT_MALFORMED'],
  ])('is refused when altered, case %#', (change, code) => {
    expect(verdict({ ...alice, attachments: [{ ...byB, ...change }] }, two)).toBe(code)
  })

  test('expires, at once or during a session', async () => {
    const brief = await b.endorse(alice, { validFor: DAY })
    const later = Date.now() + 2 * DAY
    const { condition } = termsOf(validateChain(brief, { trust: parseTrust(two), now: Date.now() }))
    expect(verdict(brief, two, { now: later })).toBe('CERT_EXPIRED')
    expect(evaluate(condition, (entry) => checkValidity(entry, later))?.message).toContain(
      'The endorsement of "alice" by "B" expired',
    )
  })

  test('outlasts a renewal, and replaces the earlier one of its endorser', async () => {
    const renewed = carryEndorsements(
      twice,
      await (await a.intermediate()).issue({ ...claims, key: alice.signer, validFor: 200 * DAY }),
    )
    expect(verdict(renewed, two)).toBe('ok')
    const now = Date.now() + 100 * DAY
    expect(verdict(renewed, two, { now })).toBe('CERT_EXPIRED')
    const extended = await b.endorse(renewed, { now })
    expect(extended.attachments).toHaveLength(1)
    expect(verdict(extended, two, { now })).toBe('ok')
  })

  test('is not signed by its own subject, by a status signer, or beyond constraints', async () => {
    const limited = await b.intermediate({ constraints: { permit: {} } })
    await expect(endorse(alice, alice)).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
    await expect(endorse(alice, await b.issue({ usage: ['status'] }))).rejects.toMatchObject({
      code: 'CERT_WRONG_USAGE',
    })
    await expect(limited.endorse(alice)).rejects.toMatchObject({ code: 'CERT_CONSTRAINT_VIOLATED' })
  })
})

describe('revocation', () => {
  const { condition, entries } = termsOf(validateChain(thrice, { trust: parseTrust(two), now: Date.now() }))

  test("looks for an endorsement in its endorser's list", () => {
    expect(entries.find((entry) => entry.serial === byB.serial)).toMatchObject({
      kind: 'endorsement',
      issuer: b.root,
      url: 'http://b.test',
    })
  })

  test('ends the chain once it falls below the threshold', () => {
    expect(evaluate(condition, revoking(byB))).toBeUndefined()
    expect(evaluate(condition, revoking(byB, byC))?.code).toBe('CERT_REVOKED')
  })

  test('by the issuer bites whatever votes remain', () => {
    expect(evaluate(condition, revoking(alice.certificate))?.code).toBe('CERT_REVOKED')
  })

  test('of an endorsing intermediate takes its vote', async () => {
    const middle = await b.intermediate()
    expect(verdict(await middle.endorse(alice), two, { judge: revoking(middle.certificate) })).toBe('CERT_REVOKED')
  })

  test('shows in the explanation, path by path', () => {
    const { error, explanation } = explainWithRevocation(
      thrice,
      {
        trust: parseTrust(two),
        now: Date.now(),
      },
      revoking(byB, byC),
    )
    const votes = explanation.children[0]?.children[1]
    expect(error?.code).toBe('CERT_REVOKED')
    expect(votes).toMatchObject({ label: 'the votes of 2 independent authorities', ok: false })
    expect(votes?.children.map(({ label, code }) => [label, code])).toEqual([
      ['path "alice" → "A"', undefined],
      ['path "alice" → "B"', 'CERT_REVOKED'],
      ['path "alice" → "C"', 'CERT_REVOKED'],
    ])
  })
})
