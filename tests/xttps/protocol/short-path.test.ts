// The server skips its challenge only for fresh work, and only as often as it can afford.
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { concat } from '../../../crypto-core/bytes.ts'
import { checkWork, solveWork } from '../../../crypto-core/pow.ts'
import { padChain, unpadChain } from '../../../xttps/protocol/handshake/chain-padding.ts'
import { startHandshake } from '../../../xttps/protocol/handshake/client.ts'
import { Difficulty } from '../../../xttps/protocol/handshake/difficulty.ts'
import { encodeExtensions, findExtension } from '../../../xttps/protocol/wire/extensions.ts'
import * as wire from '../../../xttps/protocol/wire/handshake.ts'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { each, flipped, nameOf } from '../../support/mocks/alter.ts'
import { messagesOver } from '../../support/mocks/frames.ts'
import { answerOf } from '../../support/mocks/mock-client.ts'
import { alice, ca, FULL, MEMORY_CARRIERS, memoryServer, outcome, stopClock, urlOf } from '../../support/mocks/world.ts'

const OFFER = { group: 'x25519', aeads: ['aes-256-gcm'], signatures: ['ed25519'], packet: 65_536, maxBits: 8 } as const

async function earlyHpw({ algorithm = 'hashcash', bits = 8, skew = 0 } = {}) {
  const unasked = startHandshake(OFFER).early({ algorithm, bits }, Date.now() + skew)
  return unasked.solved(await solveWork(unasked.work)).hpw
}

describe.each(MEMORY_CARRIERS)('over %s', (scheme) => {
  function gate(options = {}) {
    const server = memoryServer({ pow: { min: 8 }, ...options })
    const send = (hpw: Uint8Array) => (scheme === 'http' ? server.post(hpw) : messagesOver(server.link()).send(hpw))
    return async (hpw) => answerOf(await send(await hpw))
  }

  test('an HPW skips the challenge once, and not at all with shortHandshake: false', async () => {
    const [answer, hpw] = [gate(), await earlyHpw()]
    expect([await answer(hpw), await answer(hpw), await gate(FULL)(hpw)]).toEqual(['HSR', 'HPR', 'HPR'])
  })

  test('an HPW is remembered for as long as its time could pass', async () => {
    const advance = stopClock()
    const [answer, hpw] = [gate(), await earlyHpw({ skew: 60_000 })]
    await answer(hpw)
    advance(120_000)
    expect([await answer(earlyHpw()), await answer(hpw)]).toEqual(['HSR', 'HPR'])
  })

  test('a proof in another order is the same proof', async () => {
    const [answer, hpw] = [gate({ pow: { algorithm: 'sha2bday' } }), await earlyHpw({ algorithm: 'sha2bday' })]
    const reordered = concat(hpw.subarray(0, -16), hpw.subarray(-8), hpw.subarray(-16, -8))
    expect([await answer(reordered), await answer(hpw)]).toEqual(['HSR', 'HPR'])
  })

  test('work that is wrong, too little or of another kind is challenged', async () => {
    const unasked = startHandshake(OFFER).early({ algorithm: 'hashcash', bits: 8 }, Date.now())
    const wrong = [0, 1, 2, 3]
      .map((byte) => new Uint8Array(8).fill(byte))
      .find((each) => !checkWork(unasked.work, each))
    for (const hpw of [unasked.solved(wrong).hpw, earlyHpw({ bits: 7 }), earlyHpw({ algorithm: 'sha2bday' })]) {
      expect(await gate()(hpw)).toBe('HPR')
    }
  })

  test('work that is good enough, but names another algorithm, is challenged', async () => {
    const [hpw, answer] = [await earlyHpw(), gate({ pow: { max: 0 } })]
    const renamed = hpw.slice()
    // Before the proof stand its algorithm, its bits and its length.
    renamed[hpw.length - 11] = 2
    expect([await answer(renamed), await answer(hpw)]).toEqual(['HPR', 'HSR'])
  })

  test('a time beyond the tolerance is challenged, and the tolerance is a minute at most', async () => {
    stopClock()
    for (const [timestampTolerance, most] of [
      [1000, 1000],
      [3_600_000, 60_000],
    ]) {
      const answer = gate({ limits: { timestampTolerance } })
      const answers = [most, -most, most + 1, -most - 1].map((skew) => answer(earlyHpw({ skew })))
      expect(await Promise.all(answers)).toEqual(['HSR', 'HSR', 'HPR', 'HPR'])
    }
  })

  test('a share with another digest, or an extension that does not parse, is challenged', async () => {
    const answer = gate({ pow: { max: 0 } })
    const hpw = wire.decodeHpw(await earlyHpw())
    const junk = encodeExtensions({ earlyShare: Uint8Array.of(1) })
    for (const change of [
      { shareDigest: flipped(hpw.shareDigest, 0) },
      { extensions: junk },
      { extensions: encodeExtensions({ earlyShare: concat(findExtension(hpw.extensions, 'earlyShare'), junk) }) },
      { extensions: concat(junk, hpw.extensions) },
    ]) {
      expect(await answer(wire.encodeHpw({ ...hpw, ...change }))).toBe('HPR')
    }
    expect(await answer(wire.encodeHpw(hpw))).toBe('HSR')
  })

  test('a store that fails gives a challenge', async () => {
    const store = Object.assign(new MemoryStore(), { spendChallenge: () => Promise.reject(new Error('down')) })
    expect(await gate({ store })(earlyHpw())).toBe('HPR')
  })

  test('a server that is not calm challenges everybody', async () => {
    stopClock()
    const answer = gate({ pow: { min: 8, max: 8, calmRate: 2 } })
    for (let count = 0; count < 8; count++) await answer(startHandshake(OFFER).hpw)
    expect(await answer(earlyHpw())).toBe('HPR')
  })

  test('the budget bounds work that was done in advance, and copies take nothing from it', async () => {
    stopClock()
    const [answer, first] = [gate({ pow: { calmRate: 8 } }), await earlyHpw()]
    const answers = [await answer(first)]
    for (let count = 0; count < 4; count++) await answer(first)
    for (let count = 0; count < 8; count++) answers.push(await answer(earlyHpw()))
    expect(answers).toEqual([...Array(8).fill('HSR'), 'HPR'])
  })

  test('all of HPW and the extensions of HSR are signed', async () => {
    const server = memoryServer()
    const unknown = Uint8Array.of(0, 99, 0, 0)
    for (const alter of [
      each('client', 'HPW', (message) => {
        const hpw = wire.decodeHpw(message)
        return [wire.encodeHpw({ ...hpw, extensions: concat(hpw.extensions, unknown) })]
      }),
      each('server', 'HSR', (hsr) => [wire.encodeHsr({ ...wire.decodeHsr(hsr), extensions: wire.NO_EXTENSIONS })]),
    ]) {
      await expect(server.client({}, alter).fetch(urlOf(scheme), { method: 'POST' })).rejects.toMatchObject({
        code: 'HANDSHAKE_FAILED',
        mayHaveExecuted: false,
      })
    }
    expect(server.ran).toEqual([])
  })

  test.each([
    [{ min: 10 }, 1],
    [{ algorithm: 'sha2bday' }, 1],
    [{ min: 13 }, 2],
  ])('a client does unasked what %o asked for last, if that is cheap', async (pow, challenges) => {
    const steps = []
    const client = memoryServer({ pow, limits: { sessionLifetime: 1000 } }).client({
      onHandshakeStep: ({ step }) => steps.push(step),
    })
    const advance = stopClock()
    await client.connect(urlOf(scheme))
    advance(2000)
    await client.connect(urlOf(scheme))
    expect([/HPR/, /verdict/].map((name) => steps.filter((step) => name.test(step)).length)).toEqual([challenges, 2])
  })

  test("HSF's length does not tell clients apart, and keeps to the server's limit", async () => {
    const longer = await (await ca.intermediate()).issue({ subject: 'b', roles: ['reader', 'writer'] })
    async function lengths(options) {
      const [server, seen] = [memoryServer(options), []]
      const note = (message) => void (nameOf(message) === 'HSF' && seen.push(message.length))
      for (const identity of [alice, longer]) {
        expect(await outcome(server.client({ identity }, note).fetch(urlOf(scheme)))).toBe('ok')
      }
      return new Set(seen).size
    }
    expect([await lengths({}), await lengths({ limits: { chainBytes: 3000 } }), await lengths(FULL)]).toEqual([1, 1, 2])
  })
})

