import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { createSecureServer } from 'node:http2'
import { createServer as createHttpsServer } from 'node:https'
import { type AddressInfo, connect } from 'node:net'
import { text } from 'node:stream/consumers'
import { setTimeout as delay } from 'node:timers/promises'
import tls from 'node:tls'
import { promisify } from 'node:util'
import { createAdaptorServer, getRequestListener, upgradeWebSocket } from '@hono/node-server'
import { getConnInfo } from '@hono/node-server/conninfo'
import express from 'express'
import { Hono } from 'hono'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { acceptChannel, getSession, xttps } from 'xttps/hono'
import { attach, peerOf, protect } from 'xttps/node'
import { api, gate, outcome, startClient, trust, until } from '../../support/endpoints.ts'
import { scratchDirectory } from '../../support/process.ts'
import { makeTlsCertificate } from '../deploy/nginx.ts'

const OPTIONS = { identity: api, trust, pow: { min: 0 } }
const TUNNEL = '/.well-known/xttps'
const upgradeOf = (path: string, more = '') =>
  `GET ${path} HTTP/1.1\r\nHost: x\r\nConnection: upgrade, close\r\nUpgrade: websocket\r\n${more}\r\n`

function createApp(options = {}, before = (_: Hono): unknown => undefined) {
  const app = new Hono()
  const tunnel = xttps({ ...OPTIONS, ...options, app })
  onTestFinished(() => tunnel.close({ timeout: 0 }))
  before(app)
  app.use(tunnel).get('/', (c) => c.text(`${getSession(c).carrier} ${getConnInfo(c).remote.address}`))
  return { app, tunnel, server: createAdaptorServer({ fetch: app.fetch }) as ReturnType<typeof createServer> }
}

async function hostOf(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => {
    server.close()
    server.closeAllConnections()
  })
  return `127.0.0.1:${(server.address() as AddressInfo).port}`
}

const call = async (url: string, options = {}) => (await startClient(options).fetch(url)).text()

function ask(host: string, requests: string) {
  const socket = connect(Number(host.split(':')[1]), '127.0.0.1')
  socket.write(requests)
  return text(socket)
}

async function greeting(url: string) {
  const socket = new WebSocket(url)
  const [message] = await once(socket, 'message')
  socket.terminate()
  return String(message)
}

const SERVED = 'websocket 127.0.0.1'

test('alone, it leaves other upgrades to the routes, and refuses a malformed one', async () => {
  const { tunnel, server } = createApp({}, (app) => app.get('/public', (c) => c.text('open')))
  const host = await hostOf(attach(tunnel, attach(tunnel, server)))
  expect(await call(`ws://${host}`)).toBe(SERVED)
  expect(await ask(host, upgradeOf('/public'))).toMatch(/^HTTP\/1.1 200.*open$/s)
  expect(await ask(host, upgradeOf('/'))).toMatch(/^HTTP\/1.1 403/)
  expect(await ask(host, upgradeOf(TUNNEL))).toMatch(/^HTTP\/1.1 400/)
  expect(await ask(host, `${upgradeOf(TUNNEL, 'Content-Length: 2\r\n')}ab`)).toMatch(/^HTTP\/1.1 426/)
  expect(await ask(host, `GET /public HTTP/1.1\r\nHost: x\r\n\r\n${upgradeOf(TUNNEL)}`)).toMatch(/open.*HTTP\/1.1 426/s)
})

test.each([
  ['text', 'text'],
  ['an oversized message', new Uint8Array(512 * 1024 + 1)],
])('%s ends the connection', async (kind, message) => {
  const { tunnel, server } = createApp()
  const socket = new WebSocket(`ws://${await hostOf(attach(tunnel, server))}${TUNNEL}`)
  await once(socket, 'open')
  socket.send(message)
  expect((await once(socket, 'close'))[0]).toBe(kind === 'text' ? 1006 : 1009)
})

describe.each(['before', 'after'])('a listener that is added %s', (when) => {
  const hello = (socket) => socket.send('mine')
  const LISTENERS = {
    'takes every path': (server) => new WebSocketServer({ server }).on('connection', hello),
    'refuses other paths': (server) => new WebSocketServer({ server, path: '/chat' }).on('connection', hello),
    'destroys the sockets of other paths': (server) => {
      const own = new WebSocketServer({ noServer: true })
      server.on('upgrade', (request, socket, head) =>
        request.url === '/chat' ? own.handleUpgrade(request, socket, head, hello) : socket.destroy(),
      )
    },
  }

  test.each(Object.keys(LISTENERS))('and %s keeps its own, and leaves ours', async (kind) => {
    const { tunnel, server } = createApp()
    if (when === 'before') LISTENERS[kind](server)
    attach(tunnel, server)
    if (when === 'after') LISTENERS[kind](server)
    const host = await hostOf(server)
    expect([await call(`ws://${host}`), await greeting(`ws://${host}/chat`)]).toEqual([SERVED, 'mine'])
    server.removeAllListeners('upgrade')
    expect(await call(`ws://${host}`)).toBe(SERVED)
  })
})

