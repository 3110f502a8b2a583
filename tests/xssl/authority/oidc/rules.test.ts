import fc from 'fast-check'
import { expect, test } from 'vitest'
import { checkMatch, profileFor } from '../../../../xssl/authority/oidc/claims.ts'
import { providerUrl } from '../../../../xssl/enrolment/oidc/provider-url.ts'
import { expectCode, listen, validate } from '../helpers.ts'
import { stage } from './stage.ts'

const GITHUB = 'https://token.actions.githubusercontent.com'
const GOOGLE = 'https://accounts.google.com'

test('a rule that is too wide or malformed is refused, and nothing is stored', async () => {
  const { ca, idp, rule } = await stage()
  const mistakes: [object, RegExp][] = [
    [{ match: {} }, /every user/],
    ...[{}, { repository: '*' }, { repository: 'acme*' }, { repository: '*/app' }, { ref: 'refs/heads/main' }]
      .concat([{ sub: 'repo:*' }, { repository: ['acme/*', '*'] }, { job_workflow_ref: 'acme/*' }] as never)
      .map((match): [object, RegExp] => [{ oidcIssuer: GITHUB, match }, /is public/]),
    ...[{ email: '*' }, { email: '*@gmail.com' }, { email: '*acme.test' }, { email: '*@*.iam.gserviceaccount.com' }]
      .concat([{ email_verified: 'true' }, { hd: '*' }] as never)
      .map((match): [object, RegExp] => [{ oidcIssuer: `${GOOGLE}/`, match }, /is public/]),
    [{ oidcIssuer: 'http://sso.example.test' }, /are https/],
    [{ oidcIssuer: 'http://127.0.0.1.example.test' }, /are https/],
    [{ oidcIssuer: 'https://sso.example.test?a' }, /no query/],
    [{ oidcIssuer: 'user:hunter2@sso.example.test' }, /^The URL cannot be used/],
    [{ audience: undefined }, /audience/],
    [{ clientId: 'other' }, /client ID/],
    [{ subject: 'a/{sub' }, /no template/],
    [{ subject: '{a}{b}' }, /no template/],
    [{ dns: ['http://{sub}'] }, /not a DNS name/],
    [{ usage: ['issuer'] }, /usage/],
    [{ name: 'a b' }, /name/],
    [{ validFor: 1e12 }, /7 days/],
    [{ jwks: { keys: [{ ...idp.key.jwk, d: 'AA' }] } }, /secret/],
    [{ jwks: { keys: [] } }, /empty/],
    [{ jwksUrl: 'http://keys.example.test/' }, /are https/],
    [{ jwksUrl: 'https://user:1234/rest@keys.example.test/' }, /takes no credentials/],
    [{ jwksUrl: `${idp.url}/keys`, jwks: { keys: [idp.key.jwk] } }, /not both/],
    [{ roleMap: { groups: 'admin' } }, /Give match as/],
    [{ roleMap: { groups: { ops: [] } } }, /roleMap/],
    [{ roleMap: { groups: { 'ops-*': 'admin' } } }, /no pattern/],
    [{ roleMap: { groups: { ops: '{team}' } } }, /no template/],
    [{ roleMap: { groups: Object.fromEntries(Array.from({ length: 257 }, (_, n) => [n, `r${n}`])) } }, /at most 256/],
    [{ role: ['a'] }, /no option/],
  ]
  for (const [change, cause] of mistakes) {
    await expectCode(ca.authority.addProvider({ ...rule, name: 'new', ...change }), 'INVALID_ARGUMENT', cause)
  }
  await expectCode(ca.authority.addProvider(rule), 'ALREADY_EXISTS')
  await ca.authority.addProvider({ ...rule, subject: 'x', replace: true })
  expect(await ca.authority.providers()).toMatchObject([{ name: 'sso', subject: 'x' }])
  expect(() => providerUrl('http://127.0.0.1/keys', 'https://sso.example.test')).toThrow(/cannot be used/)
})

test('a match reads nested claims and lists, and no claim that could be read in two ways', () => {
  checkMatch({ groups: ['dev', 'op*'], 'a.b.c': ['7'] }, { groups: ['x', 'ops'], 'a.b': { c: 7 } })
  expect(() => checkMatch({ 'a.b': ['x'] }, { 'a.b': 'x', a: { b: 'y' } })).toThrow(/more than one/)
  expect(() => checkMatch({ 'constructor.name': ['*'] }, {})).toThrow(/no claim/)
  for (const a of [null, {}, [], 2 ** 53]) expect(() => checkMatch({ a: ['*'] }, { a })).toThrow(/does not admit/)
})

test('a new rule warns of each role that its issuer may not give', async () => {
  const { ca, rule } = await stage({}, { constraints: { permit: { roles: ['dev'] } } })
  const { authority, warnings } = await listen(ca.dir, { now: ca.now })
  const roleMap = { groups: { eng: 'dev', sec: ['dev', 'admin'] } }
  await authority.addProvider({ ...rule, roles: ['{team}', 'staff'], roleMap, replace: true })
  expect(warnings).toEqual([
    expect.stringContaining('"staff" gets nothing'),
    expect.stringContaining('"admin" gets nothing'),
  ])
})

