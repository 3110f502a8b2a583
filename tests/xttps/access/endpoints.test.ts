// The access file at each entry point of the library, on each carrier.
import { once } from 'node:events'
import { renameSync, writeFileSync } from 'node:fs'
import { createServer, request } from 'node:http'
import http2 from 'node:http2'
import { connect as dial } from 'node:net'
import { text } from 'node:stream/consumers'
import { getRequestListener } from '@hono/node-server'
import express from 'express'
import { Hono } from 'hono'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { parseAccess } from 'xttps'
import { adminApp } from 'xttps/admin'
import { acceptChannel, requirePeer, xttps } from 'xttps/hono'
import { listen, loadAccess, protect, watchAccess } from 'xttps/node'
import { asPeer } from 'xttps/testing'
import { pause } from '../../../xssl/runtime/timers.ts'
import { Calls, MAX_CALL_ROWS, MAX_SERIES } from '../../../xttps/admin/calls.ts'
import { SWEEP_INTERVAL } from '../../../xttps/server/session-table.ts'
import { Workspace } from '../../support/cli.ts'
import { ask, look, TOKEN } from '../../support/dashboard.ts'
import { api, bob, connect, outcome, servePlain, startClient, trust, until } from '../../support/endpoints.ts'
import { CARRIERS } from '../../support/serve.ts'

const base = { identity: api, trust, pow: { min: 0 } }
const rules = (allow: string[], more = {}) =>
  parseAccess({ version: 1, rules: [{ name: 'ops', who: { role: 'admin' }, allow }], ...more })
const ORDERS = rules(['GET /orders/:id'], { plain: ['GET /health', '* /v1/*'] })
const forever = () => new ReadableStream({ start: (stream) => stream.enqueue(new Uint8Array(1)) })

/** An app that answers everything, at an entry point. Paths that end in `stream` never end. */
async function start(entry: string, options) {
  const ran: string[] = []
  const app = new Hono()
  const handler = (c) => ran.push(c.req.path) && (c.req.path.endsWith('stream') ? c.body(forever()) : c.text('ok'))
  if (entry === 'xttps') {
    const tunnel = xttps({ ...base, ...options, app })
    app.use(tunnel).all('*', handler)
    onTestFinished(() => tunnel.close({ timeout: 0 }))
    return { ran, tunnel, url: await servePlain(app, false) }
  }
  const tunnel = protect(
    ({ url }, response) => ran.push(url) && (url.endsWith('stream') ? response.write('a') : response.end('ok')),
    { ...base, ...options },
  )
  const server = createServer(tunnel).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => tunnel.close({ timeout: 0 }).then(() => void server.close().closeAllConnections()))
  return { ran, tunnel, url: `http://127.0.0.1:${server.address().port}` }
}

async function plainStatus(url: string, path: string, headers = {}, method = 'GET') {
  const [response] = await once(request(url, { path, method, headers, agent: false }).end(), 'response')
  await text(response)
  return response.statusCode
}