test("Hono's own WebSockets work, and its adapter still refuses an unknown path", async () => {
  const chat = upgradeWebSocket(() => ({ onOpen: (_, socket) => socket.send('mine') }))
  const { app, tunnel } = createApp({}, (app) => app.get('/chat', chat))
  const websocket = { server: new WebSocketServer({ noServer: true }) }
  const host = await hostOf(attach(tunnel, createAdaptorServer({ fetch: app.fetch, websocket })))
  expect([await call(`ws://${host}`), await greeting(`ws://${host}/chat`)]).toEqual([SERVED, 'mine'])
  expect(await ask(host, upgradeOf('/other'))).toMatch(/^HTTP\/1.1 403/)
})

test('middleware before the tunnel can refuse the upgrade', async () => {
  const { tunnel, server } = createApp({}, (app) => app.use(TUNNEL, async (c) => c.text('no key', 401)))
  const host = await hostOf(attach(tunnel, server))
  await expect(call(`ws://${host}`)).rejects.toThrow(/401/)
})

test('an upgrade that middleware has answered is not taken when it reaches the tunnel after all', async () => {
  const [go, passed] = [gate(), gate()]
  const giveUp = async (c, next) => {
    void go.then(next).then(passed.open)
    return c.body(
      new ReadableStream({
        start: (stream) => stream.enqueue(Buffer.from('late')),
        pull: (stream) => passed.then(() => stream.close()),
      }),
      504,
    )
  }
  const { tunnel, server } = createApp({}, (app) => app.use(TUNNEL, giveUp))
  const socket = connect(Number((await hostOf(attach(tunnel, server))).split(':')[1]), '127.0.0.1')
  socket.write(upgradeOf(TUNNEL, 'Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n'))
  let received = ''
  for await (const chunk of socket) {
    received += chunk
    go.open()
    expect(received).not.toContain('HTTP/1.1 101')
  }
  expect(received).toMatch(/^HTTP\/1.1 504/)
})

test('a caller that leaves while middleware waits leaves nothing behind', async () => {
  const [reached, go] = [gate(), gate()]
  const wait = async (_, next) => {
    reached.open()
    await go.then(next)
  }
  const { tunnel, server } = createApp({}, (app) => app.use(TUNNEL, wait))
  const socket = new WebSocket(`ws://${await hostOf(attach(tunnel, server))}${TUNNEL}`).on('error', () => {})
  await reached
  socket.terminate()
  go.open()
  expect(await new Promise((resolve) => server.close(resolve))).toBeUndefined()
})

test('tunnels under paths each get their own upgrades, and only if they are attached', async () => {
  const app = new Hono()
  const tunnels = ['a', 'b', 'c'].map((name) => {
    const tunnel = xttps({ ...OPTIONS, app })
    onTestFinished(() => tunnel.close({ timeout: 0 }))
    app.use(`/${name}/*`, tunnel).get(`/${name}/name`, (c) => c.text(name))
    return tunnel
  })
  const host = await hostOf(attach(tunnels[0], attach(tunnels[1], createAdaptorServer({ fetch: app.fetch }))))
  const visit = (name: string) => call(`ws://${host}/${name}/name`, { path: `/${name}${TUNNEL}` })
  expect(await visit('b')).toBe('b')
  expect(await Promise.all(tunnels.map(async ({ sessions }) => (await sessions.list()).length))).toEqual([0, 1, 0])
  expect(await visit('a')).toBe('a')
  await expect(visit('c')).rejects.toThrow(/426/)
  await expect(visit('d')).rejects.toThrow(/404/)
})

test('a chosen path works, and so does an app that Express mounts', async () => {
  const chosen = createApp({ path: '/secure' })
  expect(await call(`ws://${await hostOf(attach(chosen.tunnel, chosen.server))}`, { path: '/secure' })).toBe(SERVED)
  const { app, tunnel } = createApp()
  const server = createServer(express().use('/api', getRequestListener(app.fetch)))
  expect(await call(`ws://${await hostOf(attach(tunnel, server))}`, { path: `/api${TUNNEL}` })).toBe(SERVED)
})

test.each([createHttpsServer, createSecureServer])('it works on a TLS server: %$', async (create) => {
  const { dir, remove } = scratchDirectory('tls')
  onTestFinished(remove)
  const [cert, key] = [makeTlsCertificate(dir), `${dir}/tls.key`].map((file) => readFileSync(file))
  const { app, tunnel } = createApp()
  const server = (create as typeof createSecureServer)({ cert, key, allowHTTP1: true }, getRequestListener(app.fetch))
  const host = await hostOf(attach(tunnel, server))
  const dial = tls.connect
  const spy = vi.spyOn(tls, 'connect').mockImplementation((options) => dial({ ...(options as object), ca: cert }))
  onTestFinished(() => spy.mockRestore())
  expect(await call(`https://${host}`, { carrier: 'auto' })).toBe(SERVED)
})