test('listed values of a claim become roles, and no others do', async () => {
  const roleMap = { groups: { eng: ['deploy', 'read'], ops: 'deploy', 7: 'seven' }, 'realm.roles': { boss: 'admin' } }
  const { ca, idp, enrol } = await stage({ roles: ['staff'], roleMap })
  const rolesFor = async (claims) => validate(await enrol(idp.token(claims)), ca.trust).roles
  expect(await rolesFor({ groups: ['ops', 'admin', 'eng'] })).toEqual(['staff', 'deploy', 'read'])
  expect(await rolesFor({ groups: 'ops', realm: { roles: ['boss'] } })).toEqual(['staff', 'deploy', 'admin'])
  expect(await rolesFor({ groups: [7] })).toEqual(['staff', 'seven'])
  for (const groups of [undefined, null, [], ['boss', 'ENG', 'eng ', '*', 'constructor', ['eng'], { eng: true }]]) {
    expect(await rolesFor({ groups })).toEqual(['staff'])
  }
  await expectCode(rolesFor({ realm: { roles: [] }, 'realm.roles': ['boss'] }), 'POLICY_NOT_MET', /more than one/)
  for (const overage of [{ _claim_names: { groups: 'src1' } }, { hasgroups: true }]) {
    await expectCode(rolesFor(overage), 'POLICY_NOT_MET', /left the claim "groups" out/)
  }
})

test("a mapped role stays within its issuer's constraints", async () => {
  const roleMap = { groups: { eng: 'dev', ops: 'admin' } }
  const { idp, enrol } = await stage({ roleMap }, { constraints: { permit: { roles: ['dev'] } } })
  await enrol(idp.token({ groups: ['eng'] }))
  await expectCode(enrol(idp.token({ groups: ['ops'] })), 'CERT_CONSTRAINT_VIOLATED')
})

test('generated claims stay in their places, and two accounts never get one subject', () => {
  const piece = fc.constantFrom('a', 'b', 'A', '/', '-', '.', '*', ',', ' ', '{b}', '$&', '\u0301', '\u200b', '\n')
  const text = fc.array(piece, { maxLength: 3 }).map((pieces) => pieces.join(''))
  const fill = (rule, claims) => {
    try {
      return profileFor({ subject: 'x', ...rule }, claims)
    } catch (error) {
      expect(error.code).toBe('POLICY_NOT_MET')
    }
  }
  let filled = 0
  for (const [a, b] of fc.sample(fc.tuple(text, text), { seed: 1, numRuns: 1000 })) {
    const subject = fill({ subject: 'k/{a}/{b}' }, { a, b })?.subject
    if (subject) {
      filled++
      expect(/^k\/([^/]+)\/(.+)$/.exec(subject.normalize('NFC').trim())?.slice(1)).toEqual([a, b])
      expect(subject).not.toMatch(/[*\n\u200b]/)
    }
    const [name] = fill({ dns: ['{a}.example.test'] }, { a })?.dns ?? []
    if (name) expect(name).toMatch(/^[ab-]+\.example\.test$/)
    for (const role of fill({ roles: ['r-{a}'] }, { a })?.roles ?? []) expect(role).toMatch(/^r-[^*, ]+$/)
    expect(fill({ metadata: { m: ['<{a}>'] } }, { a, b })?.metadata).toEqual({ m: [`<${a}>`] })
  }
  expect(filled).toBeGreaterThan(25)
  expect(fill({ roles: ['{a}'] }, { a: ['x', 'admin'] })).toBeUndefined()
})

test.each([
  [{ ip: ['fd00:1::{a}'] }, { a: '2' }, { a: '2:3:4:5:6' }],
  [{ ip: ['fd00::5:{a}'] }, { a: '2' }, { a: '1:2' }],
  [{ ip: ['{a}'] }, { a: 'fd00::2' }, { a: 'fd00::/8' }],
  [{ dns: ['{a}X{b}.example.test'] }, { a: 'a', b: 'xb' }, { a: 'ax', b: 'b' }],
  ...['\u034f', '\u3164', '\ufe0f'].map((unseen) => [{ subject: '{a}' }, { a: 'bob' }, { a: `bob${unseen}` }]),
])('%j takes %j, and not %j', (templates, fitting, straying) => {
  profileFor({ subject: 'x', ...templates }, fitting)
  expect(() => profileFor({ subject: 'x', ...templates }, straying)).toThrow(/it must be/)
})

test('the first rule that matches decides, and a test says what enrolment does without issuing', async () => {
  const constraints = { permit: { roles: ['dev'] } }
  const { ca, idp, rule, enrol } = await stage({ roles: ['admin'] }, { constraints })
  await ca.authority.addProvider({ ...rule, name: 'rest', match: { sub: '*' }, roles: ['dev'] })
  const token = idp.token({ team: 'dev' })
  expect(await ca.authority.testProvider(token)).toMatchObject([
    { provider: 'sso', refusal: { code: 'POLICY_NOT_MET' } },
    { provider: 'rest', profile: { subject: 'sso/alice', roles: ['dev'] } },
  ])
  expect(await ca.authority.testProvider(idp.token())).toMatchObject([
    { refusal: { code: 'CERT_CONSTRAINT_VIOLATED' } },
  ])
  expect(await ca.authority.list()).toHaveLength(1)
  expect(validate(await enrol(token), ca.trust).roles).toEqual(['dev'])
  await expectCode(enrol(), 'CERT_CONSTRAINT_VIOLATED')
  await enrol(idp.token(), { provider: 'rest' })
  await ca.authority.bar('sso/alice')
  expect((await ca.authority.testProvider(token)).at(-1)).toMatchObject({ refusal: { code: 'CERT_REVOKED' } })
})
