// The times and buffers of an endpoint, with no limit set. Clocks are moved by hand.
import { constants, deflateRawSync } from 'node:zlib'
import { Hono } from 'hono'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { concat } from '../../../crypto-core/bytes.ts'
import { WebSocketLink } from '../../../xttps/platform/websocket-link.ts'
import { decodeHpr, encodeHpr } from '../../../xttps/protocol/wire/handshake.ts'
import { Reader } from '../../../xttps/protocol/wire/reader.ts'
import { readRefusal, writeRefusal } from '../../../xttps/protocol/wire/refusal.ts'
import { Writer } from '../../../xttps/protocol/wire/writer.ts'
import { fills, holds, KIB, lasts, MIB } from '../../support/limits.ts'
import { each } from '../../support/mocks/alter.ts'
import { control, messagesOver, request } from '../../support/mocks/frames.ts'
import { answerOf, linkSession, prepareFinish, solve } from '../../support/mocks/mock-client.ts'
import { FULL, MEMORY_CARRIERS, memoryServer, outcome, stopClock, until, urlOf } from '../../support/mocks/world.ts'

async function turns(count = 5) {
  for (let turn = 0; turn < count; turn++) await new Promise(setImmediate)
}

/** Stops the clocks and timeouts. The function moves them, once all that can happen meanwhile has. */
function stopTimers() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date', 'performance'] })
  onTestFinished(() => void vi.useRealTimers())
  return async (milliseconds: number) => {
    await turns()
    vi.advanceTimersByTime(milliseconds)
    await turns()
  }
}

const stateOf = (work: Promise<unknown>) => Promise.race([work, turns(1).then(() => 'waiting')])

/** A message of that many bytes in all, with nothing sensible in it. */
const blank = (type: number, size: number) =>
  new Writer()
    .u8(1)
    .u8(type)
    .bytes32(new Uint8Array(size - 6))
    .view()

describe('a server waits', () => {
  const flights = {
    HPW: async () => (await solve(memoryServer().post)).fields.hpw,
    HSK: async (send) => (await solve(send)).hsk,
    HSF: async (send) => (await prepareFinish(send)).hsf,
  }

  test.each([
    ['HPW', 10_000, 'HPR'],
    ['HSK', 40_000, 'HSR'],
    ['HSF', 10_000, 'VERDICT'],
  ])('on a connection for %s for %i ms, however it trickles', async (name, limit, reply) => {
    const pass = stopTimers()
    await lasts(limit, [reply, 'TIMEOUT'], async (delay) => {
      const messages = messagesOver(memoryServer().link())
      const flight = await flights[name](messages.send)
      await pass(limit - 2)
      void messages.write(flight.subarray(0, 10))
      const answer = messages.next()
      await pass(delay - (limit - 2))
      void messages.write(flight.subarray(10))
      return answerOf(await answer)
    })
  })

  test.each([
    ['HSK', 40_000, ['HSR', 'CHALLENGE_INVALID']],
    ['HSF', 10_000, ['VERDICT', 'SESSION_LOST']],
  ])('over HTTP for %s for %i ms', async (name, limit, answers) => {
    const advance = stopClock()
    const { post } = memoryServer()
    await holds(limit, answers, async (delay) => {
      const flight = await flights[name](post)
      advance(delay)
      return answerOf(await post(flight))
    })
  })
})

