import fc from 'fast-check'
import { expect, test } from 'vitest'
import { type Chain, parseTrust, validateChain } from 'xttps/xssl'
import { createRoot } from '../../support/pki.ts'
import { outcomeOf, verdict } from '../../support/verdict.ts'

const roots = await Promise.all([...'ABCDE'].map((subject) => createRoot({ subject })))
const [a, b] = roots
const hashOf = ({ certificate }) => certificate.identity_hash
const admins = await Promise.all(roots.map((root) => root.issue({ roles: ['admin'] })))
const endorsed = await Promise.all(
  admins.map((admin) => Promise.all(roots.map(async (root) => (await root.endorse(admin)).attachments[0]))),
)

test('however roots are grouped into files, an authority has one vote and one set of constraints', () => {
  const some = (minLength: number, maxLength: number) => fc.shuffledSubarray([0, 1, 2, 3, 4], { minLength, maxLength })
  const files = fc.array(some(1, 2), { minLength: 2, maxLength: 5 })
  const seen = new Set<string>()
  fc.assert(
    fc.property(files, some(1, 5), some(0, 1), fc.integer({ min: 1, max: 3 }), (items, signers, named, threshold) => {
      const listed = new Set(items.flat())
      const ownerOf = (key: number) => {
        const family = new Set([key])
        for (const member of family)
          for (const item of items) if (item.includes(member)) for (const k of item) family.add(k)
        return Math.min(...family)
      }
      const bound = named.filter((key) => listed.has(key))
      const counts = (key: number) => listed.has(key) && !bound.map(ownerOf).includes(ownerOf(key))
      const votes = new Set(signers.filter(counts).map(ownerOf)).size
      const [issuer, ...endorsers] = signers
      let expected = counts(issuer) && votes >= threshold ? 'ok' : 'refused'
      if (new Set([...listed].map(ownerOf)).size < threshold) expected = 'POLICY_INVALID'
      seen.add(expected)

      const policy = {
        version: 1,
        roots: items.map((item) => item.map((key) => roots[key].root)),
        constraints: Object.fromEntries(bound.map((key) => [hashOf(roots[key]), { permit: { roles: ['reader'] } }])),
        threshold,
      }
      const chain = { chain: admins[issuer].chain, attachments: endorsers.map((key) => endorsed[issuer][key]) }
      const outcome = outcomeOf(() => validateChain(chain, { trust: parseTrust(policy) }))
      expect(['ok', 'POLICY_INVALID'].includes(outcome) ? outcome : 'refused').toBe(expected)
    }),
    { seed: 3, numRuns: 200 },
  )
  expect(seen.size).toBe(3)
})

test.each([
  ['Partner', 'http://partner.test', 'CERT_CONSTRAINT_VIOLATED'],
  ['Partner', 'http://other.test', 'ok'],
  ['Other', 'http://partner.test', 'ok'],
])('a separate item named %s at %s gives %s', async (subject, revocationUrl, expected) => {
  const old = await createRoot({ subject: 'Partner', revocationUrl: 'http://partner.test' })
  const next = await createRoot({ subject, revocationUrl })
  const policy = { version: 1, roots: [next.root, old.root], constraints: { [hashOf(old)]: { permit: {} } } }
  expect(verdict(await next.issue({ roles: ['admin'] }), policy)).toBe(expected)
})

test('constraints on two roots of one authority both hold', async () => {
  const constraints = { [hashOf(a)]: { exclude: { subjects: ['x'] } }, [hashOf(b)]: { exclude: { subjects: ['y'] } } }
  const leaves = await Promise.all([...'xyz'].map((subject) => a.issue({ subject })))
  expect(leaves.map((leaf) => verdict(leaf, { version: 1, roots: [[a.root, b.root]], constraints }))).toEqual([
    'CERT_CONSTRAINT_VIOLATED',
    'CERT_CONSTRAINT_VIOLATED',
    'ok',
  ])
})

