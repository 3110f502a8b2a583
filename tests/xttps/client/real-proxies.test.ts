// What proxies and gateways do to the HTTP carrier: they buffer, replace pages, want headers, and move.
import dns from 'node:dns'
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { Hono } from 'hono'
import { expect, onTestFinished, test, vi } from 'vitest'
import { getExchange } from 'xttps'
import { concat } from '../../../crypto-core/bytes.ts'
import { gate, servePlain, startClient, startServer } from '../../support/endpoints.ts'
import { each } from '../../support/mocks/alter.ts'
import { body, request as head } from '../../support/mocks/frames.ts'
import { sealExchange, shake } from '../../support/mocks/mock-client.ts'
import { bytesOf, memoryServer, outcome, stopClock, urlOf } from '../../support/mocks/world.ts'

const ORIGIN = urlOf('http')

test('an upload that a proxy holds back survives more requests than the replay window has', async () => {
  const server = memoryServer()
  const client = server.client({ fetch: async (_, init) => server.outer(await bytesOf(new Response(init.body))) })
  await client.connect(ORIGIN)
  const rest = gate()
  const slow = new ReadableStream({ pull: (out) => rest.then(() => out.close()) })
  const upload = outcome(client.fetch(`${ORIGIN}upload`, { method: 'POST', body: slow }))
  for (let round = 0; round < 42; round++) await Promise.all(Array.from({ length: 100 }, () => client.fetch(ORIGIN)))
  rest.open()
  expect([await upload, server.ran.filter((line) => line === 'POST /upload').length]).toEqual(['ok', 1])
})

test('an upload that is held for longer than the tolerance is sent once, and its error names the settings', async () => {
  const server = memoryServer()
  const advance = stopClock()
  let uploads = 0
  async function fetch(_, init) {
    const whole = await bytesOf(new Response(init.body))
    if (whole.length > 100_000 && ++uploads) advance(61_000)
    return server.outer(whole)
  }
  const failure = await server
    .client({ fetch })
    .fetch(ORIGIN, { method: 'POST', body: new Uint8Array(1e6) })
    .catch((error) => error)
  expect([failure.code, failure.mayHaveExecuted, uploads, server.ran]).toEqual(['REQUEST_STALE', false, 1, []])
  expect(failure.message).toMatch(/proxy_request_buffering.*limits.timestampTolerance/)
})

test('an upload that is stale because the date jumped is sent again, and no proxy is blamed', async () => {
  const server = memoryServer()
  vi.useFakeTimers({ toFake: ['Date'] })
  onTestFinished(() => void vi.useRealTimers())
  let uploads = 0
  async function fetch(_, init) {
    const whole = await bytesOf(new Response(init.body))
    if (whole.length > 100_000 && uploads++ === 0) vi.setSystemTime(Date.now() + 61_000)
    return server.outer(whole)
  }
  const sending = server.client({ fetch }).fetch(ORIGIN, { method: 'POST', body: new Uint8Array(1e6) })
  expect([await outcome(sending), uploads, server.ran.length]).toEqual(['ok', 2, 1])
})

test.each([200, 302, 400, 502])('a client recovers from a restart that a page with status %i hides', async (status) => {
  let server = memoryServer()
  async function fetch(_, init) {
    const answer = await server.outer(init.body)
    return answer.ok ? answer : new Response('Sorry', { status })
  }
  const client = server.client({ fetch, pingAfter: Infinity })
  const restartThen = async (...methods: string[]) => {
    await client.connect(ORIGIN)
    server = memoryServer()
    const outcomes = []
    for (const method of methods)
      outcomes.push(
        await client.fetch(ORIGIN, { method }).then(
          () => 'ok',
          (error) => error.mayHaveExecuted,
        ),
      )
    return outcomes
  }
  expect([await restartThen('GET'), await restartThen('POST', 'POST')]).toEqual([['ok'], [true, 'ok']])
})

