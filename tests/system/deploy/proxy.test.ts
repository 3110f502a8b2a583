// One server behind an nginx that has nothing but proxy_pass.
import type { Hono } from 'hono'
import { streamSSE } from 'hono/streaming'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { getSession } from 'xttps/hono'
import { deferred } from '../../../xssl/runtime/async.ts'
import { createRoot } from '../../support/pki.ts'
import { PATIENCE } from '../../support/process.ts'
import { LOOPBACK, serveApp, testClient } from '../../support/serve.ts'
import { available } from '../../support/services.ts'
import { startNginx } from './nginx.ts'

async function behindNginx(routes: (app: Hono) => unknown, prefix = '') {
  const ca = await createRoot()
  const limits = { handshakeTimeout: 50_000 }
  const server = await serveApp({ identity: await ca.issue(LOOPBACK), trust: ca.trust, limits }, routes)
  const location = `location ${prefix}/ { proxy_pass ${server.url('http', '/')}; }`
  const nginx = await startNginx((port) => `server { listen 127.0.0.1:${port}; ${location} }`)
  onTestFinished(nginx.stop)
  const identity = await ca.issue()
  const connect = (options = {}) => testClient({ identity, trust: ca.trust, limits, ...options })
  return { server, connect, url: (path: string, scheme = 'http') => `${scheme}://127.0.0.1:${nginx.port}${path}` }
}

const saying = (code: string, text: RegExp) => ({ code, message: expect.stringMatching(text) })

describe.skipIf(!available('nginx'))('through nginx as it comes', () => {
  test('each event arrives before the next is written, and leaving stops the route', async () => {
    let read = deferred()
    let left = false
    const { connect, url } = await behindNginx((app) =>
      app.get('/events', (c) =>
        streamSSE(c, async (stream) => {
          stream.onAbort(() => {
            left = true
          })
          for (let event = 0; event < 4; event++) {
            read = deferred()
            await stream.writeSSE({ data: `${event}` })
            await read.promise
          }
        }),
      ),
    )
    const reader = ((await connect().fetch(url('/events'))).body as ReadableStream).getReader()
    for (let event = 0; event < 3; event++) {
      expect(new TextDecoder().decode((await reader.read()).value)).toBe(`data: ${event}\n\n`)
      read.resolve()
    }
    await reader.cancel()
    await vi.waitUntil(() => left, PATIENCE)
  })

  test('a stripped prefix works, and a client that does not know of it is told where to look', async () => {
    const { connect, url } = await behindNginx((app) => app.get('/hello', (c) => c.text(c.req.url)), '/api')
    const response = await connect({ path: '/api/.well-known/xttps' }).fetch(url('/hello'))
    expect(await response.text()).toBe(url('/hello', 'https'))
    await expect(connect().fetch(url('/hello'))).rejects.toMatchObject(saying('NOT_XTTPS', /404.*`path`/))
  })

  test("a body past nginx's limit is an error that names 413, and the session lives on", async () => {
    let runs = 0
    const { connect, url, server } = await behindNginx((app) =>
      app.post('/upload', async (c) => c.json([++runs, (await c.req.arrayBuffer()).byteLength])),
    )
    const client = connect()
    const upload = (size: number) => client.fetch(url('/upload'), { method: 'POST', body: new Uint8Array(size) })
    for (const size of [2 ** 20, 10 * 2 ** 20]) {
      await expect(upload(size)).rejects.toMatchObject(saying('NOT_XTTPS', /413.*client_max_body_size/))
    }
    expect(await (await upload(1_040_000)).json()).toEqual([1, 1_040_000])
    expect(await server.tunnel.sessions.list()).toHaveLength(1)
  })

  test('a server that is down is an error that names 502, in a session and before one', async () => {
    const { connect, url, server } = await behindNginx((app) => app.post('/', (c) => c.text('done')))
    const client = connect({ pingAfter: Infinity })
    await client.connect(url('/'))
    await server.stop()
    const failure = saying('NOT_XTTPS', /502.*could not reach the server/)
    const post = { method: 'POST' }
    await expect(client.fetch(url('/'), post)).rejects.toMatchObject({ ...failure, mayHaveExecuted: true })
    await expect(connect().fetch(url('/'), post)).rejects.toMatchObject({ ...failure, mayHaveExecuted: false })
  })

  test('auto takes HTTP, since nginx passes no upgrade', async () => {
    const { connect, url } = await behindNginx((app) => app.post('/', (c) => c.text(getSession(c).carrier)))
    expect(await (await connect({ carrier: 'auto' }).fetch(url('/'), { method: 'POST' })).text()).toBe('http')
  })

  test('a WebSocket that nginx does not pass on is an error that says so', async () => {
    const { connect, url } = await behindNginx(() => {})
    await expect(connect().fetch(url('/', 'ws'))).rejects.toMatchObject(saying('CONNECTION_FAILED', /403|proxy/))
  })
})

test.skipIf(!available('nginx'))(
  'where nginx passes upgrades, auto needs no shared store, even through a deploy',
  async () => {
    const ca = await createRoot()
    const options = { identity: await ca.issue(LOOPBACK), trust: ca.trust, attached: true }
    const start = (ports?) =>
      serveApp({ ...options, ports }, (app) => app.post('/', (c) => c.text(getSession(c).carrier)))
    const old = await Promise.all([start(), start()])
    const upstream = `upstream api { ${old.map(({ ports }) => `server 127.0.0.1:${ports.http} max_fails=0;`).join(' ')} }`
    const upgrades =
      'proxy_http_version 1.1; proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $http_connection;'
    const nginx = await startNginx(
      (port) => `${upstream} server { listen 127.0.0.1:${port}; location / { proxy_pass http://api; ${upgrades} } }`,
    )
    onTestFinished(nginx.stop)
    const client = testClient({ identity: await ca.issue(), trust: ca.trust, carrier: 'auto' })
    const post = async () => (await client.fetch(`http://127.0.0.1:${nginx.port}`, { method: 'POST' })).text()
    expect([await post(), await post()]).toEqual(['websocket', 'websocket'])
    await Promise.all(old.map((server) => server.stop(1000)))
    await expect(post()).rejects.toMatchObject({ ...saying('NOT_XTTPS', /502/), mayHaveExecuted: false })
    await Promise.all(old.map(({ ports }) => start(ports)))
    expect(await post()).toBe('websocket')
  },
)
