// What the server checks before each request, and when it may say that a request did not run.
import { Hono } from 'hono'
import { describe, expect, test } from 'vitest'
import { parseAccess } from 'xttps'
import { getPeer, xttps } from 'xttps/hono'
import { concat } from '../../../crypto-core/bytes.ts'
import { parseTrust } from '../../../xssl/trust/trust.ts'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { flipped } from '../../support/mocks/alter.ts'
import { body, control, request, response } from '../../support/mocks/frames.ts'
import { httpSession, linkSession, sealExchange, shake } from '../../support/mocks/mock-client.ts'
import {
  alice,
  api,
  bytesOf,
  ca,
  FULL,
  MEMORY_CARRIERS,
  memoryServer,
  outcome,
  stopClock,
  trust,
  until,
  urlOf,
} from '../../support/mocks/world.ts'
import { createRoot } from '../../support/pki.ts'
import { LOOPBACK } from '../../support/serve.ts'

const strangers = await createRoot()

/** A store that answers late, as one on a network does, and fails in the methods that `broken` names. */
function distantStore(broken: string[] = []) {
  const store = new MemoryStore()
  return new Proxy(store, {
    get(_, name: string) {
      if (typeof store[name] !== 'function') return store[name]
      return async (...inputs: unknown[]) => {
        await new Promise(setImmediate)
        if (broken.includes(name)) throw new Error('redis://:password@store.internal refused')
        return store[name](...inputs)
      }
    },
  })
}