test("a peer's issuers are those that no fallback can take away", async () => {
  const issuersOf = (chain: Pick<Chain, 'chain'>, policy: object) =>
    validateChain(chain, { trust: parseTrust({ version: 1, ...policy }) }).issuers
  const rotated = await (await a.intermediate({ subject: 'B', key: b.signer })).issue()
  expect(issuersOf(rotated, { roots: [a.root] })).toEqual([hashOf(b), hashOf(a)])
  expect(issuersOf(rotated, { roots: [[b.root, a.root]] })).toEqual([hashOf(b)])
  const leaf = await b.endorse(await a.issue())
  const pins = { allow: [{ identity_hash: hashOf(leaf), subject: 'leaf' }] }
  expect(issuersOf(leaf, { roots: [a.root, b.root], threshold: 2 })).toEqual([hashOf(a)])
  expect(issuersOf(leaf, { roots: [a.root], pins })).toEqual([hashOf(a)])
  expect(issuersOf(leaf, { any_of: [{ roots: [a.root] }, { pins }] })).toEqual([])
  expect(issuersOf(leaf, { web: { introducers: [b.root] } })).toEqual([])
})

test('a renamed successor that is listed beside its former root gains no vote, and sheds no constraint', async () => {
  const renamed = await createRoot({ subject: 'Renamed', metadata: { former_roots: [hashOf(a)] } })
  const listed = { version: 1, roots: [renamed.root, a.root, b.root] }
  const admin = await renamed.issue({ roles: ['admin'] })
  const readers = { permit: { roles: ['reader'] } }
  expect.soft(verdict(await a.endorse(admin), { ...listed, threshold: 2 })).toBe('POLICY_NOT_MET')
  expect.soft(verdict(admin, { ...listed, constraints: { [hashOf(a)]: readers } })).toBe('CERT_CONSTRAINT_VIOLATED')
  expect(verdict(await b.endorse(admin), { ...listed, threshold: 2 })).toBe('ok')
  // Its word costs the root that it names nothing.
  expect(verdict(await b.endorse(admins[0]), { ...listed, threshold: 2 })).toBe('ok')
  expect(verdict(admins[0], { ...listed, constraints: { [hashOf(renamed)]: readers } })).toBe('ok')
})

test("a root that names two others' retired roots does not stop those from voting together", async () => {
  const follower = (subject: string, ...former: (typeof a)[]) =>
    createRoot({ subject, metadata: { former_roots: former.map(hashOf) } })
  const [nextA, nextB, claimant] = await Promise.all([follower('A', a), follower('B', b), follower('Claimant', a, b)])
  const readers = { permit: { roles: ['reader'] } }
  const constraints = { [hashOf(a)]: readers, [hashOf(b)]: readers }
  const policy = { version: 1, roots: [nextA.root, nextB.root, claimant.root], threshold: 2, constraints }
  expect(verdict(await nextB.endorse(await nextA.issue()), policy)).toBe('ok')
})

test('a retired root leaves its authority one vote, whoever else names it', async () => {
  const follower = (subject: string) => createRoot({ subject, metadata: { former_roots: [hashOf(a)] } })
  const [next, sibling] = await Promise.all([follower('Next'), follower('Sibling')])
  const crossSigned = await b.intermediate({ subject: 'A', key: a.signer })
  const leaf = await next.issue()
  for (const constraints of [{}, { [hashOf(a)]: { permit: { roles: ['reader'] } } }]) {
    const policy = { version: 1, roots: [next.root, b.root, sibling.root], threshold: 2, constraints }
    expect.soft(verdict(await sibling.endorse(leaf), policy)).toBe('POLICY_NOT_MET')
    expect.soft(verdict(await crossSigned.endorse(leaf), policy)).toBe('POLICY_NOT_MET')
    expect(verdict(await b.endorse(leaf), policy)).toBe('ok')
  }
})
