// `xssl login` against a provider that each test gives the habits of a real one.
import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { createServer, type RequestListener, request } from 'node:http'
import { createServer as createTlsServer } from 'node:https'
import type { AddressInfo } from 'node:net'
import { text } from 'node:stream/consumers'
import { expect, onTestFinished, test } from 'vitest'
import { signingKey } from '../../support/oidc.ts'
import { freePort } from '../../support/services.ts'
import { authorityWorkspace, expectRefusal } from '../../support/workspaces.ts'
import { today } from '../release/builds.ts'
import { installed, runtime } from '../runtimes/project.ts'

async function listen(listener: RequestListener, onConnect = (_request, socket) => socket.destroy()) {
  const server = createServer(listener).on('connect', onConnect)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void server.close().closeAllConnections())
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`
}

async function setUp(flags = '') {
  const key = signingKey('RS256')
  const started = { device_code: 'd', user_code: 'ABCD', expires_in: 600, interval: 1 }
  const issuer = await listen(async (incoming, response) => {
    const form = Object.fromEntries(new URLSearchParams(await text(incoming)))
    const seen = { path: incoming.url ?? '', form, headers: incoming.headers }
    idp.seen.push(seen)
    const id_token = key.token({ iss: issuer, aud: 'cli', sub: 'ann', nonce: form.code })
    const endpoints = { authorization_endpoint: `${issuer}/auth`, token_endpoint: `${issuer}/token` }
    const usual = {
      '/device': { ...started, verification_uri: `${issuer}/enter` },
      '/token': { token_type: 'Bearer', access_token: 'x', id_token },
    }[seen.path] ?? { issuer, ...endpoints, device_authorization_endpoint: `${issuer}/device`, ...idp.discovery }
    const [status, body] = idp.answer(seen) ?? [200, usual]
    if (status === 0) response.destroy()
    else response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body))
  })
  const idp = { issuer, started, discovery: {}, seen: [], answer: (_seen) => undefined }
  const space = await authorityWorkspace()
  space.write('keys.json', JSON.stringify({ keys: [key.jwk] }))
  const rule = `--oidc-issuer ${issuer} --client-id cli --jwks keys.json --match sub=* --subject {sub}`
  await space.ok(`provider add staff ${rule} ${flags}`.trim())
  await space.serve()
  const login = (more, options?) => space.start('xssl', `login --trust xssl-ca/root.cert.json --force ${more}`, options)
  const at = (path: string) => idp.seen.filter((seen) => seen.path === path)
  return { space, idp, rule, login, at }
}

const ENROLLED = { code: 0, stdout: expect.stringContaining('Enrolled ann') }

test('it goes through the proxy, except to a provider on loopback, whose tokens travel in plain HTTP', async () => {
  const { space, idp, rule, login } = await setUp()
  await space.ok(`provider add far ${rule.replace(idp.issuer, 'https://sso.example.test')}`)
  const proxy = await listen(
    (incoming, response) => {
      const options = { method: incoming.method, headers: { ...incoming.headers, via: '1.1 proxy' } }
      const relay = (answer) => answer.pipe(response.writeHead(answer.statusCode, answer.headers))
      incoming.pipe(request(incoming.url as string, options, relay))
    },
    (_request, socket) => socket.end('HTTP/1.1 403 Forbidden\r\n\r\n'),
  )
  const env = { http_proxy: proxy, https_proxy: proxy, no_proxy: '', NO_PROXY: '' }
  expect(await login('--device --provider staff', { env }).done).toMatchObject(ENROLLED)
  expect(idp.seen.map(({ headers }) => headers.via)).toEqual([undefined, undefined, undefined])
  const { stderr } = await login('--device --provider far', { env }).done
  expect(stderr).toContain('The proxy refused CONNECT to sso.example.test:443 with status 403')
})

test.skipIf(!installed('bun'))('on Bun it goes through the proxy too', async () => {
  const { space, idp, rule } = await setUp()
  await space.ok(`provider add far ${rule.replace(idp.issuer, 'https://sso.localhost')}`)
  const tunnels = new Set()
  const proxy = await listen(
    (_incoming, response) => response.destroy(),
    ({ url }, socket) => tunnels.add(url) && socket.on('error', () => undefined).end('HTTP/1.1 403 Forbidden\r\n\r\n'),
  )
  const args = [today.command('xssl'), ...'login --trust xssl-ca/root.cert.json --device --provider far'.split(' ')]
  await space.spawn(runtime('bun'), args, { env: { https_proxy: proxy, no_proxy: '', NO_PROXY: '' } }).done
  expect([...tunnels]).toEqual(['sso.localhost:443'])
})

test.skipIf(!installed('bun'))(
  'on Bun it ends as soon as it has refused an answer that is too long',
  async () => {
    const { space, idp, rule } = await setUp()
    const flags = '-newkey rsa:2048 -nodes -keyout - -subj /CN=sso -addext subjectAltName=IP:::ffff:127.0.0.1'
    const pem = execFileSync('openssl', `req -x509 ${flags}`.split(' '), { encoding: 'utf8', stdio: 'pipe' })
    space.write('sso.pem', pem.slice(pem.indexOf('-----BEGIN CERTIFICATE')))
    const server = createTlsServer({ key: pem, cert: pem }, (_incoming, response) =>
      response.write(' '.repeat(400_000)),
    )
    await once(server.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void server.close().closeAllConnections())
    // This spelling of loopback is treated as any other host is.
    const issuer = `https://[::ffff:7f00:1]:${(server.address() as AddressInfo).port}`
    await space.ok(`provider add far ${rule.replace(idp.issuer, issuer)}`)
    const args = [today.command('xssl'), ...'login --trust xssl-ca/root.cert.json --device --provider far'.split(' ')]
    const env = { NODE_EXTRA_CA_CERTS: 'sso.pem', https_proxy: '', HTTPS_PROXY: '' }
    // The request's own timeout would end it after 30 seconds.
    const { done } = space.spawn(runtime('bun'), args, { env })
    expect(await done).toMatchObject({ code: 1, stderr: expect.stringContaining('LIMIT_EXCEEDED') })
  },
  25_000,
)