test('it serves protect, which still removes a listener that a public request adds', async () => {
  const warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
  onTestFinished(() => warned.mockRestore())
  function listener(request, response) {
    if (request.url === '/health') request.socket.server.on('upgrade', (_, socket) => socket.end('secret'))
    response.end(peerOf(request)?.subject)
  }
  const guarded = protect(listener, { ...OPTIONS, public: ['/health'] })
  onTestFinished(() => guarded.close({ timeout: 0 }))
  const server = createServer(guarded)
  const host = await hostOf(server)
  await fetch(`http://${host}/health`)
  attach(guarded, server)
  await fetch(`http://${host}/health`)
  expect(await ask(host, upgradeOf('/chat'))).toMatch(/^HTTP\/1.1 403/)
  expect(await call(`ws://${host}`)).toBe('alice')
  expect(warned).toHaveBeenCalledTimes(2)
})

describe('closing', () => {
  async function busy() {
    const [reached, go] = [gate(), gate()]
    const { app, tunnel, server } = createApp()
    app.post('/slow', (c) => {
      reached.open()
      return go.then(() => c.text('done'))
    })
    app.get('/room', (c) => acceptChannel(c, (channel) => channel.closed.then(() => {})))
    const host = await hostOf(attach(tunnel, server))
    const idle = await startClient().connect(`ws://${host}`)
    const channel = await startClient().channel(`ws://${host}/room`)
    const answer = startClient().fetch(`ws://${host}/slow`, { method: 'POST' })
    await reached
    return { tunnel, server, go, idle, channel, answer }
  }

  test.each(['server', 'tunnel'])('the %s ends idle connections, and waits for a running request', async (what) => {
    const { tunnel, server, go, idle, channel, answer } = await busy()
    const closed = vi.fn()
    if (what === 'server') server.close(closed)
    else void tunnel.close().then(closed)
    await Promise.all([idle.closed, channel.closed])
    expect(closed).not.toHaveBeenCalled()
    go.open()
    expect(await (await answer).text()).toBe('done')
    await until(() => expect(closed).toHaveBeenCalled())
    await until(async () => expect(await new Promise((end) => server.getConnections((_, count) => end(count)))).toBe(0))
  })

  test('the server lets no session begin on a connection that it had accepted before', async () => {
    const [reached, go] = [gate(), gate()]
    const wait = async (_, next) => {
      reached.open()
      await go.then(next)
    }
    const { tunnel, server } = createApp({}, (app) => app.use(TUNNEL, wait))
    const connecting = outcome(startClient().connect(`ws://${await hostOf(attach(tunnel, server))}`))
    await reached
    const closed = once(server.close(), 'close')
    await delay(50)
    go.open()
    expect(await connecting).toBe('rejected')
    await closed
  })

  test('all connections ends an upgrade that middleware is holding up', async () => {
    const [reached, never] = [gate(), gate()]
    const wait = async () => {
      reached.open()
      await never
    }
    const { tunnel, server } = createApp({}, (app) => app.use(TUNNEL, wait))
    const answer = ask(await hostOf(attach(tunnel, server)), upgradeOf(TUNNEL))
    await reached
    server.close().closeAllConnections()
    await once(server, 'close')
    expect(await answer).toBe('')
  })

  test('all connections cuts a request off, and the server can listen again', async () => {
    const { server, answer, go } = await busy()
    const ended = outcome(answer)
    server.close().closeAllConnections()
    await once(server, 'close')
    go.open()
    expect(await ended).toBe('rejected')
    expect(await call(`ws://${await hostOf(server)}`)).toBe(SERVED)
  })
})

test('ws is loaded by the first upgrade, and not before', async () => {
  const program = `
    import { createServer } from 'node:http'
    import { createRequire } from 'node:module'
    import { connect } from 'node:net'
    import { attach, protect } from 'xttps/node'
    import { createTestAuthority } from 'xttps/testing'
    const isLoaded = () => Object.keys(createRequire(import.meta.url).cache).some((file) => file.includes('/ws/lib/'))
    const { trust, issue } = await createTestAuthority()
    const guarded = protect(() => {}, { identity: await issue({ subject: 'api' }), trust })
    const server = attach(guarded, createServer(guarded))
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve))
    await fetch('http://127.0.0.1:' + server.address().port)
    console.log(isLoaded())
    await connect(server.address().port, '127.0.0.1').end(${JSON.stringify(upgradeOf(TUNNEL))}).toArray()
    server.close(() => console.log(isLoaded()))`
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', program])
  expect(stdout).toBe('false\ntrue\n')
})

test('a mistake is named', () => {
  const { app, tunnel, server } = createApp()
  expect(() => attach(server as never, tunnel as never)).toThrow(/first what xttps/)
  expect(() => attach(tunnel, app as never)).toThrow(/second a Node server/)
})