describe.each(CARRIERS)('over %s', (scheme) => {
  test('what no rule allows gets a 403 that tells nothing of the rules, and requirePeer applies after them', async () => {
    const [ran, onDeny] = [vi.fn((c) => c.text('ok')), vi.fn()]
    const routes = (app) => app.get('/orders/secret', requirePeer({ role: 'dba' }), ran).all('*', ran)
    const { call, url } = await connect(scheme, routes, { server: { access: ORDERS, onDeny } })
    expect((await call('/orders/7')).status).toBe(200)
    expect((await call('/v1/legacy', { method: 'PUT' })).status).toBe(200)
    expect((await call('/orders/secret')).status).toBe(403)
    expect((await call('/orders/7', { headers: { 'x-http-method-override': 'DELETE' } })).status).toBe(403)
    expect((await call('/orders/a%2Fb')).status).toBe(403)
    const refused = await startClient({ identity: bob }).fetch(url('/orders/7?key=hunter2'))
    expect([refused.status, await refused.json()]).toEqual([
      403,
      expect.objectContaining({ code: 'PEER_FORBIDDEN', detail: 'Your certificate is not allowed on this route.' }),
    ])
    expect(ran).toHaveBeenCalledTimes(2)
    expect(onDeny).toHaveBeenCalledTimes(3)
    expect(onDeny).toHaveBeenLastCalledWith(
      expect.objectContaining({
        via: 'tunnel',
        peer: expect.objectContaining({ subject: 'bob' }),
        method: 'GET',
        path: '/orders/7',
        enforced: true,
      }),
    )
  })

  test('a change ends the streams and channels that it no longer allows, and no others', async () => {
    let access = rules(['GET /*'])
    const routes = (app) =>
      app.get('/room', (c) => acceptChannel(c, (channel) => channel.closed)).get('*', (c) => c.body(forever()))
    const { call, client, url } = await connect(scheme, routes, { server: { access: () => access } })
    const [cut, kept] = await Promise.all([call('/cut'), call('/kept')])
    const channel = scheme === 'http' ? undefined : await client.channel(url('/room'))
    const keptEnded = vi.fn()
    outcome(kept.text()).then(keptEnded)
    access = rules(['GET /kept'])
    await expect(cut.text()).rejects.toMatchObject({ code: 'PEER_FORBIDDEN' })
    if (channel) expect(await channel.closed).toMatchObject({ code: 'PEER_FORBIDDEN' })
    expect((await call('/cut')).status).toBe(403)
    expect(keptEnded).not.toHaveBeenCalled()
  })

  test("routes get outerHeaders from the outer request, and never the peer's", async () => {
    const routes = (app) => app.get('/', (c) => c.json([...c.req.raw.headers].filter(([name]) => name.startsWith('x'))))
    const names = ['X-Forwarded-For', scheme === 'ws' ? 'sec-websocket-version' : 'x-request-id']
    const outer = (url, init) =>
      fetch(url, { ...init, headers: [...new Headers(init.headers), ['x-forwarded-for', '192.0.2.1']] })
    const { call, text } = await connect(
      scheme,
      (app) => routes(app).get('/ws', (c) => c.text(c.req.header('sec-websocket-version') ?? 'none')),
      { server: { outerHeaders: names }, client: scheme === 'http' ? { fetch: outer } : {} },
    )
    const headers = { 'x-forwarded-for': '10.0.0.1', x_forwarded_for: '10.0.0.1', 'x-own': 'kept' }
    const expected = scheme === 'http' ? [['x-forwarded-for', '192.0.2.1']] : []
    expect(await (await call('/', { headers })).json()).toEqual([...expected, ['x-own', 'kept']])
    expect(await text('/ws')).toBe(scheme === 'ws' ? '13' : 'none')
  })
})

