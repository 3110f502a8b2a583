import { describe, expect, test } from 'vitest'
import { type CustomRule, explainChain, parseTrust, validateChain } from 'xttps/xssl'
import { createRoot, selfSigned } from '../../support/pki.ts'
import { errorOf, outcomeOf, revoking, verdict } from '../../support/verdict.ts'

const [a, b] = [await createRoot({ subject: 'A' }), await createRoot({ subject: 'B' })]
const leaf = await a.issue({ roles: ['admin'], metadata: { zone: 'eu' } })
const roots = [a.root, b.root]
const hash = a.root.identity_hash

describe('a mistaken policy is refused with its place', () => {
  const constrain = (constraints: object) => ({ roots, constraints: { [hash]: constraints } })
  test.each<[object, string]>([
    [{ roots, treshold: 2 }, 'the top level has the unknown member "treshold"'],
    [{ roots, Threshold: 2 }, 'unknown member "Threshold"'],
    [{ roots, threshold: '2' }, '/threshold must be of type integer'],
    [{ roots, threshold: 1.5 }, '/threshold must be of type integer'],
    [{ roots, threshold: null }, '/threshold must be of type integer'],
    [{ roots, threshold: undefined }, '/threshold must be of type integer'],
    [{ roots, threshold: NaN }, '/threshold must be of type integer'],
    [{ roots, threshold: () => 2 }, '/threshold must be of type integer'],
    [{ roots, constraints: new Map([[hash, { permit: {} }]]) }, '/constraints must be of type object'],
    [{ roots, threshold: 0 }, '/threshold must be at least 1'],
    [
      { roots, threshold: 3 },
      '/threshold is 3, but the distinct authorities (one to an item of roots) listed number 2',
    ],
    [{ roots: [a.root, a.root], threshold: 2 }, '/threshold is 2, but'],
    [{ threshold: 2, any_of: [{ roots }] }, 'lacks the member "roots"'],
    [{ roots, version: 2 }, '/version must be 1'],
    [{}, 'has no rule'],
    [{ roots: [] }, '/roots must have at least 1'],
    [{ roots: ['root.cert.json'] }, '/roots/0 is wrong. Only a policy that loadTrust reads'],
    [{ roots: [a.root, leaf.chain] }, "/roots/1 is not an authority's certificate"],
    [{ roots: [{ ...a.root, valid_to: '2999-01-01T00:00:00Z' }] }, '/roots/0 is wrong. The root "A" was altered'],
    [{ roots, constraints: { A: {} } }, '/constraints/A must be the identity hash'],
    [{ roots, constraints: { ['0'.repeat(64)]: {} } }, 'would constrain nothing'],
    [{ roots, constraints: { [hash]: { permit: {} }, [hash.toUpperCase()]: {} } }, 'for the second time'],
    [constrain({ permits: {} }), `/constraints/${hash} has the unknown member "permits"`],
    [constrain({ exclude: { roles: ['admin'] } }), '/exclude has the unknown member "roles"'],
    [constrain({ exclude: { dns: 'a.test' } }), '/exclude/dns must be of type array'],
    [constrain({ exclude: { dns: ['.a.test'] } }), '".a.test" is not a DNS name'],
    [constrain({ permit: { ip: ['10.0.0.1/8'] } }), 'is not an IP range'],
    [{ all_of: [] }, '/all_of must have at least 1'],
    [{ any_of: [{ roots }, {}] }, '/any_of/1 has no rule'],
    [{ any_of: [{ roots }, { all_of: [{ roots, thresold: 2 }] }] }, '/any_of/1/all_of/0 has the unknown member'],
    [{ pins: { deny: [hash] } }, 'the top level would admit any stranger'],
    [{ log: {} }, 'would admit any stranger'],
    [{ any_of: [{ roots }, { pins: { deny: [hash] } }] }, '/any_of/1 would admit any stranger'],
    [{ all_of: [{ log: {} }, { any_of: [{ roots }, { log: {} }] }] }, 'would admit any stranger'],
    [{ roots, pins: {} }, '/pins must have at least 1'],
    [{ roots, pins: { deny: [hash.slice(1)] } }, '/pins/deny/0 must be the identity hash'],
    [{ pins: { allow: [hash, { identity_hash: hash, subject: 'a' }] } }, '/pins/allow/1 pins a key again'],
    [{ pins: { first_use: true } }, '/pins/first_use must be of type string'],
    [{ pins: { first_use: 'known.json' } }, '/pins/first_use needs a store'],
    [{ web: { introducers: roots, paths: 3 } }, '/web/paths is 3, but'],
    [{ web: { introducers: roots, max_depth: 9 } }, '/web/max_depth must be at most 8'],
    [{ roots, log: true }, '/log must be of type object'],
    [{ roots, log: { threshold: 1 } }, '/log lacks the member "witnesses"'],
    [{ roots, log: { witnesses: [hash, hash], threshold: 2 } }, '/log/threshold is 2, but'],
    [{ roots, custom: { name: 'constructor' } }, '/custom/name is "constructor", and no such rule'],
  ])('case %#', (policy, message) => {
    const error = errorOf(() => parseTrust({ version: 1, ...policy }))
    expect(error).toMatchObject({ code: 'POLICY_INVALID', message: expect.stringContaining(message) })
  })

  test('without a version, with a repeated member, or with a policy hidden among roots', () => {
    expect(errorOf(() => parseTrust({ roots })).message).toContain('"version"')
    const repeated = `{"version":1,"threshold":2,\n"roots":${JSON.stringify(roots)},\n"threshold":1}`
    expect(errorOf(() => parseTrust(repeated)).message).toContain('repeats the member "threshold" at line 3')
    expect(outcomeOf(() => parseTrust([...roots, { threshold: 2 }]))).toBe('POLICY_INVALID')
    expect(outcomeOf(() => parseTrust([...roots, { type: 'quorum', threshold: 2 }]))).toBe('POLICY_INVALID')
    expect(outcomeOf(() => parseTrust({ ...a.root, threshold: 2 }))).toBe('POLICY_INVALID')
  })

  test.each([
    [256, 'ok'],
    [257, 'POLICY_INVALID'],
    [2560, 'LIMIT_EXCEEDED'],
  ])('%d roots give %s', (count, expected) =>
    expect(outcomeOf(() => parseTrust(Array(count).fill(a.root)))).toBe(expected),
  )
})

