import { createHmac, generateKeyPairSync } from 'node:crypto'
import { inspect } from 'node:util'
import { expect, onTestFinished, test, vi } from 'vitest'
import { encodePart, signingKey, startProvider } from '../../../support/oidc.ts'
import { expectCode, MINUTE } from '../helpers.ts'
import { stage } from './stage.ts'

test('each fault of a token is refused by name, and no message or log holds the token', async () => {
  const logged: unknown[] = []
  const { ca, idp, enrol } = await stage({}, { service: { onError: (error) => logged.push(error) } })
  const elsewhere = await startProvider()
  const now = Math.floor(Date.now() / 1000)
  const [header, claims, signature] = idp.token().split('.')
  const byMac = `${encodePart({ alg: 'HS256', kid: idp.key.jwk.kid })}.${claims}`
  const steering = { jku: `${elsewhere.url}/keys`, x5u: elsewhere.url, jwk: elsewhere.key.jwk }
  const faults: [string, RegExp][] = [
    [idp.token({ iss: elsewhere.url }), /No provider is for the token's issuer/],
    [idp.token({ iss: `${idp.url}/` }), /--oidc-issuer must be exactly that.*final slash/],
    [idp.token({ iss: undefined }), /issuer/],
    [idp.token({ aud: 'other' }), /audience/],
    [idp.token({ aud: undefined }), /"aud" is missing/],
    [idp.token({ exp: now - 1 }), /expired/],
    [idp.token({ exp: now - 600 }), /expired/],
    [idp.token({ exp: undefined }), /"exp" is missing/],
    [idp.token({ exp: String(now + 60) }), /"exp" is invalid/],
    [idp.token({ nbf: now + 600 }), /future/],
    [idp.token({ iat: now + 600, exp: now + 900 }), /future/],
    [idp.token({ sub: 7 }), /"sub"/],
    [idp.token({}, { crit: ['x'], x: 1 }), /cannot be verified/],
    [`${encodePart({ alg: 'none' })}.${claims}.${signature}`, /algorithm/],
    [`${encodePart({ alg: 'none' })}.${claims}.`, /not a signed/],
    [`${byMac}.${createHmac('sha256', JSON.stringify(idp.key.jwk)).update(byMac).digest('base64url')}`, /algorithm/],
    [`${header}.${idp.token({ sub: 'root' }).split('.')[1]}.${signature}`, /signature is wrong/],
    [elsewhere.token({ iss: idp.url }, steering), /not known to have/],
    [idp.token({ padding: 'x'.repeat(32_768) }), /at most 32768/],
  ]
  for (const [token, cause] of faults) {
    const error = await enrol(token).catch((error) => error)
    expect(error, String(cause)).toMatchObject({ code: 'TOKEN_INVALID', message: expect.stringMatching(cause) })
    expect(inspect([error, logged], { depth: 9 })).not.toContain(token.split('.')[1])
  }
  expect(elsewhere.requests).toEqual([])
  expect(await ca.authority.list()).toHaveLength(1)
  await enrol(idp.token({ aud: ['other', 'xssl'], iat: now + 30, nbf: now + 30 }))
})

test('keys are cached, follow a rotation, outlast an outage for an hour, and are not fetched for every stranger', async () => {
  const { ca, idp, enrol } = await stage()
  await Promise.all([enrol(), enrol()])
  const old = idp.key
  idp.key = signingKey()
  for (let round = 0; round < 3; round++) await expectCode(enrol(), 'TOKEN_INVALID', /try again/)
  expect(idp.requests).toHaveLength(2)
  ca.advance(5000)
  await enrol()
  const current = idp.key
  idp.key = old
  await expectCode(enrol(), 'TOKEN_INVALID')

  ca.advance(10 * MINUTE)
  const withdrawn = current.token({ iss: idp.url, aud: 'xssl', sub: 'alice', team: 'ops' }, {}, ca.now())
  await expectCode(enrol(withdrawn), 'TOKEN_INVALID')
  idp.status = 500
  ca.advance(59 * MINUTE)
  await enrol()
  ca.advance(2 * MINUTE)
  await expectCode(enrol(), 'CONNECTION_FAILED', /cannot be fetched.*answered 500/)
})

test('every key that fits is tried, past one that is too short, and the claims are still checked', async () => {
  const [other, key] = [signingKey('RS256'), signingKey('RS256')]
  const short = generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey.export({ format: 'jwk' })
  const keys = [short, other.jwk, key.jwk, key.jwk].map((jwk) => ({ ...jwk, kid: 'same' }))
  const { idp, enrol } = await stage({ jwks: { keys } })
  idp.key = key
  for (const kid of ['same', undefined]) await enrol(idp.token({}, { kid }))
  await expectCode(enrol(idp.token({ aud: 'other' }, { kid: 'same' })), 'TOKEN_INVALID', /audience/)
  idp.key = signingKey('RS256')
  await expectCode(enrol(idp.token({}, { kid: 'same' })), 'TOKEN_INVALID', /signature is wrong/)
})

test('a rotation is followed where tokens name no key, and wrong signatures cause no flood', async () => {
  const { ca, idp, enrol } = await stage()
  const unnamed = () => enrol(idp.token({}, { kid: undefined }))
  await unnamed()
  idp.key = signingKey()
  for (let round = 0; round < 3; round++) await expectCode(unnamed(), 'TOKEN_INVALID', /signature is wrong/)
  expect(idp.requests).toHaveLength(2)
  ca.advance(5000)
  await unnamed()
})

test("a rule with a key set's URL believes those keys alone, and follows their rotation", async () => {
  const { ca, idp, rule, enrol } = await stage()
  const source = await startProvider()
  await enrol()
  await ca.authority.addProvider({ ...rule, jwksUrl: `${source.url}/keys`, replace: true })
  await expectCode(enrol(), 'TOKEN_INVALID', /not known to have/)
  await enrol(source.token({ iss: idp.url }))
  source.key = signingKey()
  ca.advance(5000)
  await enrol(source.token({ iss: idp.url }))
  expect(source.requests).toEqual(['/keys', '/keys'])
  expect(idp.requests).toHaveLength(2)
})

test.each([
  [{ issuer: 'https://other.example.test' }, /is of the issuer/],
  [{ jwks_uri: 'http://keys.example.test/' }, /are https/],
  [{ padding: 'x'.repeat(300_000) }, /longer than/],
])('a faulty discovery document gives no keys (%#)', async (discovery, cause) => {
  const { idp, enrol } = await stage()
  idp.discovery = discovery
  await expectCode(enrol(), 'CONNECTION_FAILED', cause)
})

test('tokens shaped as Kubernetes, GitHub Actions and Google document them get what the recipes say', async () => {
  const { ca, enrol } = await stage()
  const key = signingKey('RS256')
  const common = { audience: 'xssl', jwks: { keys: [key.jwk] } }
  const [cluster, github, google] = [
    'https://kubernetes.default.svc.cluster.local',
    'https://token.actions.githubusercontent.com',
    'https://accounts.google.com',
  ]
  await ca.authority.addProvider({
    ...{ ...common, name: 'k8s', oidcIssuer: cluster, match: { 'kubernetes.io.namespace': 'shop' } },
    subject: 'k8s/{kubernetes.io.namespace}/{kubernetes.io.serviceaccount.name}',
    dns: ['{kubernetes.io.serviceaccount.name}.shop.svc'],
    metadata: { pod: '{kubernetes.io.pod.name}' },
  })
  await ca.authority.addProvider({
    ...{ ...common, name: 'ci', oidcIssuer: github, match: { repository: 'acme/*' } },
    ...{ subject: 'ci/{repository}', roles: ['deploy'] },
  })
  const match = { email: '*@acme-prod.iam.gserviceaccount.com' }
  await ca.authority.addProvider({ ...common, name: 'gcp', oidcIssuer: google, match, subject: '{email}' })
  const leafFor = async (claims: object) => (await enrol(key.token(claims, { typ: 'JWT' }))).chain[0]

  const pod = { namespace: 'shop', pod: { name: 'web-7d9f', uid: '1' }, serviceaccount: { name: 'web', uid: '2' } }
  expect(
    await leafFor({ iss: cluster, aud: ['xssl'], sub: 'system:serviceaccount:shop:web', 'kubernetes.io': pod }),
  ).toMatchObject({ subject: 'k8s/shop/web', extensions: { dns: ['web.shop.svc'], metadata: { pod: 'web-7d9f' } } })

  const job = { iss: github, aud: 'xssl', sub: 'repo:acme/app:ref:refs/heads/main', repository_owner: 'acme' }
  expect(await leafFor({ ...job, repository: 'acme/app' })).toMatchObject({ subject: 'ci/acme/app' })
  await expectCode(leafFor({ ...job, repository: 'acme-not/app' }), 'POLICY_NOT_MET', /"repository" is "acme-not/)

  const email = 'job@acme-prod.iam.gserviceaccount.com'
  const account = { iss: google, aud: 'xssl', azp: '1071', sub: '1071', email, email_verified: true }
  expect(await leafFor(account)).toMatchObject({ subject: email })
  await leafFor({ ...account, iss: 'accounts.google.com' })
  for (const email_verified of [false, undefined]) {
    await expectCode(leafFor({ ...account, email_verified }), 'POLICY_NOT_MET', /not verified/)
  }
})

test('keys on loopback are not asked of a proxy, which could answer with its own', async () => {
  const { ca, idp } = await stage()
  const proxy = await startProvider(ca.now)
  vi.stubEnv('http_proxy', proxy.url)
  vi.stubEnv('no_proxy', 'other.test')
  onTestFinished(() => void vi.unstubAllEnvs())
  expect(await ca.authority.testProvider(idp.token())).toMatchObject([{ profile: { subject: 'sso/alice' } }])
  expect(proxy.requests).toEqual([])
})