describe.each(MEMORY_CARRIERS)('a client over %s', (scheme) => {
  test('waits 10 s for a flight, and as long again in one more handshake', async () => {
    const pass = stopTimers()
    const silent = {
      fetch: () => new Promise(() => {}),
      connect: () => ({ readable: new ReadableStream(), writable: new WritableStream() }),
    }
    await lasts(10_000, ['waiting', 'TIMEOUT'], async (delay) => {
      const onHandshakeStep = vi.fn()
      const connecting = outcome(
        memoryServer()
          .client({ ...silent, onHandshakeStep })
          .connect(urlOf(scheme)),
      )
      const begun = () => onHandshakeStep.mock.calls.filter(([{ step }]) => step === 'HPW').length
      await until(() => begun() === 1)
      await pass(9999)
      expect(begun()).toBe(1)
      for (let waited = 0; begun() === 1 && waited < 1000; waited++) await pass(1)
      expect(begun()).toBe(2)
      await pass(delay)
      return stateOf(connecting)
    })
  })

  test('works on a proof for 30 s', async () => {
    const pass = stopTimers()
    const endless = each('server', 'HPR', (hpr) => [encodeHpr({ ...decodeHpr(hpr), bits: 32 })])
    await lasts(30_000, ['waiting', 'TIMEOUT'], async (delay) => {
      const onHandshakeStep = vi.fn()
      const server = memoryServer({ ...FULL, limits: { powTimeout: 600_000 } })
      const client = server.client({ pow: { max: 32 }, onHandshakeStep }, endless)
      const connecting = outcome(client.connect(urlOf(scheme)))
      await until(() => onHandshakeStep.mock.lastCall?.[0].step === 'HPR')
      await pass(delay)
      const state = await stateOf(connecting)
      await client.close({ timeout: 0 })
      return state
    })
  })

  test.each([
    ['HPR', 8 * KIB, 'NEGOTIATION_FAILED'],
    ['HSR', (128 + 256 + 8) * KIB, 'NEGOTIATION_FAILED'],
    ['VERDICT', 8 * KIB, 'MALFORMED'],
  ])('reads %s up to %i bytes', (name, limit, onceRead) =>
    holds(limit, [onceRead, 'LIMIT_EXCEEDED'], (size) => {
      const swollen = each('server', name, (message) => [blank(message[1], size)])
      return outcome(memoryServer(FULL).client({}, swollen).connect(urlOf(scheme)))
    }),
  )
})

test('a server reads HSK up to 8 KiB', async () => {
  const server = memoryServer()
  for (const open of [() => server.post, () => messagesOver(server.link()).send]) {
    await holds(8 * KIB, ['MALFORMED', 'LIMIT_EXCEEDED'], async (size) => {
      const send = open()
      return answerOf(await send(blank((await solve(send)).hsk[1], size)))
    })
  }
})

test('4,096 connections may be in their handshake', async () => {
  stopTimers()
  let dropped = 0
  const { tunnel } = memoryServer({ onRefusal: () => void dropped++ })
  // Real streams would take most of the time.
  const end = {
    read: () => new Promise(() => {}),
    cancel: async () => {},
    write: async () => {},
    close: async () => {},
    abort: async () => {},
  }
  const silent = { readable: { getReader: () => end }, writable: { getWriter: () => end } }
  await fills(
    4096,
    (index) => {
      void tunnel.accept(silent)
      return index % 1000 === 0 && turns(1)
    },
    (added) => turns().then(() => added - dropped),
  )
})

test('1,024 handlers may run in a session, counting abandoned ones', async () => {
  const server = memoryServer()
  const connection = await linkSession(server)
  let answers = 0
  await fills(
    1024,
    async (index) => {
      connection.send(request({ path: '/wait' }, index + 1))
      while (index < 1024 && server.ran.length <= index) await new Promise(setImmediate)
      connection.send(control('reset', { stream: index + 1 }))
    },
    async () => {
      connection.send(control('ping'))
      while ((await connection.answer()) !== 'pong') answers++
      return server.ran.length
    },
  )
  expect(answers).toBe(9 * 1024)
})