test("a proxy's own refusal of one request is not sent again, and costs no session", async () => {
  const server = memoryServer()
  let refusals = 0
  const client = server.client({
    fetch: (_, init) => (refusals-- > 0 ? new Response('', { status: 413 }) : server.outer(init.body)),
  })
  const { id } = await client.connect(ORIGIN)
  refusals = 1
  await expect(client.fetch(ORIGIN)).rejects.toThrow(/413.*client_max_body_size/)
  expect([server.ran, (await client.connect(ORIGIN)).id]).toEqual([[], id])
})

test.each(['the built-in client', 'an outer fetch'])('%s says what it accepts, and who it is', async (which) => {
  const server = memoryServer()
  const seen = new Set()
  const gateway = new Hono().use(async (c) => {
    seen.add(`${c.req.header('accept')} ${c.req.header('user-agent')}`)
    return server.outer(await bytesOf(c.req.raw))
  })
  await server.client({ fetch: which === 'an outer fetch' ? fetch : undefined }).fetch(await servePlain(gateway))
  expect([...seen]).toEqual(['application/octet-stream xttps'])
})

test.each(['the built-in client', 'an outer fetch'])("with %s, a POST takes its ping's connection", async (which) => {
  const server = memoryServer()
  const ports = []
  const gateway = new Hono().use(async (c) => {
    ports.push(c.env.incoming.socket.remotePort)
    return server.outer(await bytesOf(c.req.raw))
  })
  const origin = await servePlain(gateway)
  const client = server.client({ fetch: which === 'an outer fetch' ? fetch : undefined, pingAfter: 1 })
  await client.connect(origin)
  await new Promise((resolve) => setTimeout(resolve, 5))
  await client.fetch(origin, { method: 'POST' })
  expect([ports.length, new Set(ports).size]).toEqual([4, 1])
})

test('each new session looks its host up anew, however busy the client is', async () => {
  const server = await startServer((app) => app.get('/', (c) => c.text('ok')))
  const lookup = vi
    .spyOn(dns, 'lookup')
    .mockImplementation((_, options, done) =>
      done(null, options.all ? [{ address: '127.0.0.1', family: 4 }] : '127.0.0.1', 4),
    )
  onTestFinished(() => lookup.mockRestore())
  const client = startClient()
  const call = () => client.fetch(`http://localhost:${server.ports.http}/`)
  await Promise.all(Array.from({ length: 8 }, call))
  await server.tunnel.sessions.terminate(getExchange(await call()).session.id)
  lookup.mockClear()
  expect([await (await call()).text(), lookup.mock.calls.length > 0]).toEqual(['ok', true])
})

test.each([
  ['that arrives is drained, and its connection serves the next client', true, 'keep-alive'],
  ['that stalls is answered, and its connection is announced as closing', false, 'close'],
])('the unread rest of an upload %s', async (_, arrives, connection) => {
  const server = memoryServer()
  const origin = await servePlain(server.app)
  const records = [head({ end: false }), ...Array.from({ length: 40 }, (_, at) => body(50_000, at === 39))]
  const { messages, read } = sealExchange(await shake(server.post), 0, ...records)
  const whole = concat(...messages)
  const agent = new Agent({ keepAlive: true })
  onTestFinished(() => agent.destroy())
  const outgoing = request(`${origin}/.well-known/xttps`, {
    method: 'POST',
    agent,
    headers: { 'content-length': whole.length },
  })
  const written = new Promise((resolve) =>
    outgoing.on('error', resolve).write(arrives ? whole : whole.subarray(0, 1e6), resolve),
  )
  const [response] = await once(outgoing, 'response')
  expect([read(Buffer.concat(await response.toArray())), response.headers.connection]).toEqual(['200', connection])
  expect(await written).toBeFalsy()
})

test.each([
  ['GET', 'ok', 2],
  ['POST', 'TIMEOUT', 1],
])('on a connection that stops answering pings, a %s ends as %s', async (method, expected, runs) => {
  const server = memoryServer()
  let links = 0
  const silentAfterVerdict = each('server', 'RECORD', () => [])
  const connect = () => server.link(links++ === 0 ? silentAfterVerdict : undefined)
  const client = server.client({ connect, limits: { handshakeTimeout: 700, idleTimeout: 1500 } })
  expect([await outcome(client.fetch(urlOf('xttps'), { method })), server.ran.length]).toEqual([expected, runs])
})