test('it sends PKCE, and asks for the scopes of every rule that may judge', async () => {
  const { space, rule, login, at } = await setUp()
  await space.ok([...`provider add ops ${rule} --scope`.split(' '), 'openid groups'])
  expect(await login('--device').done).toMatchObject(ENROLLED)
  expect(at('/device')[0].form).toMatchObject({
    scope: 'openid email profile groups',
    code_challenge: createHash('sha256').update(at('/token')[0].form.code_verifier).digest('base64url'),
    code_challenge_method: 'S256',
  })
  await login('--device --provider ops').done
  expect(at('/device')[1].form.scope).toBe('openid groups')
})

test('the client authenticates as discovery announces, and tries the next way if it is refused', async () => {
  const { idp, login } = await setUp('--client-secret public')
  const wayOf = ({ headers, form }) => (headers.authorization ? 'basic' : form.client_secret ? 'post' : 'other')
  async function waysTried(announced: string[] | undefined, accepted: string) {
    idp.seen = []
    idp.discovery = { token_endpoint_auth_methods_supported: announced?.map((way) => `client_secret_${way}`) }
    idp.answer = (seen) =>
      seen.path.startsWith('/.well') || wayOf(seen) === accepted ? undefined : [401, { error: 'invalid_client' }]
    const { code } = await login('--device').done
    return `${idp.seen.slice(1).map(wayOf).join(' ')}: ${code}`
  }
  expect(await waysTried(['basic'], 'basic')).toBe('basic basic: 0')
  expect(await waysTried(['basic', 'post'], 'post')).toBe('post post: 0')
  expect(await waysTried(undefined, 'basic')).toBe('post basic basic: 0')
  expect(await waysTried(['basic', 'post'], 'nothing')).toBe('post basic: 1')
})

test("the device flow takes Google's answers, and outlasts faults but not a refusal or its code", async () => {
  const { idp, login, at } = await setUp()
  const answers = {
    '/device': [[503], [200, { ...idp.started, verification_url: `${idp.issuer}/google` }]],
    '/token': [
      [400, { error: 'invalid_grant', error_description: 'code_verifier or verifier is not needed.' }],
      [502, 'Bad Gateway'],
      [428, { error: 'authorization_pending' }],
      [0],
    ],
  }
  idp.answer = ({ path }) => answers[path]?.shift()
  const { stderr, ...result } = await login('--device').done
  expect(result).toMatchObject(ENROLLED)
  expect(stderr).toMatch(/\/google and enter.*answered 502.*No answer from/s)
  expect(at('/token').map(({ form }) => 'code_verifier' in form)).toEqual([true, false, false, false, false])

  answers['/token'] = [[403, { error: 'access_denied' }]]
  expectRefusal(await login('--device').done, 'access_denied')
  answers['/token'] = [[503]]
  idp.started.expires_in = 1
  expectRefusal(await login('--device').done, 'The code expired')
  answers['/device'] = [[200, { padding: 'x'.repeat(256 * 1024) }]]
  expectRefusal(await login('--device').done, 'LIMIT_EXCEEDED')
})

test("the device flow outlasts a gateway's page, and takes other providers' words for a wrong method or pace", async () => {
  const { idp, login } = await setUp('--client-secret public')
  const answers = {
    '/device': [[401, { error: 'unauthorized_client' }]],
    '/token': [
      [429, { error: 'slow_down' }],
      [404, 'page not found'],
    ],
  }
  idp.answer = ({ path }) => answers[path]?.shift()
  const running = login('--device')
  expect((await running.waitFor(/warning: (.*)\n/))[1]).toBe("The provider's address answered 404. Still waiting.")
  await running.stop()
})

test('the redirect is sent as it was given, and stays on loopback', async () => {
  const { login, at } = await setUp()
  const port = await freePort()
  for (const [given, sent] of [
    [`http://localhost:${port}`, `^http://localhost:${port}$`],
    ['http://127.0.0.1/oidc/back', '^http://127.0.0.1:\\d+/oidc/back$'],
  ]) {
    const running = login(`--no-browser --redirect-uri ${given}`)
    const asked = Object.fromEntries(new URL((await running.waitFor(/Sign in at (\S+)\n/))[1]).searchParams)
    expect(asked.redirect_uri).toMatch(new RegExp(sent))
    await fetch(`${asked.redirect_uri}?code=${asked.nonce}&state=${asked.state}`)
    expect(await running.done).toMatchObject(ENROLLED)
    expect(at('/token').at(-1).form.redirect_uri).toBe(asked.redirect_uri)
  }
  for (const given of ['http://0.0.0.0:80/', 'https://localhost/', 'http://localhost.test/', 'http://localhost/?a=b']) {
    expectRefusal(await login(`--no-browser --redirect-uri ${given}`).done, 'must be an http URL', 2)
  }
})