describe.each(['xttps', 'protect'])('%s', (entry) => {
  test('lets plain callers reach only what `plain` lists, in the mode report too', async () => {
    const onDeny = vi.fn()
    const access = rules(['GET /orders/:id'], { plain: ['GET /health', 'GET /v1/*'], mode: 'report' })
    const { url, ran } = await start(entry, { access, onDeny })
    const statuses = []
    for (const path of ['/health', '/v1/a', '/orders/7', '/v1/../orders/7', '/x/../v1/a', '/v1/%2e%2e%2forders']) {
      statuses.push(await plainStatus(url, path))
    }
    statuses.push(await plainStatus(url, '/v1/a', { 'x-forwarded-host': 'api.test/orders?' }))
    statuses.push(await plainStatus(url, '/v1/a', { 'x-http-method-override': 'DELETE' }))
    expect(statuses).toEqual([200, 200, 403, 403, 403, 403, 403, 403])
    expect(onDeny.mock.calls[0][0]).toMatchObject({ via: 'plain', peer: undefined, path: '/orders/7', enforced: true })

    expect((await startClient({ identity: bob }).fetch(`${url}/orders/7`)).status).toBe(200)
    expect(onDeny.mock.lastCall[0]).toMatchObject({ via: 'tunnel', path: '/orders/7', enforced: false })
    expect(ran).toEqual(['/health', '/v1/a', '/orders/7'])
  })

  test('adds to the option `plain`, which opens nothing for peers', async () => {
    const { url } = await start(entry, { access: ORDERS, plain: 'allow' })
    expect(await plainStatus(url, '/other')).toBe(200)
    expect((await startClient().fetch(`${url}/other`)).status).toBe(403)
  })

  test('ends a plain stream that a change no longer allows', async () => {
    let access = ORDERS
    const { url } = await start(entry, { access: () => access })
    const response = await fetch(`${url}/v1/stream`)
    access = rules(['GET /orders/:id'])
    expect(await outcome(response.text())).toBe('rejected')
  })

  test('resets an HTTP/1.0 caller, which would take a closed stream for a whole one', async () => {
    let access = ORDERS
    const { url } = await start(entry, { access: () => access })
    const socket = dial(Number(new URL(url).port), '127.0.0.1')
    socket.write('GET /v1/stream HTTP/1.0\r\nHost: api.test\r\n\r\n')
    await once(socket, 'data')
    access = rules(['GET /orders/:id'])
    await expect(once(socket, 'close')).rejects.toMatchObject({ code: 'ECONNRESET' })
  })

  test("states the length of a plain caller's refusal", async () => {
    const response = await fetch((await start(entry, {})).url)
    expect([response.status, response.headers.get('content-length')]).toEqual([
      403,
      `${(await response.text()).length}`,
    ])
  })

  test('takes a plain request for ambiguous if Node may have dropped its method override', async () => {
    const { url, ran } = await start(entry, { access: rules(['TCP'], { plain: ['GET /health'] }) })
    const filler = Object.fromEntries(Array.from({ length: 1100 }, (_, at) => [`h${at}`, '1']))
    expect(await plainStatus(url, '/health', { host: 'api.test', ...filler, 'x-http-method': 'PUT' })).toBe(403)
    expect(ran).toEqual([])
  })

  test('forgets the pipelined requests of a plain caller that has left', async () => {
    const access = vi.fn(() => ORDERS)
    const { url, ran } = await start(entry, { access })
    const socket = dial(Number(new URL(url).port), '127.0.0.1').resume()
    socket.write('GET /v1/stream HTTP/1.1\r\nHost: api.test\r\n\r\n'.repeat(3))
    await until(() => expect(ran).toHaveLength(3))
    socket.destroy()
    // The provider is polled only while a request runs.
    await pause(1.5 * SWEEP_INTERVAL)
    access.mockClear()
    await pause(1.5 * SWEEP_INTERVAL)
    expect(access).not.toHaveBeenCalled()
  })

  test('runs nothing while the provider fails, calls that no refusal, and is not ready', async () => {
    const [onWarning, onDeny] = [vi.fn(), vi.fn()]
    const access = () => Promise.reject(new Error('secret cause'))
    const { url, ran, tunnel } = await start(entry, { access, onWarning, onDeny, onRefusal() {} })
    const plain = await fetch(`${url}/health`)
    expect([plain.status, await plain.text()]).toEqual([503, expect.not.stringContaining('secret')])
    await expect(startClient().fetch(`${url}/orders/7`)).rejects.toMatchObject({ code: 'INTERNAL' })
    expect(await tunnel.readiness()).toMatchObject({ ready: false })
    expect(onWarning.mock.calls[0][0].message).toContain('secret cause')
    expect([ran, onDeny.mock.calls]).toEqual([[], []])
  })

  test('counts requests by how they came, rule and status, and shows who calls what', async () => {
    const { url, tunnel } = await start(entry, { access: ORDERS })
    const admin = adminApp(tunnel, { token: TOKEN })
    const client = startClient()
    for (const path of ['/orders/7', '/orders/8?key=hunter2', '/admin']) await (await client.fetch(url + path)).text()
    await plainStatus(url, '/v1/a', { 'user-agent': 'billing/1', 'x-forwarded-for': '192.0.2.1' })
    await plainStatus(url, '/admin')
    const series = async () => (await (await ask(admin, '/metrics')).text()).match(/^xttps_requests_total.*/gm)
    await until(async () =>
      expect(await series()).toEqual([
        'xttps_requests_total{via="tunnel",rule="ops",status="200"} 2',
        'xttps_requests_total{via="tunnel",rule="(none)",status="403"} 1',
        'xttps_requests_total{via="plain",rule="plain",status="200"} 1',
        'xttps_requests_total{via="plain",rule="(none)",status="403"} 1',
      ]),
    )
    const page = await look(admin)
    const rows = (title) => page.rows(title).map((row) => row.toSpliced(4, 1).join('|'))
    expect(rows('Who calls what')).toEqual(['alice|GET /admin|refused|403|1', 'alice|GET /orders/8|ops|200|2'])
    expect(rows('Who calls without XTTPS')).toEqual([
      '127.0.0.1|GET /admin|refused|403|1',
      '192.0.2.1 through 127.0.0.1, billing/1|GET /v1/a|plain|200|1',
    ])
  })

  test("refuses a tunnel whose proxy's headers Node may have dropped", async () => {
    const { url, ran } = await start(entry, { outerHeaders: ['x-forwarded-for'] })
    const filler = Array.from({ length: 1000 }, (_, at) => [at.toString(36), '1'])
    const outer = (to, init) => fetch(to, { ...init, headers: [...new Headers(init.headers), ...filler] })
    expect((await startClient({ fetch: outer }).fetch(url)).status).toBe(400)
    expect(ran).toEqual([])
  })
})

