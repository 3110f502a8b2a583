// Each limit at its value, one past it and at ten times. Those on keys are in records.test.ts.
// Counts are lowered here, so that whole handshakes can fill them; ../limits/ fills the tables at their defaults.
import { gzipSync } from 'node:zlib'
import { Hono } from 'hono'
import { describe, expect, test } from 'vitest'
import { acceptChannel } from 'xttps/hono'
import { concat } from '../../../crypto-core/bytes.ts'
import { detectKind } from '../../../xssl/certificate/file-kind.ts'
import { encodeChain } from '../../../xssl/certificate/identity.ts'
import { resolveLimits } from '../../../xttps/protocol/limits.ts'
import { decodeHpr, encodeHpr, encodeHpw } from '../../../xttps/protocol/wire/handshake.ts'
import { Writer } from '../../../xttps/protocol/wire/writer.ts'
import { ServerIdentity } from '../../../xttps/server/server-identity.ts'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { countOf, holds, KIB, MIB } from '../../support/limits.ts'
import { each } from '../../support/mocks/alter.ts'
import { body, control, messagesOver, request } from '../../support/mocks/frames.ts'
import { answerOf, httpSession, linkSession, prepareFinish, shake } from '../../support/mocks/mock-client.ts'
import { clientAnsweredWith } from '../../support/mocks/mock-server.ts'
import {
  alice,
  api,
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
import { outcomeOf } from '../../support/verdict.ts'

const zeros = (length: number) => new Uint8Array(length)

async function inTurn<T>(count: number, make: () => Promise<T>) {
  const made: T[] = []
  while (made.length < count) made.push(await make())
  return made
}

test('a limit that is unknown or no whole number is refused', () => {
  for (const limits of [{ packets: 1 }, { streams: 1.5 }, { head: '300' }, { sessions: NaN }])
    expect(outcomeOf(() => resolveLimits(limits))).toBe('INVALID_ARGUMENT')
})

const DAY = 86_400_000
test.each([
  ['packet', 64 * KIB, KIB, MIB],
  ['head', 32 * KIB, 256, 64 * KIB],
  ['chainBytes', 128 * KIB, 512, 128 * KIB],
  ['chainLength', 8, 1, 8],
  ['streams', 256, 1, 65_536],
  ['window', 4 * MIB, 128 * KIB, 256 * MIB],
  ['message', MIB, 1, 256 * MIB],
  ['channelBacklog', 4 * MIB, 1, 1024 * MIB],
  ['decompressedBytes', 128 * MIB, 1, Number.MAX_SAFE_INTEGER],
  ['handshakeTimeout', 10_000, 1, DAY],
  ['powTimeout', 30_000, 1, DAY],
  ['queueTimeout', DAY, 1, DAY],
  ['pendingHandshakes', 4096, 1, 1e7],
  ['sessions', 100_000, 1, 1e8],
  ['sessionsPerIdentity', 10_000, 1, 1e8],
  ['sessionLifetime', 3_600_000, 1, DAY],
  ['idleTimeout', 300_000, 1, DAY],
  ['sessionData', 64 * KIB, 1, 16 * MIB],
  ['timestampTolerance', 60_000, 1, DAY],
  ['keyRecords', 2 ** 24, 2, 2 ** 24],
  ['keyBytes', 2 ** 36, 1, 2 ** 36],
])('%s is %i by default, and may be set from %i to %i', async (name, standard, min, max) => {
  const setTo = (value: number) => outcomeOf(() => resolveLimits({ [name]: value }))
  expect([resolveLimits()[name], setTo(min - 1), setTo(min)]).toEqual([standard, 'INVALID_ARGUMENT', 'ok'])
  await holds(max, ['ok', 'INVALID_ARGUMENT'], setTo)
})

describe.each(MEMORY_CARRIERS)('over %s', (scheme) => {
  /** Starts a session, and gives the way to send it one record. */
  async function open(server: ReturnType<typeof memoryServer>, quirks?: object) {
    if (scheme === 'http') {
      const { exchange } = await httpSession(server, quirks)
      let number = 0
      return (plaintext: Uint8Array) => exchange(number++, plaintext)
    }
    const connection = await linkSession(server, quirks)
    return (plaintext: Uint8Array) => connection.send(plaintext).answer()
  }
  const TOO_LARGE = scheme === 'http' ? 'alert LIMIT_EXCEEDED' : 'close LIMIT_EXCEEDED after 0'

  test.each([
    [65_536, 2 ** 20],
    [2000, 2000],
  ])('packet: %i when the client offers %i', async (limit, packet) => {
    const server = memoryServer()
    const padded = (size: number) => concat(control('ping'), zeros(size - 46 - 13))
    await holds(limit, ['pong', TOO_LARGE], async (size) => (await open(server, { hpw: { packet } }))(padded(size)))
  })

  test.each([4000, 32 * KIB])('head of %i, as it is received', async (head) => {
    const server = memoryServer({ limits: { head, packet: MIB } })
    await holds(head, ['200', 'reset LIMIT_EXCEEDED'], async (size) => {
      const headers = Array.from({ length: Math.ceil(size / 60_000) }, () => [
        'a',
        'b'.repeat(Math.min(size, 60_000) - 24),
      ])
      return (await open(server, { hpw: { packet: MIB } }))(request({ headers: headers.flat() }))
    })
  })

  test('head, as it is sent', async () => {
    const server = memoryServer()
    const client = server.client({ decompress: false })
    const sized = (size: number) => outcome(client.fetch(urlOf(scheme), { headers: { accept: 'b'.repeat(size - 28) } }))
    await holds(32 * KIB, ['ok', 'LIMIT_EXCEEDED'], sized)
    expect([server.ran.length, server.refused]).toEqual([2, []])
  })

  test.each([4000, 128 * KIB])('chainBytes of %i', async (chainBytes) => {
    const server = memoryServer({ limits: { chainBytes } })
    const spaced = (size: number) =>
      new Writer().bytes(encodeChain(alice)).bytes(zeros(size).fill(10)).view().subarray(0, size)
    await holds(chainBytes, ['ok', 'LIMIT_EXCEEDED'], (size) =>
      outcome(open(server, { terms: { chain: spaced(size) } })),
    )
  })

  test('sessionData', async () => {
    const client = memoryServer().client()
    const keep = (size: number) => client.fetch(urlOf(scheme, '/keep'), { method: 'POST', body: 'x'.repeat(size - 3) })
    await holds(64 * KIB, ['ok', 'LIMIT_EXCEEDED'], async (size) => (await keep(size)).text())
  })

  test.each([1000, 3_600_000])('sessionLifetime of %i', async (sessionLifetime) => {
    const advance = stopClock()
    await holds(sessionLifetime, ['200', 'SESSION_EXPIRED'], async (age) => {
      const send = await open(memoryServer({ limits: { sessionLifetime, idleTimeout: DAY } }))
      advance(age)
      return (await send(request())).replace(/^\w+ (\w+).*/, '$1')
    })
  })

  test('sessions', async () => {
    await holds(3, [0, expect.toSatisfy((refused) => refused > 0)], async (count) => {
      const server = memoryServer({ limits: { sessions: 3 } })
      const outcomes = await inTurn(count, () => outcome(open(server)))
      expect(outcomes).toEqual(outcomes.map((_, index) => (index < 3 ? 'ok' : 'OVERLOADED')))
      expect(await server.tunnel.sessions.list()).toHaveLength(Math.min(3, count))
      return server.refused.length
    })
  })

  test("sessionsPerIdentity, which ends that key's oldest session and nobody else's", async () => {
    const bob = await ca.issue({ subject: 'bob' })
    await holds(3, ['pong', expect.stringMatching(/SESSION_(LOST|CLOSED)/)], async (count) => {
      const server = memoryServer({ limits: { sessionsPerIdentity: 3 } })
      const other = await open(server, { identity: bob })
      const [oldest] = await inTurn(count, () => open(server))
      expect([await other(control('ping')), (await server.tunnel.sessions.list()).length]).toEqual([
        'pong',
        1 + Math.min(3, count),
      ])
      return oldest(control('ping'))
    })
  })

  test('clients without a certificate get half of the sessions', async () => {
    const server = memoryServer({ clientAuth: 'optional', limits: { sessions: 4 } })
    await inTurn(20, () => open(server, { identity: null }))
    expect(await inTurn(3, () => outcome(open(server)))).toEqual(['ok', 'ok', 'OVERLOADED'])
  })

  test('decompressedBytes', async () => {
    const headers = { 'content-encoding': 'gzip' }
    const app = new Hono().get('/:size', (c) => c.body(gzipSync(zeros(Number(c.req.param('size')))), 200, headers))
    const client = memoryServer({ app }).client({ limits: { decompressedBytes: 100_000 } })
    await holds(100_000, ['ok', 'LIMIT_EXCEEDED'], (size) => outcome(client.fetch(urlOf(scheme, `/${size}`))))
  })
})

test.each([2, 8])('chainLength of %i', async (chainLength) => {
  const { post } = memoryServer({ limits: { chainLength } })
  await holds(chainLength, ['ok', 'LIMIT_EXCEEDED'], async (length) => {
    let issuer = ca
    for (let links = 1; links < Math.min(length, 8); links++)
      issuer = await issuer.intermediate({ subject: `${links}` })
    const identity = await issuer.issue()
    const chain = Array.from({ length }, (_, at) => identity.chain[Math.min(at, 7)])
    return outcome(shake(post, { identity: { ...identity, chain } }))
  })
})

test('streams', async () => {
  await holds(256, ['pong', 'reset OVERLOADED'], async (count) => {
    const server = memoryServer()
    const connection = await linkSession(server)
    for (let stream = 1; stream <= count; stream++) connection.send(request({ path: '/wait' }, stream))
    const answer = await connection.send(control('ping')).answer()
    expect(server.ran).toHaveLength(Math.min(count, 256))
    return answer
  })
})

test.each([256 * KIB, 2 * MIB])('window of %i', async (limit) => {
  const reading = async (c) => {
    const reader = c.req.raw.body.getReader()
    for (let read = 0; read < limit; ) read += (await reader.read()).value.length
    return c.body(new ReadableStream())
  }
  const server = memoryServer({ app: new Hono().post('/', reading), limits: { window: limit } })
  await holds(limit, ['pong', 'close PROTOCOL_VIOLATION after 1'], async (unread) => {
    const connection = (await linkSession(server)).send(request({ end: false }))
    let [sent, allowed] = [0, 128 * KIB]
    function uploadTo(total: number) {
      for (; sent < total; sent = Math.min(total, sent + 32 * KIB))
        connection.send(body(Math.min(total - sent, 32 * KIB), false))
    }
    uploadTo(allowed)
    for (let frame = await connection.next(); frame.kind === 'window'; frame = await connection.next()) {
      allowed += frame.credit
      uploadTo(Math.min(allowed, limit))
    }
    // What the route has read is granted again, in steps of a quarter of the window: the last step may be owed.
    const owed = 2 * limit - allowed
    expect([owed >= 0, owed < limit / 4]).toEqual([true, true])
    uploadTo(sent + unread - owed)
    return connection.send(control('ping')).answer()
  })
})

test.each([5000, MIB])('message of %i', async (message) => {
  const client = memoryServer({ limits: { message } }).client({ limits: { message: 10 * MIB } })
  await holds(message, ['ok', 'LIMIT_EXCEEDED'], async (size) => {
    const channel = await client.channel(urlOf('xttps', '/channel'))
    await channel.send(zeros(size))
    return outcome(channel.receive().then((echo) => expect(echo).toBe(String(size))))
  })
})

test.each([5000, 4 * MIB])('channelBacklog of %i', async (channelBacklog) => {
  const app = new Hono().get('/', (c) =>
    acceptChannel(c, async (channel) => {
      for await (const _ of channel);
    }),
  )
  const client = memoryServer({ app, limits: { message: 40 * MIB } }).client({
    limits: { channelBacklog, message: 40 * MIB },
  })
  await holds(channelBacklog, ['ok', 'SLOW_CONSUMER'], async (size) => {
    const channel = await client.channel(urlOf('xttps'))
    // A queued message counts 70 bytes more than its own.
    void channel.send(zeros(size - 70))
    void channel.send('one more')
    await channel.close()
    return (await channel.closed)?.code ?? 'ok'
  })
})

test('timestampTolerance, in both directions', async () => {
  stopClock()
  const { exchange } = await httpSession(memoryServer())
  let number = 0
  for (const sign of [1, -1]) {
    const sent = (distance: number) => exchange(number++, request({ timestamp: Date.now() + sign * distance }))
    await holds(60_000, ['200', 'close REQUEST_STALE after 0'], sent)
  }
})

test('idleTimeout, which neither a replay nor a forgery puts off', async () => {
  const advance = stopClock()
  await holds(300_000, ['pong', 'alert SESSION_LOST'], async (idle) => {
    const { exchange } = await httpSession(memoryServer())
    await exchange(0, control('ping'))
    advance(1000)
    expect([await exchange(0, control('ping')), await exchange(1, zeros(2 ** 16))]).toEqual([
      'alert REPLAYED',
      'alert LIMIT_EXCEEDED',
    ])
    advance(idle - 1000)
    return exchange(1, control('ping'))
  })
})

test.each([
  ['idleTimeout', 1000],
  ['sessionLifetime', 1000],
])('a silent connection is closed after its %s', async (name, limit) => {
  const advance = stopClock()
  const connection = await linkSession(memoryServer({ limits: { [name]: limit } }))
  advance(limit + 1)
  expect(await connection.answer()).toBe('close SESSION_EXPIRED after 0')
})

test('handshakeTimeout', async () => {
  const advance = stopClock()
  const { post, link, client } = memoryServer({ limits: { handshakeTimeout: 200 } })
  await holds(200, ['VERDICT', 'SESSION_LOST'], async (delay) => {
    const { hsf } = await prepareFinish(post)
    advance(delay)
    return answerOf(await post(hsf))
  })
  expect(answerOf(await messagesOver(link()).next())).toBe('TIMEOUT')
  const unanswered = client({ limits: { handshakeTimeout: 20 }, fetch: () => new Promise(() => {}) })
  expect(await outcome(unanswered.connect(urlOf('http')))).toBe('TIMEOUT')
})

test('powTimeout, and the most work that a client accepts', async () => {
  const server = memoryServer(FULL)
  const asking = (bits: number, options = {}) => {
    const harder = each('server', 'HPR', (hpr) => [encodeHpr({ ...decodeHpr(hpr), bits })])
    return outcome(server.client({ limits: { powTimeout: 1 }, ...options }, harder).connect(urlOf('http')))
  }
  expect(await asking(32, { pow: { max: 32 } })).toBe('TIMEOUT')
  // A lucky solver finishes in time, and the server then sees that its challenge was changed.
  await holds(24, [expect.stringMatching(/TIMEOUT|CHALLENGE_INVALID/), 'POW_TOO_HARD'], asking)
})

test('pendingHandshakes', async () => {
  stopClock()
  await holds(3, ['VERDICT', 'SESSION_LOST'], async (count) => {
    const { post } = memoryServer({ limits: { pendingHandshakes: 3 } })
    const pending = await inTurn(count, () => prepareFinish(post))
    expect(answerOf(await post(pending.at(-1).hsf))).toBe('VERDICT')
    return answerOf(await post(pending[0].hsf))
  })
  for (const count of [2, 3, 4, 30]) {
    const server = memoryServer({ limits: { pendingHandshakes: 3, handshakeTimeout: 600_000 } })
    for (let links = 0; links < count; links++)
      void messagesOver(server.link())
        .next()
        .catch(() => undefined)
    await new Promise(setImmediate)
    await until(() => server.refused.length >= count - 3)
    expect(server.codes()).toEqual(Array(Math.max(0, count - 3)).fill('OVERLOADED'))
  }
})

describe('fixed by the protocol or the code:', () => {
  test('the size of HPW', async () => {
    const server = memoryServer()
    const offer = { group: 'x25519', aeads: ['aes-256-gcm'], signatures: [], packet: KIB, shareDigest: zeros(32) }
    const sized = (size: number) => {
      const extensions = new Writer()
        .u16(1)
        .bytes16(zeros(Math.min(size, 60_000) - 52))
        .view()
      return new Writer()
        .u8(1)
        .u8(1)
        .bytes32(concat(encodeHpw({ ...offer, extensions }).subarray(6), zeros(Math.max(0, size - 60_000))))
        .view()
    }
    await holds(8 * KIB, ['HPR', 'LIMIT_EXCEEDED'], async (size) => answerOf(await server.post(sized(size))))
    await holds(8 * KIB, ['HPR', 'LIMIT_EXCEEDED'], async (size) =>
      answerOf(await messagesOver(server.link()).send(sized(size))),
    )
  })

  test('the size of staples', async () => {
    await holds(256 * KIB, [true, false], (size) => {
      const present = () => ({ staples: () => zeros(size), subscribe() {} })
      return new ServerIdentity(api, trust, { present }).staples().length === size
    })
    const stapling = (size: number) =>
      clientAnsweredWith([], {}, { terms: { staples: zeros(size) } }).connect(urlOf('http'))
    expect([await outcome(stapling(256 * KIB)), await outcome(stapling(2560 * KIB))]).toEqual(['ok', 'LIMIT_EXCEEDED'])
  })

  test('spent challenges, of which none is forgotten to make room', () => {
    const advance = stopClock()
    const store = new MemoryStore()
    const spend = (id: number) => store.spendChallenge(String(id), 1000)
    expect(countOf(200_000, spend)).toBe(200_000)
    advance(1000)
    expect([outcomeOf(() => spend(-1)), countOf(200_000, spend)]).toEqual(['OVERLOADED', 0])
    advance(1000)
    expect(spend(-1)).toBe(true)
  })

  test('the density of a file whose kind is asked for', () => {
    const kindWith = (count: number) => detectKind(JSON.stringify([ca.root, ...Array(count).fill(0)]))
    expect([70_000, 80_000, 750_000].map(kindWith)).toEqual(['certificate', 'unknown', 'unknown'])
  })

  test('redirects', async () => {
    const app = new Hono()
      .get('/0', (c) => c.text('here'))
      .get('/:left', (c) => c.redirect(`/${c.req.param('left') - 1}`))
    const client = memoryServer({ app }).client()
    await holds(20, ['ok', 'REDIRECT_REFUSED'], (count) => outcome(client.fetch(urlOf('xttps', `/${count}`))))
  })
})
