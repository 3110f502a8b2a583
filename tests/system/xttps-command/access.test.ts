// `xttps serve --access`, `--outer-header`, and the `xttps access` commands.
import { once } from 'node:events'
import { renameSync } from 'node:fs'
import { request } from 'node:http'
import { connect, createServer } from 'node:net'
import { text } from 'node:stream/consumers'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { testClient } from '../../support/serve.ts'
import {
  createWorld,
  type Listening,
  logged,
  PATIENT,
  rawRequest,
  type Service,
  startService,
  type World,
} from './support.ts'

let world: World
let service: Service
let server: Listening
let proxy: Listening
const sockets = new WebSocketServer({ noServer: true })
const ops = (allow: string[], more = {}) => ({
  version: 1,
  rules: [{ name: 'ops', who: { role: 'admin' }, allow }],
  ...more,
})
const RULES = ops(['GET /orders/:id', 'PUT /files/*', 'GET /room'], { plain: ['* /v1/*'] })

function save(file: object | string, name = 'access.json') {
  world.home.write('next.json', typeof file === 'string' ? file : JSON.stringify(file))
  renameSync(world.home.path('next.json'), world.home.path(name))
}

async function openSocket(url: string) {
  const near = new WebSocket(url)
  onTestFinished(() => near.terminate())
  return Promise.race([
    once(near, 'open').then(() => near),
    once(near, 'unexpected-response').then(([, response]) => response.statusCode),
  ]).finally(() => near.on('error', () => {}))
}

beforeAll(async () => {
  world = await createWorld()
  service = await startService()
  service.server.on('upgrade', (incoming, socket, head) =>
    sockets.handleUpgrade(incoming, socket, head, (far) =>
      far.on('message', (data) => far.send(data)).on('error', () => {}),
    ),
  )
  save(RULES)
  const flags = ['--access', 'access.json', '--outer-header', 'X-Forwarded-For,x-real-ip']
  server = await world.listen(['serve', '--upstream', service.url, '--identity', 'api.id.json', ...flags])
  proxy = await world.listen(['proxy', server.url])
})
afterAll(async () => {
  await world.close()
  service.close()
})