// Bodies are taken and sealed a piece at a time, so the edge is as wide as a few pieces.
test.each([
  [MIB - 16 * KIB, false],
  [MIB + 256 * KIB, true],
  [10 * MIB, true],
])('a body of %i bytes waits for a peer that does not read: %s', async (size, waits) => {
  let taken = 0
  function pull(out) {
    if (taken === size) return out.close()
    taken += 16 * KIB
    out.enqueue(new Uint8Array(16 * KIB))
  }
  const app = new Hono().post('/', (c) => c.body(new ReadableStream({ pull }, { highWaterMark: 0 })))
  const connection = await linkSession(memoryServer({ app }))
  connection.send(request(), control('window', { stream: 1, credit: size }))
  await until(() => taken >= Math.min(size, MIB))
  await turns(50)
  expect([taken < size, taken < MIB + 256 * KIB]).toEqual([waits, true])
  let received = 0
  while (received < size) received += (await connection.next()).bytes?.length ?? 0
  expect(received).toBe(size)
})

test('a response is decoded up to 128 MiB', async () => {
  const block = (size: number) => deflateRawSync(new Uint8Array(size), { finishFlush: constants.Z_FULL_FLUSH })
  /** That many zeros in the zlib format: a header, blocks, an empty last block and the Adler-32 sum. */
  const zeros = (size: number) =>
    concat(
      Uint8Array.of(0x78, 0x9c),
      ...Array(Math.floor(size / MIB)).fill(block(MIB)),
      block(size % MIB),
      new Writer()
        .u16(0x0300)
        .u16(size % 65_521)
        .u16(1)
        .view(),
    )
  const headers = { 'content-encoding': 'deflate' }
  const app = new Hono().get('/:size', (c) => c.body(zeros(Number(c.req.param('size'))), 200, headers))
  const client = memoryServer({ app }).client()
  await holds(128 * MIB, ['ok', 'LIMIT_EXCEEDED'], async (size) =>
    outcome((await client.fetch(urlOf('xttps', `/${size}`))).body.pipeTo(new WritableStream())),
  )
})

test('a Request of ten times 32 MiB is streamed whole, without a length', async () => {
  let [sent, received] = [0, 0]
  const pull = (out) => (sent++ < 320 ? out.enqueue(new Uint8Array(MIB)) : out.close())
  const app = new Hono().post('/', async (c) => {
    const ahead = sent
    for await (const chunk of c.req.raw.body) received += chunk.length
    return c.json([c.req.header('content-length') ?? 'none', ahead < 40])
  })
  const upload = new Request(urlOf('xttps'), { method: 'POST', body: new ReadableStream({ pull }), duplex: 'half' })
  const response = await memoryServer({ app }).client().fetch(upload)
  expect([await response.json(), received]).toEqual([['none', true], 320 * MIB])
})

test('a WebSocket message that we send has 512 KiB', () =>
  holds(512 * KIB, ['whole', 'split'], (size) => {
    const sent = []
    new WebSocketLink({ send: (bytes) => sent.push(bytes.length) }).write([new Uint8Array(size)])
    expect([Math.max(...sent) <= 512 * KIB, sent.reduce((sum, length) => sum + length)]).toEqual([true, size])
    return sent.length === 1 ? 'whole' : 'split'
  }))

test('the text of a refusal has 600 bytes, sent or received', async () => {
  const sent = (message: string) => writeRefusal(new Writer(), { code: 'REFUSED', message }).view().subarray(11)
  const received = (text: string) =>
    readRefusal(new Reader(new Writer().text8('REFUSED').u8(0).bytes16(Buffer.from(text)).view())).message
  for (const pass of [sent, received])
    await fills(
      600,
      () => {},
      (size) => pass('x'.repeat(size)).length,
    )
})

test('the work asked for rises from 8 bits past 200 handshakes a second', async () => {
  const advance = stopClock()
  async function bitsAt(perSecond: number, seconds: number) {
    const { post } = memoryServer({ pow: undefined })
    const { hpw } = (await solve(post)).fields
    // A request for a challenge counts as half of a handshake, and the rate is a moving average.
    for (let count = 0; count < 2 * perSecond * seconds; count++) {
      if (count % (perSecond / 5) === 0) advance(100)
      await post(hpw)
    }
    return decodeHpr(await post(hpw)).bits
  }
  expect([await bitsAt(190, 8), await bitsAt(210, 8), await bitsAt(2000, 1)]).toEqual([8, 9, 17])
})