describe('over HTTP', () => {
  test('a request sent to three instances at once runs once, and only that one answers with keys', async () => {
    const store = distantStore()
    const servers = [memoryServer({ store }), memoryServer({ store }), memoryServer({ store })]
    const { messages, read } = sealExchange(await shake(servers[0].post), 0, request())
    const answers = await Promise.all(servers.map(async ({ post }) => read(await post(...messages))))
    expect(answers.sort()).toEqual(['200', 'alert REPLAYED', 'alert REPLAYED'])
    expect(servers.flatMap(({ ran }) => ran)).toEqual(['POST /'])
  })

  test('a request that was refused as not run can never run later', async () => {
    const advance = stopClock()
    const server = memoryServer()
    const { messages, read } = sealExchange(await shake(server.post), 0, request({ timestamp: Date.now() + 61_000 }))
    expect(read(await server.post(...messages))).toBe('close REQUEST_STALE after 0')
    advance(61_000)
    expect([read(await server.post(...messages)), server.ran]).toEqual(['alert REPLAYED', []])
  })

  test.each([
    ['nothing', [new Uint8Array(1)], 'PROTOCOL_VIOLATION'],
    ['a body', [body(1, true)], 'PROTOCOL_VIOLATION'],
    ['a response', [response()], 'PROTOCOL_VIOLATION'],
    ['a request on another stream', [request({}, 2)], 'PROTOCOL_VIOLATION'],
    ['a channel', [request({ channel: true, method: 'GET' })], 'PROTOCOL_VIOLATION'],
    ['two requests', [concat(request({ end: false }), request())], 'PROTOCOL_VIOLATION'],
    ['a body on another stream', [request({ end: false }), body(1, true, 2)], 'PROTOCOL_VIOLATION'],
    ['a body after its end', [concat(request(), body(1, true))], 'PROTOCOL_VIOLATION'],
    ['a record after the end', [request(), body(1, true)], 'MALFORMED'],
    ['a body without an end', [request({ end: false }), body(1, false)], 'TRUNCATED'],
  ])('an exchange of %s runs nothing', async (_, records, code) => {
    const server = memoryServer({ limits: { timestampTolerance: 86_400_000 } })
    expect([await (await httpSession(server)).exchange(0, records), server.ran]).toEqual([`reset ${code}`, []])
  })

  test.each([
    ['cut', () => [], 'TRUNCATED'],
    ['altered', (last: Uint8Array) => [flipped(last, 40)], 'RECORD_INVALID'],
  ])('a streamed upload that is %s fails in its route, and says that it may have run', async (_, change, code) => {
    const server = memoryServer()
    const records = [request({ end: false, path: '/echo' }), body(5, false), body(5, true)]
    const { messages, read } = sealExchange(await shake(server.post), 0, ...records)
    async function* slowly() {
      yield* messages.slice(0, -1)
      await until(() => server.ran.length > 0)
      yield* change(messages[3])
    }
    const answer = await server.outer(ReadableStream.from(slowly()))
    expect([read(await bytesOf(answer)), server.ran]).toEqual([`reset ${code}, may have run`, ['POST /echo']])
  })

  test('a request that is running when its session ends is not reported as unrun', async () => {
    const server = memoryServer()
    const answer = (await httpSession(server)).exchange(0, request({ path: '/wait' }))
    await until(() => server.signals.length > 0)
    await server.tunnel.sessions.terminate((await server.tunnel.sessions.list())[0].id)
    expect([await answer, server.signals[0].aborted]).toEqual(['close SESSION_CLOSED after 1', true])
  })

  test('only an authenticated close ends a session', async () => {
    const server = memoryServer()
    const { keys, exchange } = await httpSession(server)
    const forged = sealExchange({ ...keys, secret: new Uint8Array(32) }, 1_000_000, control('close'))
    expect(forged.read(await server.post(...forged.messages))).toBe('alert RECORD_INVALID')
    expect(await exchange(0, control('ping'))).toBe('pong')
    expect(await exchange(1, control('close'))).toBe('close SESSION_CLOSED after 0')
    expect(await exchange(2, request())).toBe('alert SESSION_LOST')
  })

  test("a connection's session cannot be used, or ended, through the tunnel", async () => {
    const server = memoryServer()
    const connection = await linkSession(server)
    for (const secret of [connection.keys.secret, new Uint8Array(32)]) {
      const { messages, read } = sealExchange({ ...connection.keys, secret }, 0, request())
      expect(read(await server.post(...messages))).toBe('alert SESSION_LOST')
    }
    expect([await connection.send(control('ping')).answer(), server.ran]).toEqual(['pong', []])
  })

  test('a session terminated on one instance ends on the others, running requests too', async () => {
    const store = distantStore()
    const [here, there, idle] = [memoryServer({ store }), memoryServer({ store }), memoryServer({ store })]
    const { exchange } = await httpSession(here)
    expect(await exchange(0, control('ping'), idle)).toBe('pong')
    const running = exchange(1, request({ path: '/wait' }), there)
    await until(() => there.signals.length > 0)
    expect(await here.tunnel.sessions.terminate((await here.tunnel.sessions.list())[0].id)).toBe(true)
    expect([await exchange(2, request(), idle), idle.ran]).toEqual(['alert SESSION_LOST', []])
    expect(await running).toBe('close SESSION_CLOSED after 1')
  })

  test.each([
    [
      'other names',
      async () => ({ identity: await ca.issue({ subject: 'b', dns: ['localhost', 'b.test'] }) }),
      'SESSION_EXPIRED',
    ],
    ['another trust', async () => ({ trust: strangers.trust }), 'CERT_UNTRUSTED'],
    ['other origins', async () => ({ origins: ['https://localhost'] }), 'ORIGIN_MISMATCH'],
  ])('a stored session is refused by an endpoint with %s', async (_, options, code) => {
    const store = new MemoryStore()
    const { exchange } = await httpSession(memoryServer({ store }))
    const other = memoryServer({ store, ...(await options()) })
    expect([await exchange(0, request(), other), other.ran]).toEqual([`close ${code} after 0`, []])
    expect([await other.tunnel.sessions.list(), await exchange(1, request())]).toEqual([[], '200'])
  })

  const gone = () => Promise.reject(new Error('gone'))
  const knownPeers = () => ({ get: () => undefined, add: gone })
  const firstUse = parseTrust({ version: 1, pins: { first_use: 'peers' } }, { knownPeers })
  test.each([
    ['its trust provider', { trust: gone }, 'INTERNAL'],
    ['its identity provider', { identity: gone }, 'INTERNAL'],
    ['a store of its trust', { trust: firstUse }, 'STORE_UNAVAILABLE'],
  ])('a stored session is not left out of the list in silence while %s fails', async (_, options, code) => {
    const store = new MemoryStore()
    await httpSession(memoryServer({ store }))
    const { tunnel } = memoryServer({ store, onWarning() {}, ...options })
    await expect(tunnel.sessions.list()).rejects.toMatchObject({ code })
    await tunnel.close()
    expect(await tunnel.sessions.list()).toEqual([])
  })

  test('a stored session does not pass between two peers that have no host names', async () => {
    const store = new MemoryStore()
    const peerCalled = async (subject: string) =>
      memoryServer({ store, anyHost: true, identity: await ca.issue({ subject }) })
    const { exchange } = await httpSession(await peerCalled('bob'))
    expect(await exchange(0, request(), await peerCalled('carol'))).toBe('close SESSION_EXPIRED after 0')
    expect(await exchange(1, request(), await peerCalled('bob'))).toBe('200')
  })

  test('a stored session without a certificate is refused where one is needed', async () => {
    const store = new MemoryStore()
    const { exchange } = await httpSession(memoryServer({ store, clientAuth: 'optional' }), { identity: null })
    expect(await exchange(0, request(), memoryServer({ store }))).toBe('close CERT_REQUIRED after 0')
  })

  test('a session past its life is neither taken up nor listed by another instance', async () => {
    const advance = stopClock()
    const store = new MemoryStore()
    const { exchange } = await httpSession(memoryServer({ store, limits: { sessionLifetime: 1000 } }))
    advance(1001)
    const other = memoryServer({ store })
    expect([await other.tunnel.sessions.list(), await exchange(0, request(), other)]).toEqual([
      [],
      'close SESSION_EXPIRED after 0',
    ])
  })

  test('a peer that is no longer accepted cannot hold its place in the store by asking again', async () => {
    const advance = stopClock()
    const store = new MemoryStore()
    const { exchange } = await httpSession(memoryServer({ store, limits: { sessionLifetime: 1000 } }))
    const stricter = memoryServer({ store, trust: strangers.trust })
    expect([await exchange(0, request(), stricter), store.listSessions().length]).toEqual([
      'close CERT_UNTRUSTED after 0',
      1,
    ])
    advance(1001)
    expect([await exchange(1, request(), stricter), store.listSessions().length]).toEqual([
      'close CERT_UNTRUSTED after 0',
      0,
    ])
  })

  test.each(['spendChallenge', 'putPending', 'getPending', 'takePending', 'createSession', 'getSession', 'admit'])(
    'a store that fails in %s fails the request, discreetly, until it is back',
    async (method) => {
      const broken = [method]
      const store = distantStore(broken)
      const [first, second] = [memoryServer({ ...FULL, store }), memoryServer({ store })]
      const fetch = (_: string, { body }: RequestInit) => (body[1] === 0x11 ? second : first).outer(body as Uint8Array)
      const client = first.client({ fetch })
      const told = { code: 'STORE_UNAVAILABLE', message: expect.not.stringContaining('password') }
      await expect(client.fetch(urlOf('http'))).rejects.toMatchObject(told)
      expect([second.ran, [...first.refused, ...second.refused][0].message]).toEqual([
        [],
        expect.stringContaining('store.internal'),
      ])
      broken.length = 0
      expect(await outcome(client.fetch(urlOf('http')))).toBe('ok')
    },
  )
})

