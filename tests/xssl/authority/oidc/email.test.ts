import { expect, test } from 'vitest'
import { checkMatch, profileFor } from '../../../../xssl/authority/oidc/claims.ts'
import { signingKey } from '../../../support/oidc.ts'
import { expectCode } from '../helpers.ts'
import { stage } from './stage.ts'

const email = 'ann@acme.test'

test.each([
  { match: { email: '*@acme.test' } },
  { subject: '{email}' },
  { metadata: { contact: ['{email}'] } },
  { roleMap: { email: { [email]: 'admin' } } },
])('an unverified address gets nothing from a rule with %j', async (change) => {
  const { idp, enrol } = await stage(change)
  for (const xms_edov of [undefined, true, '1']) await enrol(idp.token({ email, xms_edov }))
  await expectCode(enrol(idp.token({ email, email_verified: false })), 'POLICY_NOT_MET', /not verified/)
  for (const xms_edov of [false, 'false', '0', 0, null]) {
    await expectCode(enrol(idp.token({ email, xms_edov, email_verified: true })), 'POLICY_NOT_MET', /xms_edov.*"oid"/)
  }
})

test('an unverified address does not matter to a rule that has no use for it', async () => {
  const { idp, enrol } = await stage()
  const identity = await enrol(idp.token({ email, email_verified: false, xms_edov: false }))
  expect(identity.chain[0].subject).toBe('sso/alice')
})

test.each([
  [{ email: '*@acme.test' }, { hd: 'acme.test' }, true],
  [{ email: '*@acme.test' }, { hd: 'parent-company.test' }, true],
  [{ email: '*@acme.test' }, {}, false],
  [{ email: '*@acme.test' }, { hd: '' }, false],
  [{ email: '*@acme.test' }, { iss: 'accounts.google.com' }, false],
  [{ email }, {}, false],
  [{ email, sub: '*' }, {}, false],
  [{ email, sub: ['7', '1*'] }, {}, false],
  [{ email, sub: '1071' }, {}, true],
  [{ sub: '1071' }, {}, true],
  ...['ann@gmail.com', 'ann@GoogleMail.com', 'job@acme.iam.gserviceaccount.com'].map((own) => [
    { email: own },
    { email: own },
    true,
  ]),
  ...['ann@notgmail.com', 'ann@gmail.com.acme.test', 'job@notgserviceaccount.com'].map((alike) => [
    { email: alike },
    { email: alike },
    false,
  ]),
] as [never, object, boolean][])(
  'at Google, the match %j admits a token with %j: %s',
  async (match, claims, admits) => {
    const [key, iss] = [signingKey(), 'https://accounts.google.com']
    const { enrol } = await stage({ oidcIssuer: iss, jwks: { keys: [key.jwk] }, match, subject: '{email}' })
    const enrolling = enrol(key.token({ iss, aud: 'xssl', sub: '1071', email, email_verified: true, ...claims }))
    if (admits) expect((await enrolling).chain[0].subject).toContain('@')
    else await expectCode(enrolling, 'POLICY_NOT_MET', /no "hd".*--match "sub=1071".*--provider/)
  },
)

test.each([
  ['email', '*@acme.test', 'Ann.Lee@Acme.TEST', 'Ann.Lee@acme.test'],
  ['email', 'ann@ACME.test', 'ann@acme.test', 'ann@acme.test'],
  ['email', '*.acme.test', 'ann@EU.Acme.test', 'ann@eu.acme.test'],
  ['upn', '*@acme.test', 'Ann@Acme.test', 'Ann@acme.test'],
  ['hd', 'Acme.test', 'ACME.test', 'acme.test'],
  // What a rule admits as it is spelled keeps its subject.
  ['email', '*@Acme.test', 'ann@Acme.test', 'ann@Acme.test'],
  ['email', '*', 'ann@Acme.test', 'ann@Acme.test'],
])('the match %s=%s admits %s as %s', (claim, pattern, text, subject) => {
  const rule = { match: { [claim]: [pattern] }, subject: `{${claim}}` }
  checkMatch(rule.match, { [claim]: text })
  expect(profileFor(rule as never, { [claim]: text }).subject).toBe(subject)
})

test.each([
  ['email', 'ann@acme.test', 'Ann@acme.test'],
  ['email', '*@kite.test', 'ann@\u212aite.test'],
  ['preferred_username', '*@acme.test', 'ann@Acme.test'],
  ['sub', 'ann@acme.test', 'ann@Acme.test'],
])('the match %s=%s does not admit %s', (claim, pattern, text) => {
  expect(() => checkMatch({ [claim]: [pattern] }, { [claim]: text })).toThrow(/does not admit/)
})

test('a role map takes the domain of an address in any case', () => {
  const rule = { match: {}, subject: 'x', roleMap: { email: { 'ann@Acme.test': ['admin'] } } }
  expect(profileFor(rule as never, { email: 'ann@acme.TEST' }).roles).toEqual(['admin'])
})