describe('a trust', () => {
  test('takes root files pasted whole', () => {
    expect(parseTrust({ version: 1, roots: [[a.root], [b.root]], threshold: 2 }).roots).toEqual(roots)
  })

  test('has a digest that follows its meaning and not its spacing', () => {
    const digests = [a.root, [a.root], JSON.stringify({ roots: [a.root], version: 1 }, null, 4)].map(
      (file) => parseTrust(file).digest,
    )
    expect(new Set(digests).size).toBe(1)
    expect(parseTrust({ version: 1, roots, threshold: 2 }).digest).not.toBe(parseTrust(roots).digest)
  })
})

describe('combinations', () => {
  const each = [{ roots: [a.root] }, { roots: [b.root] }]

  test('any_of needs one, and all_of needs each', async () => {
    const middle = await a.intermediate()
    const cross = await b.intermediate({ key: middle.signer })
    const both = { chain: [...(await middle.issue()).chain, cross.certificate] }
    const chains = [await selfSigned(), leaf, both]
    expect(chains.map((chain) => verdict(chain, { version: 1, any_of: each }))).toEqual(['CERT_UNTRUSTED', 'ok', 'ok'])
    expect(chains.map((chain) => verdict(chain, { version: 1, all_of: each }))).toEqual([
      'CERT_UNTRUSTED',
      'CERT_UNTRUSTED',
      'ok',
    ])
    const judge = revoking(cross.certificate)
    expect(verdict(both, { version: 1, any_of: each }, { judge })).toBe('ok')
    expect(verdict(both, { version: 1, all_of: each }, { judge })).toBe('CERT_REVOKED')
  })

  test('any_of reports the branch that came closest', () => {
    expect(verdict(leaf, { version: 1, any_of: each.toReversed() }, { now: Date.now() * 2 })).toBe('CERT_EXPIRED')
  })
})

describe('a rule of your own', () => {
  const using = (rule: unknown, more: object = { roots }) =>
    parseTrust(
      { version: 1, ...more, custom: { name: 'zone', options: { zone: 'eu' } } },
      { rules: { zone: rule as CustomRule } },
    )
  const inZone: CustomRule = ({ certificate, options }) =>
    certificate.extensions.metadata?.zone === (options as { zone: string }).zone || 'wrong\nzone'

  test('sees the certificate and its options, and its reason is reported', async () => {
    expect(verdict(leaf, using(inZone))).toBe('ok')
    const { error } = explainChain(await a.issue(), { trust: using(inZone), now: Date.now() })
    expect(error).toMatchObject({ code: 'POLICY_NOT_MET', message: expect.stringContaining('wrong\\u000azone') })
  })

  test.each([
    () => false,
    () => 1,
    () => undefined,
    async () => true,
    () => Promise.reject(new Error()),
    () => JSON.parse(''),
  ])('refuses unless it returns true, case %#', (rule) => expect(verdict(leaf, using(rule))).toBe('POLICY_NOT_MET'))

  test('alone, vouches for no role and leaves the dates checked', () => {
    const trust = using(inZone, {})
    expect(validateChain(leaf, { trust, now: Date.now() }).roles).toEqual([])
    expect(verdict(leaf, trust, { now: Date.now() * 2 })).toBe('CERT_EXPIRED')
  })
})

describe('an explanation', () => {
  test('names the rule that failed among those that passed, in printable text', async () => {
    const trust = parseTrust({ version: 1, roots, constraints: { [hash]: { permit: {} } } })
    const { explanation } = explainChain(await a.issue({ subject: 'a\u202e', roles: ['admin'] }), {
      trust,
      now: Date.now(),
    })
    const step = explanation.children[0]?.children[0]?.children[0]
    expect(step?.label).toBe('"a\\u202e" is issued by "A"')
    expect(step?.children.map(({ label, ok }) => [ok, label.replace(/ [\da-f]{32}.*/, '')])).toEqual([
      [true, 'signature'],
      [true, 'issuer name'],
      [true, '"A" may issue'],
      [false, `the policy's constraints on "A": "A" may not vouch for the role "admin". Use another issuer.`],
      [true, 'certificate'],
    ])
  })

  test('is given for a chain that cannot be read', () => {
    const { explanation } = explainChain({ chain: [] }, { trust: a.trust, now: Date.now() })
    expect(explanation).toMatchObject({ ok: false, code: 'CERT_MALFORMED' })
  })
})