describe.each(MEMORY_CARRIERS)('over %s', (scheme) => {
  const post = { method: 'POST' }

  test('the first request after a change of trust has only the roles that are left', async () => {
    const advance = stopClock()
    const pinned = (roles: string[]) =>
      parseTrust({ version: 1, pins: { allow: [{ identity_hash: alice.certificate.identity_hash, roles }] } })
    let current = pinned(['admin'])
    const client = memoryServer({ trust: () => current }).client()
    const roles = async () => (await (await client.fetch(urlOf(scheme, '/who'))).json()).roles
    expect(await roles()).toEqual(['admin'])
    current = pinned([])
    advance(1000)
    expect(await roles()).toEqual([])
  })

  test('a second after a change of access, a live session meets the new rules', async () => {
    const advance = stopClock()
    const allowing = (role) => parseAccess({ version: 1, rules: [{ name: 'all', who: { role }, allow: ['GET /*'] }] })
    let current = allowing('admin')
    const client = memoryServer({ access: () => current }).client()
    const status = async () => (await client.fetch(urlOf(scheme, '/who'))).status
    expect(await status()).toBe(200)
    current = allowing('auditor')
    advance(1000)
    expect(await status()).toBe(403)
  })

  test.each([
    ['its trust no longer covers the client', () => strangers.trust, 'CERT_UNTRUSTED'],
    ['its trust cannot be read', () => Promise.reject(new Error('gone')), 'INTERNAL'],
  ])('a live session takes no request once %s', async (_, later, code) => {
    const advance = stopClock()
    let provider = () => trust
    const server = memoryServer({ trust: () => provider() })
    const client = server.client({ pingAfter: Infinity })
    await client.connect(urlOf(scheme))
    provider = later
    advance(1000)
    await expect(client.fetch(urlOf(scheme), post)).rejects.toMatchObject({ code, mayHaveExecuted: false })
    expect(server.ran).toEqual([])
  })

  test('a running stream ends when trust in its client is withdrawn', async () => {
    const advance = stopClock()
    let current = trust
    const response = await memoryServer({ trust: () => current })
      .client()
      .fetch(urlOf(scheme, '/endless'))
    current = strangers.trust
    advance(1000)
    await expect(response.arrayBuffer()).rejects.toMatchObject({ code: 'CERT_UNTRUSTED', mayHaveExecuted: true })
  })

  test.each(['client', 'server'])("no request runs once the %s's certificate has expired", async (whose) => {
    const advance = stopClock()
    const identity = await ca.issue({ ...LOOPBACK, validFor: 10_000 })
    const server = memoryServer({ identity: whose === 'server' ? identity : api })
    const quirks = { identity: whose === 'client' ? identity : alice }
    const session = await (scheme === 'http' ? httpSession : linkSession)(server, quirks)
    advance(12_000)
    const answer = 'exchange' in session ? session.exchange(0, request()) : session.send(request()).answer()
    expect([await answer, server.ran]).toEqual(['close CERT_EXPIRED after 0', []])
  })

  test('a server that is shutting down runs no new request', async () => {
    const server = memoryServer()
    const session = await (scheme === 'http' ? httpSession : linkSession)(server)
    const send = (path: string, number: number) =>
      'exchange' in session
        ? session.exchange(number, request({ path }))
        : session.send(request({ path }, number)).answer()
    if ('exchange' in session) void send('/wait', 1)
    else session.send(request({ path: '/wait' }))
    await until(() => server.ran.length > 0)
    void server.tunnel.close()
    expect([await send('/', 2), server.ran]).toEqual([
      expect.stringMatching(/SESSION_CLOSED( after 0)?$/),
      ['POST /wait'],
    ])
    server.gate.open()
  })

  test('a mounted app holds the client to its own trust as well', async () => {
    const answerUnder = async (options: object, identity: object | undefined) => {
      const app = new Hono()
      const inner = xttps({ app, identity: api, trust, ...options })
      app.use(inner).get('/', (c) => c.text(`roles ${getPeer(c).roles}`))
      const client = memoryServer({ app, clientAuth: 'optional' }).client({ identity })
      return (await client.fetch(urlOf(scheme))).text().finally(() => inner.close())
    }
    const pinned = parseTrust({ version: 1, pins: { allow: [{ identity_hash: alice.certificate.identity_hash }] } })
    expect(await answerUnder({}, alice)).toBe('roles admin')
    expect(await answerUnder({ trust: pinned }, alice)).toBe('roles ')
    expect(await answerUnder({ trust: strangers.trust }, alice)).toContain('CERT_UNTRUSTED')
    expect(await answerUnder({}, undefined)).toContain('CERT_REQUIRED')
    const unreachable = await (await ca.intermediate({ url: 'http://127.0.0.1/' })).issue()
    const failing = (softFail: boolean) => ({ softFail, fetch: () => Promise.reject(new Error('down')) })
    const app = new Hono()
    app.use(xttps({ app, identity: api, trust, revocation: failing(false) })).get('/', (c) => c.text('ran'))
    const lenient = memoryServer({ app, revocation: failing(true) }).client({ identity: unreachable })
    expect(await (await lenient.fetch(urlOf(scheme))).text()).toContain('REVOCATION_UNAVAILABLE')
  })
})