test('the mode report warns of what it would refuse where there is no hook, and enforce then ends it', async () => {
  let access = rules(['GET /a'], { mode: 'report' })
  const onWarning = vi.fn()
  const { url } = await start('xttps', { access: () => access, onWarning })
  const response = await startClient().fetch(`${url}/stream`)
  expect(onWarning.mock.calls[0][0].message).toBe('"alice" would not be allowed to GET "/stream" by the access file.')
  access = rules(['GET /a'])
  await expect(response.text()).rejects.toMatchObject({ code: 'PEER_FORBIDDEN' })
})

test('the rules hold for routes before the middleware, and for a client without a certificate', async () => {
  const app = new Hono().get('*', (c) => c.text('ok'))
  const tcp = await listen({
    ...base,
    app,
    access: ORDERS,
    clientAuth: 'optional',
    port: 0,
    overrideGlobalObjects: false,
  })
  onTestFinished(() => tcp.close())
  const status = async (client, path) => (await client.fetch(`xttps://127.0.0.1:${tcp.port}${path}`)).status
  const [admin, nameless] = [startClient(), startClient({ identity: undefined })]
  expect([await status(admin, '/orders/7'), await status(admin, '/other')]).toEqual([200, 403])
  expect([await status(nameless, '/health'), await status(nameless, '/orders/7')]).toEqual([200, 403])
})

test("a middleware's rules and outerHeaders apply to requests that another endpoint has decrypted", async () => {
  let access = rules(['GET /a', 'GET /stream'])
  const app = new Hono()
  const tunnel = xttps({ ...base, app, access: () => access, outerHeaders: ['x-forwarded-for'] })
  app.use(tunnel).get('/stream', (c) => c.body(forever()))
  app.get('*', (c) => c.text(c.req.header('x-forwarded-for') ?? 'none'))
  const tcp = await listen({ ...base, app, port: 0, overrideGlobalObjects: false })
  onTestFinished(() => void Promise.all([tcp.close({ timeout: 0 }), tunnel.close({ timeout: 0 })]))
  const client = startClient()
  const call = (path) =>
    client.fetch(`xttps://127.0.0.1:${tcp.port}${path}`, { headers: { 'x-forwarded-for': 'forged' } })
  expect(await (await call('/a')).text()).toBe('none')
  expect((await call('/b')).status).toBe(403)
  const stream = await call('/stream')
  access = rules(['GET /a'])
  await expect(stream.text()).rejects.toMatchObject({ code: 'PEER_FORBIDDEN' })
})

test.each(['Hono', 'Express'])('below a mount of %s, a plain request is judged by its whole path', async (kind) => {
  const options = { ...base, access: parseAccess({ version: 1, plain: ['GET /health', 'GET /api/open'] }) }
  const app = new Hono()
  const tunnel = kind === 'Hono' ? xttps({ ...options, app }) : protect((_, response) => response.end(), options)
  const mounted = () => app.mount('/api', new Hono().use(tunnel).get('*', (c) => c.text('ok')).fetch).fetch
  const listener =
    kind === 'Hono' ? getRequestListener(mounted(), { overrideGlobalObjects: false }) : express().use('/api', tunnel)
  const server = createServer(listener).listen(0, '127.0.0.1')
  await once(server, 'listening')
  onTestFinished(() => tunnel.close().then(() => void server.close()))
  const url = `http://127.0.0.1:${server.address().port}`
  expect([await plainStatus(url, '/api/health'), await plainStatus(url, '/api/open')]).toEqual([403, 200])
})