describe('the gateway', () => {
  test('forwards what a rule allows, and logs the rest with peer, method and path', async () => {
    expect((await fetch(`${proxy.url}/orders/7`)).status).toBe(200)
    expect((await fetch(`${proxy.url}/orders/7?key=hunter2`, { method: 'DELETE' })).status).toBe(403)
    expect(service.last().method).toBe('GET')
    await logged(server, { event: 'denied', subject: 'alice', method: 'DELETE', path: '/orders/7' })
  })

  test('judges WebSockets and Expect requests by their inner method and path', async () => {
    expect(await openSocket(`${proxy.url}/room`)).toBeInstanceOf(WebSocket)
    expect(await openSocket(`${proxy.url}/other`)).toBe(403)
    async function upload(path: string, headers = {}) {
      const outgoing = request(proxy.url + path, {
        method: 'PUT',
        headers: { expect: '100-continue', 'content-length': 1, ...headers },
      })
      const [response] = await once(
        outgoing.on('continue', () => outgoing.end('a')).on('error', () => {}),
        'response',
      )
      outgoing.destroy()
      return response.statusCode
    }
    const override = { 'x-method-override': 'DELETE' }
    expect([await upload('/files/a'), await upload('/orders/7'), await upload('/files/a', override)]).toEqual([
      200, 403, 403,
    ])
    expect(service.last()).toMatchObject({ url: '/files/a', body: 'a' })
  })

  test('gives a plain request to the upstream whole, and without any identity header', async () => {
    const forged = ['X-Peer-Subject: root', 'X_Peer_Roles: admin', 'X-Session-ID: 1', 'X-Cert-Hash: 1']
    const head = ['POST /v1/a?b=%7e HTTP/1.1', 'Host: api.test', 'Content-Length: 2', 'X-Forwarded-For: 192.0.2.1']
    expect(await rawRequest(server.url, [...head, ...forged], 'hi')).toMatch(/^HTTP\/1.1 200/)
    const { url, body, headers } = service.last()
    expect([url, body, headers['x-forwarded-for']]).toEqual(['/v1/a?b=%7e', 'hi', '192.0.2.1, 127.0.0.1'])
    expect(Object.keys(headers).filter((name) => /peer|session|cert|nonce|timestamp/.test(name))).toEqual([])

    const seen = service.seen.length
    for (const path of ['/orders/7', '/v1/../orders/7', '/v1/..;/orders/7', '/.well-known/xttps-gateway/1/http']) {
      expect(await rawRequest(server.url, [`GET ${path} HTTP/1.1`, 'Host: api.test'])).toMatch(/^HTTP\/1.1 403/)
    }
    expect(service.seen).toHaveLength(seen)
    await logged(server, { event: 'refusal', via: 'plain', method: 'GET', path: '/orders/7' })
  })

  test("keeps a plain caller's redirects, and answers an offer of h2c", async () => {
    const location = (to: string) => {
      service.routes.set('/v1/moved', (_, response) => response.writeHead(302, { location: to }).end())
      const lines = ['GET /v1/moved HTTP/1.1', 'Host: api.test', 'Upgrade: h2c', 'Connection: Upgrade']
      return rawRequest(server.url, lines).then((answer) => /location: (.*)\r/.exec(answer)?.[1])
    }
    expect(await location('https://api.test/v1/b')).toBe('https://api.test/v1/b')
    expect(await location(`${service.url}/v1/b`)).toBe('//api.test/v1/b')
  })

  test('gives no status to a plain request whose caller left before the answer', async () => {
    const leaving = new AbortController()
    service.routes.set('/v1/silent', () => leaving.abort())
    await expect(fetch(`${server.url}/v1/silent`, { signal: leaving.signal })).rejects.toThrow()
    expect(await logged(server, { event: 'request', path: '/v1/silent' })).not.toHaveProperty('status')
  })

  test("passes on the proxy's headers, and not the peer's", async () => {
    const added = [
      ['x-forwarded-for', '192.0.2.1'],
      ['x-real-ip', '192.0.2.1'],
    ]
    const outer = (url, init) => fetch(url, { ...init, headers: [...new Headers(init.headers), ...added] })
    const client = testClient({ identity: world.alice, trust: world.ca.trust, fetch: outer })
    await client.fetch(`${server.url}/orders/7`, {
      headers: { 'x-forwarded-for': '10.0.0.1', 'x-real-ip': '10.0.0.1' },
    })
    expect(service.last().headers).toMatchObject({
      'x-forwarded-for': '192.0.2.1, 127.0.0.1',
      'x-real-ip': '192.0.2.1',
    })
  })

  test.each(['caller', 'service'])(
    'passes on the end of a plain WebSocket by its %s, with a clean log',
    async (side) => {
      const accepted = once(service.server, 'upgrade')
      const near = await openSocket(`${server.url}/v1/room`)
      const [, far] = await accepted
      const closed = Promise.all([near, far].map((socket) => new Promise((resolve) => socket.once('close', resolve))))
      if (side === 'caller') near.terminate()
      else far.resetAndDestroy()
      await closed
      expect(server.output.stderr).not.toContain('Warning')
    },
  )

  test('keeps its rules through a bad file, and ends WebSockets, plain ones too, that a good one disallows', async () => {
    const open = [await openSocket(`${proxy.url}/room`), await openSocket(`${server.url}/v1/room`)]
    expect(await openSocket(`${server.url}/room`)).toBe(403)
    save('{ "version": 1, ')
    expect((await logged(server, { event: 'warning', code: 'POLICY_INVALID' })).message).toContain('last good content')
    for (const socket of open) {
      socket.send('still')
      expect(String((await once(socket, 'message'))[0])).toBe('still')
    }
    const closed = Promise.all(open.map((socket) => once(socket, 'close')))
    save(ops(['GET /orders/:id']))
    await closed
    save(ops(['GET /orders/:id'], { mode: 'report' }))
    await vi.waitFor(async () => expect(await text((await fetch(`${proxy.url}/new`)).body)).toBe('ok'), PATIENT)
    await logged(server, { event: 'would-deny', subject: 'alice', path: '/new' })
  })

  test('carries raw connections only for "TCP", and for as long as that stands', async () => {
    const echo = createServer((socket) => socket.on('error', () => {}).pipe(socket)).listen(0, '127.0.0.1')
    await once(echo, 'listening')
    onTestFinished(() => void echo.close())
    save(ops(['TCP']), 'tcp.json')
    const upstream = `tcp://127.0.0.1:${echo.address().port}`
    const raw = await world.listen([
      'serve',
      '--upstream',
      upstream,
      '--identity',
      'api.id.json',
      '--access',
      'tcp.json',
    ])
    const front = await world.listen(['proxy', '--tcp', raw.url])
    const dial = () => connect(Number(new URL(front.url).port), '127.0.0.1').resume()
    const socket = dial()
    socket.write('a')
    await once(socket, 'data')
    save(ops(['* /*']), 'tcp.json')
    for (const each of [() => socket, dial]) expect((await once(each(), 'error'))[0].code).toBe('ECONNRESET')
    await logged(raw, { event: 'denied', method: 'TCP' })
  })

  test('does not start with a file whose tests fail', async () => {
    save({ ...RULES, tests: [{ peer: { role: 'admin' }, deny: ['GET /room'] }] }, 'failing.json')
    const flags = ['--identity', 'api.id.json', '--access', 'failing.json', '--port', '0']
    const { code, stderr } = await world.run(['serve', '--upstream', service.url, ...flags])
    expect([code, stderr]).toEqual([1, expect.stringContaining('/tests/0/deny/0 denies "GET /room"')])
  })
})

