import { once } from 'node:events'
import { createServer, IncomingMessage, request, ServerResponse } from 'node:http'
import { type AddressInfo, connect } from 'node:net'
import { Readable, Writable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import express from 'express'
import Fastify from 'fastify'
import Koa from 'koa'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { type ProtectOptions, peerOf, protect } from 'xttps/node'
import {
  alice,
  api,
  bob,
  endless,
  gate,
  settled,
  silenceErrors,
  startClient,
  trust,
  until,
} from '../../support/endpoints.ts'

const OPTIONS = { identity: api, trust, pow: { min: 0 } }

async function listening(server, guarded) {
  await once(server.on('upgrade', guarded.upgrade).listen(0, '127.0.0.1'), 'listening')
  onTestFinished(async () => {
    await guarded.close({ timeout: 0 })
    server.close().closeAllConnections()
  })
  return `127.0.0.1:${(server.address() as AddressInfo).port}`
}

async function serve(listener, options: Partial<ProtectOptions> = {}) {
  const guarded = protect(listener, { ...OPTIONS, ...options })
  return Object.assign(guarded, { host: await listening(createServer(guarded), guarded) })
}

function ask(host: string, requests: string) {
  const socket = connect(Number(host.split(':')[1]), '127.0.0.1')
  socket.write(requests)
  return text(socket)
}

const seen = (incoming, protocol, address, body) => ({ by: peerOf(incoming)?.subject, protocol, address, body })
const FRAMEWORKS = {
  async Express(options) {
    const app = express().use(express.json())
    app.all('/:name', (q, s) =>
      s
        .cookie('a', '1')
        .cookie('b', '2')
        .json(seen(q, q.protocol, q.ip, q.body)),
    )
    return (await serve(app, options)).host
  },
  async Fastify(options) {
    let guarded: ReturnType<typeof protect>
    const serverFactory = (handler) => {
      guarded = protect(handler, { ...OPTIONS, ...options })
      return createServer(guarded)
    }
    const app = Fastify({ serverFactory })
    app.all('/:name', (q, s) => s.header('set-cookie', ['a=1', 'b=2']).send(seen(q, q.protocol, q.ip, q.body)))
    await app.ready()
    return listening(app.server, guarded)
  },
  async Koa(options) {
    const app = new Koa().use(async (c) => {
      c.set('set-cookie', ['a=1', 'b=2'])
      c.body = seen(c, c.protocol, c.ip, JSON.parse((await text(c.req)) || 'null'))
    })
    return (await serve(app.callback(), options)).host
  },
}

test.each(Object.keys(FRAMEWORKS))('%s serves each peer as itself, and strangers its public routes', async (name) => {
  const host = await FRAMEWORKS[name]({ public: ['/health'] })
  const init = { method: 'POST', body: '{"é":1}', headers: { 'content-type': 'application/json' } }
  const calls = [alice, bob].flatMap((identity) =>
    ['http', 'ws'].map(async (scheme) => {
      const response = await startClient({ identity }).fetch(`${scheme}://${host}/users`, init)
      expect(response.headers.getSetCookie().map((cookie) => cookie.slice(0, 3))).toEqual(['a=1', 'b=2'])
      const by = identity.certificate.subject
      expect(await response.json()).toEqual({ by, protocol: 'https', address: '127.0.0.1', body: { é: 1 } })
    }),
  )
  await Promise.all(calls)
  expect(await (await fetch(`http://${host}/users`)).json()).toMatchObject({ status: 403, code: 'PLAIN_REQUEST' })
  const open = await (await fetch(`http://${host}/health?a`, { headers: { 'x-peer-subject': 'alice' } })).json()
  expect([open.by, open.protocol]).toEqual([undefined, 'http'])
})

test('no spelling of a path leads from a public route to another', async () => {
  const { host } = await serve((_, response) => response.end(), { public: ['/health', '/assets/*'] })
  const statusOf = async (path: string) =>
    (await once(request(`http://${host}`, { path, agent: false }).end(), 'response'))[0].resume().statusCode
  for (const path of ['/health', '/assets/a/b.c.js?x=../']) expect(await statusOf(path)).toBe(200)
  const steps = ['..', '%2e%2E', '.%2e', 'a/..;', 'a%2f', 'a\\', 'a%5C', '%252e%252e'].map(
    (step) => `/assets/${step}/x`,
  )
  for (const path of ['/health/x', '/healthy', '/assets', '//health', '/x?/health', ...steps]) {
    expect(await statusOf(path), path).toBeOneOf([400, 403])
  }
})

test("a function, or plain: 'allow', leaves routes public, and the tunnel stays the tunnel", async () => {
  const listener = (incoming, response) => response.end(peerOf(incoming)?.subject ?? 'nobody')
  for (const options of [{ plain: 'allow' }, { public: () => true }] as const) {
    const url = `http://${(await serve(listener, options)).host}`
    expect([await (await fetch(url)).text(), await (await startClient().fetch(url)).text()]).toEqual([
      'nobody',
      'alice',
    ])
  }
  silenceErrors()
  for (const [answer, status] of [
    ['yes', 403],
    [Promise.resolve(true), 500],
  ]) {
    const { host } = await serve(listener, { public: () => answer })
    expect((await fetch(`http://${host}`)).status).toBe(status)
  }
})

test.each([[['/health']], [() => true]])('a request with a second reading is not public by %s', async (routes) => {
  const onRefusal = vi.fn()
  const { host } = await serve(({ headers }, response) => response.end(headers.host), { public: routes, onRefusal })
  const get = (lines: string) => ask(host, `GET /health HTTP/1.0\r\n${lines}\r\n`)
  expect(await get('Host: api.test\r\n')).toMatch(/ 200 .*api.test$/s)
  for (const lines of ['', 'Host:\r\n']) expect(await get(lines)).toMatch(/ 200 .*localhost$/s)
  expect(await get('Host: api.test/secret?\r\n')).toMatch(/ 403 .*PLAIN_REQUEST.*host header/s)
  expect(await get('X-Forwarded-Proto: http://api.test/secret?\r\n')).toMatch(/ 403 .*x-forwarded-proto/s)
  expect(await get('a:1\r\n'.repeat(1000))).toMatch(/ 403 .*too many headers/s)
  expect(await ask(host, 'GET /health/../secret HTTP/1.0\r\n\r\n')).toMatch(/ 403 .*segment/s)
  expect(onRefusal).toHaveBeenCalledTimes(4)
})

test('a fault on a public route is reported, and costs only its request', async () => {
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
  onTestFinished(() => logged.mockRestore())
  const bug = new Error('bug')
  const throws = (_, response?) => {
    response?.setHeader('content-encoding', 'gzip')
    throw bug
  }
  for (const fail of [throws, async (...given) => throws(...given)]) {
    for (const [listener, options] of [
      [fail, { public: ['/'] }],
      [fail, { plain: 'allow' }],
      [(_, response) => response.end(), { public: fail }],
    ]) {
      const response = await fetch(`http://${(await serve(listener, options)).host}`)
      expect([response.status, response.headers.has('content-encoding')]).toEqual([500, false])
      expect(logged.mock.calls.splice(0).map(([error]) => error.cause ?? error)).toContain(bug)
    }
  }
})

describe.each(['http', 'ws'])('over %s://, a listener', (scheme) => {
  const call = async (listener, init?: RequestInit) =>
    startClient().fetch(`${scheme}://${(await serve(listener)).host}/a/../b%20c?d`, init)

  test("gets Node's own objects, and its connection closes after it", async () => {
    const listener = vi.fn((_, response) => response.writeHead(299, 'Fine', { 'x-bytes': '\xe9' }).end())
    const response = await call(listener, { method: 'DELETE', body: 'x', headers: { 'x-bytes': '\xe9' } })
    expect([response.status, response.statusText, await response.text()]).toEqual([299, 'Fine', ''])
    const [incoming, outgoing] = listener.mock.calls[0]
    expect([incoming.constructor, outgoing.constructor]).toEqual([IncomingMessage, ServerResponse])
    expect(incoming).toMatchObject({ method: 'DELETE', url: '/b%20c?d', headers: { 'x-bytes': '\xe9' } })
    await until(() => expect(incoming.socket.destroyed).toBe(true))
  })

  test("writes at its reader's pace, and learns when the reader leaves", async () => {
    const source = endless()
    const closed = gate<boolean>()
    const response = await call((_, outgoing) => {
      Readable.fromWeb(source.stream).pipe(outgoing)
      outgoing.on('close', () => closed.open(outgoing.writableFinished))
    })
    expect(await settled(() => source.produced)).toBeLessThan(32_000_000)
    await response.body.cancel()
    expect(await closed).toBe(false)
  })

  test('holds an upload back until it reads, and sees it abort', async () => {
    const source = endless()
    const arrived = gate<IncomingMessage>()
    const controller = new AbortController()
    const calling = call(arrived.open, { method: 'PUT', body: source.stream, signal: controller.signal })
    const incoming = await arrived
    expect(await settled(() => source.produced)).toBeLessThan(32_000_000)
    controller.abort()
    await expect(calling).rejects.toBe(controller.signal.reason)
    await expect(text(incoming)).rejects.toMatchObject({ code: 'ECONNRESET' })
  })

  test('that fails costs its own request, and a part never passes for the whole', async () => {
    silenceErrors()
    expect((await call(() => Promise.reject(new Error('bug')))).status).toBe(500)
    await expect(call((incoming) => incoming.destroy(), { method: 'POST' })).rejects.toMatchObject({
      code: 'STREAM_RESET',
      mayHaveExecuted: true,
    })
    const broken = call((_, response) => response.write('part', () => response.destroy()))
    await expect(broken.then((response) => response.text())).rejects.toMatchObject({ code: 'STREAM_RESET' })
  })

  test('that switches protocols, or stops short of its stated length, fails and does not hang', async () => {
    silenceErrors()
    const switched = call((_, response) => response.writeHead(101, { connection: 'upgrade', upgrade: 'x' }).end())
    await expect(switched).rejects.toMatchObject({ code: 'STREAM_RESET', mayHaveExecuted: true })
    const short = call((_, response) => response.writeHead(200, { 'content-length': 5 }).end('a'))
    await expect(short.then((response) => response.text())).rejects.toMatchObject({ code: 'STREAM_RESET' })
  })

  test.each([5, 300_000])('is heard if it answers with %i bytes and destroys the request', async (size) => {
    function listener(incoming, response) {
      response.writeHead(413).write('x')
      response.end('x'.repeat(size - 1))
      incoming.destroy()
    }
    const response = await call(listener, { method: 'POST', body: 'x' })
    expect([response.status, (await response.text()).length]).toEqual([413, size])
  })

  test.each([
    [/status 700/, (response) => response.writeHead(700).end()],
    [/longer than its Content-Length/, (response) => response.writeHead(200, { 'content-length': 3 }).end('Zoë')],
    [/Parse Error/, (response) => response.socket.end('no HTTP')],
  ])('whose response cannot be sent finds %s in the log', async (cause, answer) => {
    const logged = vi.spyOn(console, 'error').mockImplementation(() => {})
    onTestFinished(() => logged.mockRestore())
    const calling = call((_, response) => answer(response)).then((response) => response.text())
    await expect(calling).rejects.toMatchObject({ code: 'STREAM_RESET' })
    expect(logged.mock.calls[0][0].message).toMatch(cause)
  })

  test('knows its peer after a pipeline has failed, and after the connection has closed', async () => {
    const arrived = gate<IncomingMessage>()
    async function listener(incoming, response) {
      const full = new Writable({ write: (_, __, done) => done(new Error('full')) })
      incoming.socket.once('close', () => arrived.open(incoming))
      await pipeline(incoming, full).catch(() => response.end())
    }
    await call(listener, { method: 'PUT', body: new Uint8Array(300_000) })
    const incoming = await arrived
    expect(incoming.socket).toBeNull()
    // As Fastify's request and Koa's context hold it.
    const holders = [incoming, { raw: incoming, socket: null }, { req: incoming, socket: null }]
    expect(holders.map((holder) => peerOf(holder)?.subject)).toEqual(['alice', 'alice', 'alice'])
  })

  test('loses no header of many, in either direction', async () => {
    const headers = Array.from({ length: 1100 }, (_, index) => [`h${index}`, '1'])
    const response = await call((incoming, outgoing) => outgoing.writeHead(204, incoming.headers).end(), { headers })
    expect([...response.headers.keys()].filter((name) => /^h\d/.test(name))).toHaveLength(1100)
  })

  test('can time its request out', async () => {
    const response = await call((_, outgoing) => outgoing.setTimeout(10, () => outgoing.writeHead(504).end()))
    expect(response.status).toBe(504)
  })
})

test('ending a session ends its responses, and other upgrades are refused', async () => {
  const closed = gate()
  const guarded = await serve((_, response) => response.on('close', closed.open).write('begun'))
  const response = await startClient().fetch(`ws://${guarded.host}`)
  await guarded.sessions.terminate((await guarded.sessions.list())[0].id)
  await Promise.all([closed, expect(response.text()).rejects.toMatchObject({ code: 'SESSION_CLOSED' })])
  const socket = connect(Number(guarded.host.split(':')[1]), '127.0.0.1')
  socket.write('GET /chat HTTP/1.1\r\nHost: x\r\nConnection: upgrade, close\r\nUpgrade: websocket\r\n\r\n')
  expect(await text(socket)).toMatch(/^HTTP\/1.1 403/)
})

test('a channel does not reach the listener', async () => {
  const listener = vi.fn()
  await expect(startClient().channel(`ws://${(await serve(listener)).host}`)).rejects.toMatchObject({ code: 'REFUSED' })
  expect(listener).not.toHaveBeenCalled()
})

describe('an upgrade listener', () => {
  const UPGRADE = 'GET /chat HTTP/1.1\r\nHost: x\r\nConnection: upgrade, close\r\nUpgrade: websocket\r\n\r\n'
  const secret = (_, socket) => socket.end('secret')

  test.each(['at once', 'later'])('that a public request adds %s, as Next.js does, is removed', async (when) => {
    const warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
    onTestFinished(() => warned.mockRestore())
    async function listener({ socket }, response) {
      if (when === 'later') await new Promise(setImmediate)
      socket.server.on('upgrade', secret)
      setImmediate(() => response.end())
    }
    const { host } = await serve(listener, { public: ['/health'] })
    if (when === 'later') await fetch(`http://${host}/health`)
    const before = when === 'later' ? '' : 'GET /health HTTP/1.1\r\nHost: x\r\n\r\n'
    expect(await ask(host, before + UPGRADE)).toMatch(/^HTTP\/1.1 403/m)
    expect(warned).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('Next.js'))
  })

  test("that the server had before stays, and so does the tunnel's, whenever it comes", async () => {
    const guarded = protect((_, response) => response.end('ok'), { ...OPTIONS, public: ['/health'] })
    const server = createServer(guarded).on('upgrade', secret)
    const host = await listening(server, guarded)
    server.off('upgrade', guarded.upgrade)
    await fetch(`http://${host}/health`)
    server.on('upgrade', guarded.upgrade)
    expect(await ask(host, UPGRADE)).toBe('secret')
    server.off('upgrade', secret)
    expect(await (await startClient().fetch(`ws://${host}`)).text()).toBe('ok')
  })
})

test.each([
  [() => protect(new Koa() as never, OPTIONS), /callback/],
  [() => protect(() => {}, { ...OPTIONS, publik: [] } as never), /no option "publik"/],
  [() => protect(() => {}, { ...OPTIONS, app: {} } as never), /no option "app"/],
  [() => protect(() => {}, { ...OPTIONS, public: ['/assets*'] }), /public takes/],
  [() => protect(() => {}, { ...OPTIONS, public: [undefined] }), /public takes/],
  [() => protect(() => {}, { ...OPTIONS, public: [['/health']] }), /public takes/],
  [() => peerOf(new Request('https://localhost/') as never), /getPeer/],
])('a mistake is named: %$', (act, message) => {
  expect(act).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) }))
})
