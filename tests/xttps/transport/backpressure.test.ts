// Whoever is slow, or never reads, cannot make the server hold more and more.
import { Hono } from 'hono'
import { expect, test, vi } from 'vitest'
import { concat } from '../../../crypto-core/bytes.ts'
import { deferred } from '../../../xssl/runtime/async.ts'
import { MessageType } from '../../../xttps/protocol/wire/message.ts'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { flipped } from '../../support/mocks/alter.ts'
import { body, control, messagesOver, request } from '../../support/mocks/frames.ts'
import {
  answerOf,
  httpSession,
  linkSession,
  prepareFinish,
  sealExchange,
  shake,
} from '../../support/mocks/mock-client.ts'
import { memoryServer, stopClock, trust, until, urlOf } from '../../support/mocks/world.ts'

const turns = async (count: number) => {
  for (let turn = 0; turn < count; turn++) await new Promise(setImmediate)
}

test('an upload over HTTP is read no faster than its route reads it', async () => {
  const server = memoryServer()
  const records = [request({ end: false, path: '/wait' }), ...Array(100).fill(body(60_000, false))]
  const { messages } = sealExchange(await shake(server.post), 0, ...records)
  const unread = messages.length
  void server.outer(
    new ReadableStream({ pull: (out) => (messages.length ? out.enqueue(messages.shift()) : undefined) }),
  )
  await until(() => server.ran.length > 0)
  await turns(5)
  expect(unread - messages.length).toBeLessThan(12)
})

test('a connection whose peer never reads is dropped at 32 MiB, and not before', async () => {
  const app = new Hono().all('/', (c) => c.body(null, 204, { large: 'x'.repeat(32_000) }))
  const server = memoryServer({ app })
  const connection = await linkSession(server)
  let stream = 0
  async function provoke(count: number) {
    for (let left = count; left > 0; left -= 20) {
      connection.send(...Array.from({ length: 20 }, () => request({}, ++stream)))
      await turns(2)
    }
    return server.codes()
  }
  expect([await provoke(1020), await provoke(60)]).toEqual([[], ['SLOW_CONSUMER']])
})

test('a peer that keeps sending while its handshake is being decided is dropped', async () => {
  let decide: (() => void) | undefined
  const server = memoryServer({
    onHandshake: () =>
      new Promise<void>((resolve) => {
        decide = resolve
      }),
  })
  const messages = messagesOver(server.link())
  const { hsf } = await prepareFinish(messages.send)
  void messages.write(hsf)
  await until(() => decide)
  // Each is a record of the right shape, so that only their amount can be at fault.
  const record = concat(Uint8Array.of(1, 0x10, 0, 0, 0x80, 0), new Uint8Array(0x8000))
  for (let count = 0; count < 3; count++) await messages.write(record)
  decide()
  expect(answerOf(await messages.next())).toBe('VERDICT')
  await until(() => server.refused.length > 0)
  expect(server.codes()).toEqual(['LIMIT_EXCEEDED'])
})

test('a store that hangs is asked once about a running request, and not again and again', async () => {
  const advance = stopClock()
  let [touches, asked] = [0, 0]
  const store = Object.assign(new MemoryStore(), { touch: () => new Promise(() => touches++) })
  const server = memoryServer({ store, trust: () => ++asked && trust })
  void (await httpSession(server)).exchange(0, request({ path: '/wait' }))
  await until(() => server.ran.length > 0)
  for (let sweep = 0; sweep < 2; sweep++) {
    const before = asked
    advance(1000)
    await until(() => asked > before)
  }
  expect(touches).toBe(1)
})

test('a request whose outer request was aborted early has an aborted signal', async () => {
  const server = memoryServer()
  const { messages } = sealExchange(await shake(server.post), 0, request({ path: '/wait' }))
  void server.app.request('/.well-known/xttps', {
    method: 'POST',
    body: concat(...messages),
    signal: AbortSignal.abort(),
  })
  await until(() => server.signals.length > 0)
  expect(server.signals[0].aborted).toBe(true)
})

test('a response that comes after its stream was reset is dropped, and its producer stopped', async () => {
  const [{ promise: late, resolve: answer }, cancel] = [deferred(), vi.fn()]
  const producer = new ReadableStream({ cancel })
  const app = new Hono().post('/', (c) => late.then(() => c.body(producer)))
  const connection = await linkSession(memoryServer({ app }))
  connection.send(request())
  await turns(2)
  expect(await connection.send(control('reset', { stream: 1 }), control('ping')).answer()).toBe('pong')
  answer()
  await turns(2)
  expect([await connection.send(control('ping')).answer(), cancel.mock.calls.length]).toEqual(['pong', 1])
})

test('closing waits for a running request, but no longer than it was told to', async () => {
  const server = memoryServer()
  const [busy, idle] = [(await linkSession(server)).send(request({ path: '/wait' })), await linkSession(server)]
  await until(() => server.ran.length > 0)
  const advance = stopClock()
  const closing = server.tunnel.close({ timeout: 1000 })
  expect([await idle.answer(), await busy.send(control('ping')).answer()]).toEqual([
    'close SESSION_CLOSED after 0',
    'pong',
  ])
  advance(1000)
  await closing
  expect(await busy.answer()).toBe('close SESSION_CLOSED after 1')
})

test('a route whose upload was altered is told to stop', async () => {
  const server = memoryServer()
  const records = [request({ end: false, path: '/wait' }), body(5, true)]
  const [opening, first, last] = sealExchange(await shake(server.post), 0, ...records).messages
  async function* slowly() {
    yield* [opening, first]
    await until(() => server.ran.length > 0)
    yield flipped(last, 40)
  }
  await server.outer(ReadableStream.from(slowly()))
  expect(server.signals[0].reason).toMatchObject({ code: 'RECORD_INVALID' })
})

test('the client reads no further than the authenticated end of a response', async () => {
  const server = memoryServer()
  let pulled = 0
  async function* padded(reply: Uint8Array) {
    yield reply
    while (reply[1] === MessageType.REPLY && ++pulled < 100) yield new Uint8Array(1000)
  }
  const headers = { 'content-type': 'application/octet-stream' }
  const fetch = async (_: string, init: RequestInit) =>
    new Response(ReadableStream.from(padded(await server.post(init.body as Uint8Array))), { headers })
  expect(await (await server.client({ fetch }).fetch(urlOf('http'))).text()).toBe('ok')
  await turns(5)
  expect(pulled).toBeLessThan(5)
})