describe('xttps access', () => {
  const shop = { name: 'shop', who: { subject: 'k8s/shop/*' }, allow: ['DELETE /orders/:id'] }
  const run = (line: string) => world.run(['access', ...line.split(' ')])

  test('test lists each failure, and exits 1 for any', async () => {
    const peer = { role: 'admin' }
    save({ ...RULES, tests: [{ peer, allow: ['GET /room'], deny: ['TCP'] }] }, 'ci.json')
    expect(await run('test ci.json')).toMatchObject({ code: 0, stdout: '2 passed, 0 failed\n' })
    save({ ...RULES, tests: [{ peer, allow: ['TCP', 'GET /room'], deny: ['GET /v1/a'] }] }, 'ci.json')
    expect(await run('test ci.json')).toMatchObject({
      code: 1,
      stdout: [
        'FAIL /tests/0/allow/0 allows "TCP", but no rule does.',
        'FAIL /tests/0/deny/0 denies "GET /v1/a", but "plain" allows it.',
        '1 passed, 2 failed\n',
      ].join('\n'),
    })
  })

  test('explain names the rule, or what the nearest ones lack', async () => {
    save({ ...RULES, rules: [...RULES.rules, shop] }, 'ask.json')
    expect(await run('explain ask.json alice.id.json get /orders/7 --trust root.json')).toMatchObject({
      code: 0,
      stdout: 'Allowed by "ops": GET /orders/:id\n',
    })
    const { code, stdout } = await run('explain ask.json alice.id.json DELETE /orders/7')
    expect(code).toBe(1)
    expect(stdout).toContain('"ops" allows only GET /orders/:id, PUT /files/*, GET /room')
    expect(stdout).toContain('"shop" needs the subject "k8s/shop/*"')
    expect((await run('explain ask.json alice.id.json PUT /files/../a')).stdout).toContain(
      'Only the pattern /* can match',
    )
    expect(JSON.parse((await run('explain ask.json alice.id.json TCP --json')).stdout)).toMatchObject({
      allowed: false,
    })
  })
})