test.each([
  ['neither has rules', {}, {}, true, ''],
  ['the middleware has rules', {}, { access: ORDERS }, true, 'ops'],
  ['the listener has rules', { access: ORDERS }, {}, true, 'ops'],
  ['both have the same, and only the middleware is watched', { access: ORDERS }, { access: ORDERS }, false, 'ops'],
])('a request through two endpoints counts once where %s', async (_, outer, inner, watchesBoth, rule) => {
  const app = new Hono()
  const tunnel = xttps({ ...base, ...inner, app })
  app.use(tunnel).get('*', (c) => c.text('ok'))
  const tcp = await listen({ ...base, ...outer, app, port: 0, overrideGlobalObjects: false })
  onTestFinished(() => void Promise.all([tcp.close({ timeout: 0 }), tunnel.close({ timeout: 0 })]))
  const admin = adminApp(watchesBoth ? [tunnel, tcp] : tunnel, { token: TOKEN })
  await startClient().fetch(`xttps://127.0.0.1:${tcp.port}/orders/7`)
  expect((await (await ask(admin, '/metrics')).text()).match(/^xttps_requests_total.*/gm)).toEqual([
    `xttps_requests_total{via="tunnel",rule="${rule}",status="200"} 1`,
  ])
})

test('the page tells a refusal from a would-be refusal by the mode, whatever the status', async () => {
  let access = rules(['GET /waits'], { mode: 'report' })
  const app = new Hono()
  const tunnel = xttps({ ...base, app, access: () => access, onDeny() {} })
  onTestFinished(() => tunnel.close({ timeout: 0 }))
  app.use(tunnel).get('/waits', async (c) => {
    access = rules(['GET /a'])
    await once(c.req.raw.signal, 'abort')
    return c.text('late')
  })
  app.get('/own', (c) => c.text('no', 403))
  const [admin, url, client] = [adminApp(tunnel, { token: TOKEN }), await servePlain(app, false), startClient()]
  for (const path of ['/own', '/waits']) await outcome(client.fetch(url + path))
  await until(async () =>
    expect((await look(admin)).rows('Who calls what').map((row) => row.slice(1, 4).join('|'))).toEqual([
      'GET /waits|refused|none',
      'GET /own|would be refused|403',
    ]),
  )
})

test('a plain HTTP/2 stream that a change no longer allows ends with an error', async () => {
  let access = ORDERS
  const tunnel = protect((_, response) => response.write('a'), { ...base, access: () => access })
  const server = http2.createServer(tunnel).listen(0, '127.0.0.1')
  await once(server, 'listening')
  const session = http2.connect(`http://127.0.0.1:${server.address().port}`)
  onTestFinished(() => tunnel.close().then(() => void [session.destroy(), server.close()]))
  const stream = session.request({ ':path': '/v1/stream' })
  await once(stream, 'data')
  access = rules(['GET /a'])
  await expect(once(stream, 'close')).rejects.toMatchObject({ code: 'ERR_HTTP2_STREAM_ERROR' })
})

test('behind another endpoint, nothing runs while the provider fails, or if outer headers may be lost', async () => {
  let isDown = false
  const [app, ran] = [new Hono(), vi.fn((c) => c.text('ok'))]
  const access = () => (isDown ? Promise.reject(new Error('down')) : ORDERS)
  const outer = xttps({ ...base, app })
  const inner = xttps({ ...base, app, access, outerHeaders: ['x-forwarded-for'], onWarning() {} })
  onTestFinished(() => void Promise.all([outer.close({ timeout: 0 }), inner.close({ timeout: 0 })]))
  const url = `${await servePlain(app.use(outer, inner).get('*', ran), false)}/orders/7`
  const filler = Array.from({ length: 1000 }, (_, at) => [at.toString(36), '1'])
  const padded = (to, init) => fetch(to, { ...init, headers: [...new Headers(init.headers), ...filler] })
  expect((await startClient({ fetch: padded }).fetch(url)).status).toBe(400)
  isDown = true
  await pause(SWEEP_INTERVAL)
  expect((await startClient().fetch(url)).status).toBe(503)
  expect(ran).not.toHaveBeenCalled()
})

test('without an access file or public routes, protect tells a malformed plain request from a refused one', async () => {
  const { url, ran } = await start('protect', {})
  const statuses = [
    plainStatus(url, '/a'),
    plainStatus(url, '*', {}, 'OPTIONS'),
    plainStatus(url, '/a', { host: 'a/b' }),
  ]
  expect([await Promise.all(statuses), ran]).toEqual([[403, 400, 400], []])
})

test('asPeer meets the rules', async () => {
  const app = new Hono()
  const tunnel = xttps({ ...base, app, access: ORDERS })
  onTestFinished(() => tunnel.close())
  app.use(tunnel).all('*', (c) => c.text('ok'))
  const status = async (path, roles) => (await app.request(path, {}, asPeer({ subject: 'ann', roles }))).status
  expect([await status('/orders/7', ['admin']), await status('/orders/7', []), await status('/x', ['admin'])]).toEqual([
    200, 403, 403,
  ])
})

