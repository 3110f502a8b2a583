// Single checks that another check usually shields, each met on its own.
import { expect, test } from 'vitest'
import { XttpsError } from '../../../crypto-core/error.ts'
import { readChain } from '../../../xssl/certificate/chain.ts'
import { CHAIN_LIMITS } from '../../../xssl/certificate/limits.ts'
import { type Condition, entriesOf, evaluate, prune } from '../../../xssl/path/condition.ts'
import { pathEntryFor } from '../../../xssl/path/entry.ts'
import { poolOf, searchPaths } from '../../../xssl/path/search.ts'
import { presentedEntries } from '../../../xssl/trust/presented.ts'
import { parseTrust } from '../../../xssl/trust/trust.ts'
import { validateChain } from '../../../xssl/trust/validate.ts'
import { termsOf } from '../../../xssl/trust/verified.ts'
import { covers, NOTHING, onlyHosts } from '../../../xssl/trust/vouched-claims.ts'
import { createRoot, DAY, endorse, selfSigned } from '../../support/pki.ts'
import { outcomeOf, revoking, verdict } from '../../support/verdict.ts'

const EXPIRED = new XttpsError('CERT_EXPIRED', 'Expired.')
const root = await createRoot()
const alice = await root.issue({ subject: 'alice' })
const search = (chain: typeof alice, options: object) =>
  searchPaths(chain.chain[0], poolOf(readChain(chain)), {
    anchors: [root.certificate],
    endorsements: 'never',
    ...options,
  })

test("a judge's word does not replace the clock's", () => {
  expect(verdict(alice, root.certificate, { now: Date.now() + 100 * DAY, judge: () => undefined })).toBe('CERT_EXPIRED')
})

test('a copy of a trust or of a verified chain is not one', () => {
  expect(outcomeOf(() => validateChain(alice, { trust: { ...root.trust }, now: Date.now() }))).toBe('INVALID_ARGUMENT')
  expect(outcomeOf(() => termsOf({ ...validateChain(alice, { trust: root.trust, now: Date.now() }) }))).toBe(
    'INVALID_ARGUMENT',
  )
})

test('the search keeps no more paths than its limit', () => {
  const { candidates, cut } = search(alice, { anchors: Array(CHAIN_LIMITS.maxPaths + 1).fill(root.certificate) })
  expect([candidates.length, cut]).toEqual([CHAIN_LIMITS.maxPaths, true])
})

test('a key does not vouch for itself', async () => {
  const peer = await selfSigned()
  const options = { anchors: [peer.certificate], endorsements: 'anywhere' }
  expect(search(peer, options).candidates.map(({ steps }) => steps.length)).toEqual([0])
  expect(search(await endorse(alice, peer), options).candidates).toHaveLength(1)
})

test('the search for independent votes gives up, and that counts as no', () => {
  const rivals = Array.from({ length: 300 }, (_, at) => ['shared', `own ${at}`])
  const vote = (keys: string[]) => ({ label: 'path', needed: 0, of: [], keys })
  // Each early vote goes with every rival, and no two rivals go together. The only three that do come last.
  const early = Array(100).fill(['early', 'a', 'b', 'c'])
  const last = [['a', 'shared'], ['b'], ['c']]
  const among = (...keys: string[][]) => evaluate({ label: 'votes', needed: 3, of: keys.map(vote) }, () => undefined)
  expect([among(...rivals, ...last), among(...early, ...rivals, ...last)?.code]).toEqual([undefined, 'POLICY_NOT_MET'])
})

test("one's own chain rests on its issuer, and on no other certificate beside it", async () => {
  const [issuer, unrelated] = [await root.intermediate(), await root.intermediate({ subject: 'Unrelated' })]
  const leaf = await issuer.issue()
  const { condition } = presentedEntries({ chain: [...leaf.chain, unrelated.certificate] }, root.trust)
  expect(entriesOf(condition).map(({ subject }) => subject)).toEqual(['leaf', 'Test Intermediate'])
})

test('a grant covers another only in every claim, and a pin grants only its own hosts', () => {
  for (const more of [
    { subject: true },
    { metadata: true },
    { dns: ['a.test'] },
    { ip: ['::1'] },
    { roles: ['admin'] },
  ]) {
    expect([covers(NOTHING, { ...NOTHING, ...more }), covers({ ...NOTHING, ...more }, NOTHING)]).toEqual([false, true])
  }
  const claimed = { ...NOTHING, dns: ['a.test', 'b.test'], ip: ['::1', '::2'] }
  expect(onlyHosts(claimed, ['a.test', '::2'])).toEqual({ dns: ['a.test'], ip: ['::2'] })
})

test('a root may be pasted with its attachments, but attachments alone are no root', async () => {
  const { attachments } = await (await createRoot()).endorse(root)
  const read = (file: unknown[]) => outcomeOf(() => parseTrust({ version: 1, roots: [root.certificate, file] }))
  expect([read([root.certificate, ...attachments]), read([...attachments])]).toEqual(['ok', 'POLICY_INVALID'])
})

test('a group without members does not hold, and one short of independent members says so', () => {
  const vote = (error?: XttpsError) => ({ label: 'path', needed: 1, of: [{ label: 'check', error }], keys: ['shared'] })
  const codeOf = (needed: number, of: Condition[]) => evaluate({ label: 'votes', needed, of }, () => undefined)?.code
  expect([codeOf(1, []), codeOf(2, [vote(), vote(EXPIRED)])]).toEqual(['POLICY_NOT_MET', 'POLICY_NOT_MET'])
})

test('an alternative that failed is not counted once the one that held is revoked', () => {
  const of = [{ label: 'another rule', error: EXPIRED }, pathEntryFor(alice.certificate, root.certificate)]
  const watched = prune({ label: 'any of', needed: 1, of }, () => undefined)
  expect(evaluate(watched, revoking(alice.certificate))?.code).toBe('CERT_REVOKED')
})

test("a cycle among the issuers of one's own chain ends", async () => {
  const [a, b] = [await createRoot({ subject: 'A' }), await createRoot({ subject: 'B' })]
  const crossed = [
    await b.intermediate({ subject: 'A', key: a.signer }),
    await a.intermediate({ subject: 'B', key: b.signer }),
  ]
  const chain = [(await a.issue()).certificate, ...crossed.map(({ certificate }) => certificate)]
  expect(presentedEntries({ chain }, root.trust).entries).toHaveLength(3)
})