test('on a connection, a request that was admitted after a wait is not reported as unrun', async () => {
  const advance = stopClock()
  const server = memoryServer({ trust: async () => trust })
  const connection = await linkSession(server)
  advance(1000)
  connection.send(request({ path: '/wait' }))
  await until(() => server.ran.length > 0)
  await server.tunnel.close({ timeout: 0 })
  expect(await connection.answer()).toBe('close SESSION_CLOSED after 1')
})

test('on a connection, a request that is reset while it waits for admission never runs', async () => {
  const advance = stopClock()
  const server = memoryServer({ trust: async () => trust })
  const connection = await linkSession(server)
  advance(1000)
  connection.send(request({ path: '/first' }), control('reset', { stream: 1 }), request({ path: '/second' }, 2))
  expect([await connection.answer(), server.ran]).toEqual(['200', ['POST /second']])
})

describe('what a route sees', () => {
  async function seen(head: object, ...more: Uint8Array[]) {
    const connection = (await linkSession(memoryServer())).send(request(head), ...more)
    await connection.next()
    return new TextDecoder().decode((await connection.next()).bytes)
  }

  test('is the dialled host, whatever the path and the headers say', async () => {
    const headers = ['host', 'bank.test', 'transfer-encoding', 'chunked', 'upgrade', 'websocket', 'x-own', '1']
    for (const path of ['/headers', '/a/../headers', '/a/%2e%2e/headers', '/a\\..\\headers']) {
      const url = 'https://localhost:8443/headers'
      expect(JSON.parse(await seen({ method: 'GET', path, headers }))).toEqual({
        host: 'localhost:8443',
        'x-own': '1',
        url,
      })
    }
  })

  test.each(['4', '6', '-5', '5, 5', '0x5', '5e0', ''])('is no body of 5 bytes that claims %j', async (length) => {
    const head = { path: '/echo', end: false, headers: ['content-length', length] }
    expect(await seen(head, body(5, true))).toBe('PROTOCOL_VIOLATION')
  })
})