test('asPeer meets a rule that names an issuer or a root', async () => {
  const [issuer, root] = ['a'.repeat(64), 'b'.repeat(64)]
  const rules = [
    { name: 'issuer', who: { issuer }, allow: ['GET /issuer'] },
    { name: 'root', who: { root }, allow: ['GET /root'] },
  ]
  const app = new Hono()
  const tunnel = xttps({ ...base, app, access: parseAccess({ version: 1, rules }) })
  onTestFinished(() => tunnel.close())
  app.use(tunnel).all('*', (c) => c.text('ok'))
  async function statuses(claims) {
    const env = asPeer({ subject: 'ann', ...claims })
    return [(await app.request('/issuer', {}, env)).status, (await app.request('/root', {}, env)).status]
  }
  expect(await statuses({})).toEqual([403, 403])
  expect(await statuses({ root })).toEqual([403, 200])
  expect(await statuses({ issuer, root: root.toUpperCase() })).toEqual([200, 200])
  expect(await statuses({ issuer: root, root: issuer })).toEqual([403, 200])
  expect(() => asPeer({ subject: 'ann', root: 'Acme' })).toThrow('`root` must be 64 hex digits')
})

test('protect warns once of a proxy whose headers the app does not get', async () => {
  const outer = (to, init) =>
    fetch(to, { ...init, headers: [...new Headers(init.headers), ['x-forwarded-for', '192.0.2.1']] })
  for (const outerHeaders of [[], ['x-forwarded-for']]) {
    const onWarning = vi.fn()
    const { url } = await start('protect', { onWarning, outerHeaders })
    const client = startClient({ fetch: outer })
    for (const _ of [1, 2]) await client.fetch(url)
    const expected = outerHeaders.length ? [] : [expect.stringContaining('trust proxy')]
    expect(onWarning.mock.calls.map(([warning]) => warning.message)).toEqual(expected)
  }
})

test.each([
  [{ access: undefined }, '`access` must be left out'],
  [{ access: { version: 1 } }, 'loadAccess()'],
  [{ access: Promise.resolve(ORDERS) }, 'await it first'],
  [{ outerHeaders: 'x-forwarded-for' }, 'a list'],
  [{ outerHeaders: ['a b'] }, "a header's name"],
  [{ outerHeaders: ['X_Peer_Subject'] }, 'left out'],
  [{ outerHeaders: ['content-length'] }, 'left out'],
])('the option %o is refused', (option, message) => {
  expect(() => xttps({ ...base, app: new Hono(), ...option })).toThrow(message)
})

test('a followed file that has a mistake or a failing test is not taken, and at the start that is an error', async () => {
  const home = new Workspace()
  onTestFinished(() => home.close())
  const path = home.path('access.json')
  const save = (file) => {
    writeFileSync(`${path}.new`, typeof file === 'string' ? file : JSON.stringify({ version: 1, ...file }))
    renameSync(`${path}.new`, path)
  }
  const failing = { mode: 'enforce', tests: [{ peer: null, allow: ['GET /a'] }] }
  save(failing)
  for (const open of [loadAccess, watchAccess]) await expect(open(path)).rejects.toThrow(/access\.json.*A test/)
  save({ mode: 'report' })
  const onError = vi.fn()
  const current = await watchAccess(path, { onError })
  for (const [index, file] of ['{ "version": 1, ', failing].entries()) {
    save(file)
    await until(async () => expect([(await current()).mode, onError.mock.calls.length]).toEqual(['report', index + 1]))
  }
  save({})
  await until(async () => expect((await current()).mode).toBe('enforce'))
})

test('series and rows are bounded, and plain callers push no peer off the page', () => {
  const calls = new Calls()
  const call = (via, at) => ({ via, rule: `r${at}`, caller: {}, request: { method: 'GET', path: `/${at}` } })
  calls.note(call('tunnel', 0), 200)
  for (let at = 0; at < 2 * MAX_SERIES; at++) calls.note(call('plain', at), 200)
  expect(calls.samples()).toHaveLength(MAX_SERIES + 1)
  expect(calls.samples().at(-1)).toEqual([{ via: 'plain', rule: '(other)', status: '200' }, MAX_SERIES + 1])
  expect([calls.rows('tunnel').length, calls.rows('plain').length]).toEqual([1, MAX_CALL_ROWS])
})
