// The budget bounds what is held, and gets back what an ended request held.
import { connect as dial } from 'node:net'
import { Hono } from 'hono'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { ABANDONED_FOR } from '../../../xttps/server/exchange.ts'
import { connect, gate, silenceErrors, startClient, streamOf } from '../../support/endpoints.ts'
import { MIB } from '../../support/limits.ts'
import { MEMORY_CARRIERS, memoryServer, outcome, until, urlOf } from '../../support/mocks/world.ts'
import { CARRIERS } from '../../support/serve.ts'

const file = new Uint8Array(2 * MIB)

describe.each(MEMORY_CARRIERS)('over %s', (scheme) => {
  test.each([
    ['a buffer', () => file],
    ['a stream of large chunks', () => streamOf(file)],
  ])('responses that come late, each %s, are reset once the unread ones fill the share', async (_, body) => {
    const errors = silenceErrors()
    const [all, count] = [gate(), 20]
    let waiting = 0
    const app = new Hono().get('/', async (c) => {
      if (++waiting === count) all.open()
      await all
      return c.body(body())
    })
    const client = memoryServer({ app, limits: { memory: 8 * MIB } }).client()
    const calls = Array.from({ length: count }, () => client.fetch(urlOf(scheme)))
    await Promise.allSettled(calls)
    const sizeOf = (call) =>
      call.then(async (response) => (await response.arrayBuffer()).byteLength).catch(({ code }) => code)
    const sizes = await Promise.all(calls.map(sizeOf))
    expect(new Set(sizes)).toEqual(new Set([file.length, 'OVERLOADED']))
    expect(sizes.filter((size) => size === file.length).length).toBeLessThanOrEqual(4)
    expect([await sizeOf(client.fetch(urlOf(scheme))), errors.mock.calls]).toEqual([file.length, []])
  })
})

test.each([
  ['a buffer', () => file],
  ['one chunk of a stream', () => streamOf(file)],
])('%s counts whole, however little of it is left to read', async (_, body) => {
  const app = new Hono().get('/', (c) => c.body(body()))
  const client = memoryServer({ app, limits: { memory: 32 * MIB } }).client({ limits: { window: MIB / 8 } })
  // A response that nobody can read any more is cancelled.
  const readers = []
  onTestFinished(() => Promise.all(readers.map((reader) => reader.cancel().catch(String))))
  async function readMost() {
    const reader = (await client.fetch(urlOf('xttps'))).body.getReader()
    readers.push(reader)
    for (let left = file.length; left > MIB / 2; ) left -= (await reader.read()).value.length
  }
  const outcomes = []
  for (let count = 0; count < 5; count++) outcomes.push(await outcome(readMost()))
  expect(outcomes).toEqual(['ok', 'ok', 'ok', 'ok', 'OVERLOADED'])
})

test.each([
  ['reads them', (socket) => socket.resume()],
  ['leaves', (socket) => socket.destroy()],
])('answers that wait on a pipelined connection count until their caller %s', async (_, end) => {
  const [all, first, count] = [gate(), gate(), 20]
  let [socket, arrived, answered] = [undefined, 0, 0]
  const routes = (app) =>
    app
      .get('/', (c) => c.text('ok'))
      .get('/late', async (c) => {
        await (++arrived === 1 ? first : all)
        answered++
        return c.body(file.subarray(0, 200_000))
      })
  async function pipelining(url, init) {
    if (!socket) return fetch(url, init)
    const head = `POST ${new URL(url).pathname} HTTP/1.1\r\nHost: ${new URL(url).host}\r\nContent-Length: ${init.body.length}`
    socket.write(Buffer.concat([Buffer.from(`${head}\r\n\r\n`), init.body]))
    return gate()
  }
  const choices = { server: { limits: { memory: 8 * MIB } }, client: { fetch: pipelining } }
  const { call, text, url } = await connect('http', routes, choices)
  const other = startClient()
  await Promise.all([text('/'), other.connect(url())])
  const connection = dial(Number(new URL(url()).port), '127.0.0.1')
  onTestFinished(() => connection.destroy())
  socket = connection
  const stop = new AbortController()
  onTestFinished(() => stop.abort())
  for (let sent = 0; sent < count; sent++) call('/late', { signal: stop.signal }).catch(String)
  await until(() => arrived === count)
  socket = undefined
  all.open()
  await until(() => answered === count - 1)
  expect(await outcome(other.fetch(url('/')))).toBe('OVERLOADED')
  first.open()
  end(connection)
  await until(async () => (await outcome(other.fetch(url('/')))) === 'ok')
})

describe.each(CARRIERS)('over %s, handlers that never answer', (scheme) => {
  async function polling(limits: object) {
    const signals = []
    const routes = (app) =>
      app.get('/', (c) => c.text('ok')).all('/poll', (c) => signals.push(c.req.raw.signal) && gate())
    const { url } = await connect(scheme, routes, { server: { limits } })
    async function abandon(client, count: number, init = {}) {
      await client.connect(url())
      const [stop, expected] = [new AbortController(), signals.length + count]
      const poll = () => client.fetch(url('/poll'), { ...init, signal: stop.signal }).catch(String)
      const polls = Array.from({ length: count }, poll)
      await until(() => signals.length === expected)
      stop.abort()
      await Promise.all(polls)
      await until(() => signals.every(({ aborted }) => aborted))
    }
    return { abandon, ask: (client) => outcome(client.fetch(url('/'))) }
  }

  test('hold nothing once their session is over', async () => {
    const { abandon, ask } = await polling({ memory: MIB })
    for (let round = 0; round < 4; round++) {
      const client = startClient()
      await abandon(client, 20)
      await client.close()
    }
    expect(await ask(startClient())).toBe('ok')
  })

  test('count against their session for a while, and then no longer', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'], shouldAdvanceTime: true })
    onTestFinished(() => vi.useRealTimers())
    const { abandon, ask } = await polling({ streams: 1 })
    const client = startClient()
    for (let count = 0; count < 4; count++) await abandon(client, 1)
    expect(await ask(client)).toBe('OVERLOADED')
    vi.advanceTimersByTime(ABANDONED_FOR)
    expect(await ask(client)).toBe('ok')
  })
})