test('a client refuses an oversized HPR, although HSR may be that large', () => {
  expect(() => startHandshake(OFFER).receive(new Uint8Array(8193))).toThrow(/HPR may have 8192 bytes/)
})

test('each abandoned handshake takes 16 more tokens', () => {
  const secondsUntilNext = (finish: boolean) => {
    const difficulty = new Difficulty({ min: 0, max: 0, calmRate: 10 })
    while (difficulty.takeToken(1000)) {
      difficulty.solved(1000)
      if (finish) difficulty.finished()
    }
    return Array.from({ length: 60 }, (_, at) => at + 3).find((second) => difficulty.takeToken(1000 + second * 1000))
  }
  expect([secondsUntilNext(true), secondsUntilNext(false)]).toEqual([3, 18])
})

test('abandoned handshakes still count after the clock was set back', () => {
  vi.useFakeTimers()
  onTestFinished(() => void vi.useRealTimers())
  const difficulty = new Difficulty({ min: 0, max: 0, calmRate: 10 })
  difficulty.count()
  vi.setSystemTime(Date.now() - 3_600_000)
  while (difficulty.takeToken()) difficulty.solved()
  vi.advanceTimersByTime(4000)
  expect(difficulty.takeToken()).toBe(false)
  vi.advanceTimersByTime(20_000)
  expect(difficulty.takeToken()).toBe(true)
})

test('chains are padded to four sizes, and white space alone does not become the empty chain', () => {
  const padded = [1, 4096, 4097, 70_000, 140_000].map((size) => padChain(new Uint8Array(size), 131_072))
  expect(padded.map(({ length }) => length)).toEqual([4096, 4096, 16_384, 131_072, 140_000])
  expect([unpadChain(padded[2]).length, unpadChain(Uint8Array.of(32, 32)).length]).toEqual([4097, 1])
})
