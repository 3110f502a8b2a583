import { describe, expect, it, vi } from 'vitest'
import { encodeNotice } from '../../../xssl/revocation/documents/events.ts'
import { checkList, readList } from '../../../xssl/revocation/documents/list.ts'
import { Registry } from '../../../xssl/revocation/knowledge/registry.ts'
import * as limits from '../../../xssl/revocation/limits.ts'
import {
  codeOf,
  FULL_LISTS,
  freeze,
  HOUR,
  LISTS,
  MINUTE,
  pass,
  STREAMS,
  strangers,
  URL_OF_SERVICE,
  useScene,
} from './stand-in.ts'

const { scene, verify, session } = useScene()

async function beat(duration: number) {
  for (let passed = 0; passed < duration; passed += limits.HEARTBEAT_INTERVAL) {
    await pass(limits.HEARTBEAT_INTERVAL)
    scene.desk.announce()
  }
}

describe('events', () => {
  it('bring deltas over one stream, with a slow poll beside it', async () => {
    const { ends } = await session(scene.service.verifier())
    await beat(9 * MINUTE)
    await scene.desk.sign({ announce: false })
    await scene.desk.revoke(scene.alice.certificate)
    await pass(200)
    expect(ends).toEqual(['CERT_REVOKED'])
    expect([scene.service.count(FULL_LISTS), scene.service.count(STREAMS)]).toEqual([1, 1])
    expect(scene.service.count(LISTS)).toBeLessThan(16)
  })

  it('that are forged cause two fetches a second at most, and hide no true one', async () => {
    const verifier = scene.service.verifier()
    const { peer, ends } = await session(verifier)
    for (let round = 0; round < 1000; round++) {
      scene.desk.announce(encodeNotice(Number.MAX_SAFE_INTEGER - round))
      await pass(10)
      if (round > 10) expect(verifier.refresh(peer)).toBeUndefined()
    }
    expect(scene.service.count(LISTS)).toBeLessThanOrEqual(23)
    await scene.desk.revoke(scene.alice.certificate)
    await pass(700)
    expect(ends).toEqual(['CERT_REVOKED'])
  })

  it('that come during a fetch cause another', async () => {
    const { ends } = await session(scene.service.verifier())
    scene.service.intercept = async (url, init) => {
      const answer = await scene.service.answer(url, init)
      await new Promise((resolve) => setTimeout(resolve, 200))
      return answer
    }
    await scene.desk.sign()
    await pass(100)
    await scene.desk.revoke(scene.alice.certificate)
    await pass(600)
    expect(ends).toEqual(['CERT_REVOKED'])
  })

  it('that run ahead of a cache are followed up', async () => {
    const { ends } = await session(scene.service.verifier())
    scene.service.intercept = () => new Response(null, { status: 204 })
    await scene.desk.revoke(scene.alice.certificate)
    await pass(100)
    scene.service.intercept = undefined
    await pass(600)
    expect(ends).toEqual(['CERT_REVOKED'])
  })

  it('cannot make a verifier parse large downloads without a rest', async () => {
    await session(scene.service.verifier())
    scene.service.intercept = () => new Response(' '.repeat(8_000_000))
    for (let round = 0; round < 70; round++) {
      scene.desk.announce(encodeNotice(round))
      await pass(100)
    }
    expect(scene.service.count(/since/)).toBe(2)
  })

  it('resume after a restart, with what was missed', async () => {
    const { ends } = await session(scene.service.verifier())
    scene.service.go('refusing')
    await pass(5000)
    await scene.desk.revoke(scene.alice.certificate)
    scene.service.go('up')
    await pass(800)
    expect([ends, scene.desk.streams.size]).toEqual([['CERT_REVOKED'], 1])
  })

  it('are asked for again when the stream falls silent', async () => {
    await session(scene.service.verifier())
    await pass(limits.STREAM_SILENCE + 500)
    expect([scene.service.count(STREAMS), scene.desk.streams.size]).toEqual([2, 1])
  })

  it.each([
    ['refused', () => new Response(null, { status: 404 })],
    ['held back', () => new Response(new ReadableStream())],
  ])('give way to polling when %s', async (_, answer) => {
    scene.service.intercept = (url) => (STREAMS.test(url) ? answer() : undefined)
    const { ends } = await session(scene.service.verifier())
    await pass(10 * MINUTE)
    const before = scene.service.requests.length
    await pass(MINUTE)
    expect(scene.service.requests.length - before).toBeLessThan(20)
    await scene.desk.revoke(scene.alice.certificate)
    await pass(limits.POLL_WITHOUT_EVENTS + 200)
    expect(ends).toEqual(['CERT_REVOKED'])
  })

  it('are retried ever more rarely while the service is away', async () => {
    await session(scene.service.verifier())
    scene.service.go('refusing')
    await pass(HOUR)
    expect(scene.service.requests.length).toBeLessThan(220)
  })
})

describe('feeds', () => {
  it('are shared by verifiers, which keep their own rules, and close after the last', async () => {
    for (let count = 0; count < 20; count++) {
      const verifier = scene.service.verifier({ shared: true })
      await verify(verifier)
      verifier.close()
      await pass(10)
    }
    const lenient = await session(scene.service.verifier({ shared: true }))
    await pass(5000)
    expect([scene.service.count(LISTS), scene.service.count(STREAMS), scene.desk.streams.size]).toEqual([1, 1, 1])
    const strict = await session(scene.service.verifier({ shared: true, maxStale: 2000 }))
    scene.service.intercept = () => new Response(null, { status: 503 })
    await pass(3000)
    expect([lenient.ends, strict.ends]).toEqual([[], ['REVOCATION_UNAVAILABLE']])
    scene.service.close()
    await pass(limits.FEED_LINGER + 1)
    expect([scene.desk.streams.size, vi.getTimerCount()]).toEqual([0, 0])
  })

  it('stop when nobody uses them, and catch up on the next use', async () => {
    const verifier = scene.service.verifier()
    const { peer, stop } = await session(verifier)
    await beat(2 * limits.FEED_IDLE)
    expect(scene.desk.streams.size).toBe(1)
    stop()
    await beat(limits.FEED_IDLE)
    expect([scene.desk.streams.size, vi.getTimerCount()]).toEqual([0, 0])
    await scene.desk.revoke(scene.alice.certificate)
    await verifier.refresh(peer)
    expect(verifier.check(peer)?.code).toBe('CERT_REVOKED')
  })

  it('are bounded for each issuer, and in all', async () => {
    const verifier = scene.service.verifier()
    for (let count = 0; count < 20; count++) {
      await verify(verifier, await scene.ca.issue({ subject: 'a', revocationUrl: `${URL_OF_SERVICE}/${count}/` }))
      await pass(0)
    }
    expect(scene.desk.streams.size).toBe(limits.MAX_FEEDS_PER_ISSUER)
    const registry = new Registry({ timeout: 1000, fetch: scene.service.fetch }, 'on-use')
    const feed = (count: number) => registry.feed(`${count}`, URL_OF_SERVICE, { maxStale: Infinity })
    const feeds = Array.from({ length: limits.MAX_FEEDS + 1 }, (_, count) => feed(count))
    expect([feed(1) === feeds[1], feed(0) === feeds[0]]).toEqual([true, false])
  })

  it('make room for an issuer only where no revocation is lost', async () => {
    scene.desk.rows = strangers(1)
    await scene.desk.sign()
    const list = checkList(readList(scene.desk.list.full()), Date.now())
    const registry = new Registry({ timeout: 1000 }, 'none')
    registry.open('clean')
    for (let count = 0; count < limits.MAX_ISSUERS; count++) registry.open(`${count}`).acceptList(list, Date.now())
    expect([registry.find('clean'), registry.find('0')?.hasRevocations]).toEqual([undefined, true])
    expect(() => registry.open('one more')).toThrow(expect.objectContaining({ code: 'LIMIT_EXCEEDED' }))
  })

  it('send only simple requests, and refuse a redirect that their fetch followed', async () => {
    scene.service.intercept = async (url, init) => {
      expect(init).toMatchObject({ redirect: 'manual' })
      expect(Object.keys(init.headers ?? {})).toEqual(['accept'])
      return Object.defineProperty(await scene.service.answer(url, init), 'redirected', { value: true })
    }
    await expect(verify(scene.service.verifier())).rejects.toThrow(/redirect/)
  })

  it('give up on a trickle', async () => {
    const pull = async (stream: ReadableStreamDefaultController) => {
      await new Promise((resolve) => setTimeout(resolve, 1000))
      stream.enqueue(new Uint8Array([32]))
    }
    scene.service.intercept = () => new Response(new ReadableStream({ pull }))
    const verifying = codeOf(verify(scene.service.verifier()))
    await pass(limits.REQUEST_TIMEOUT + 100)
    expect(await verifying).toBe('REVOCATION_UNAVAILABLE')
  })
})

describe('without background work', () => {
  it('a process that was frozen fetches before it answers', async () => {
    const verifier = scene.service.verifier()
    const peer = await verify(verifier)
    await scene.desk.revoke(scene.alice.certificate, undefined, { announce: false })
    freeze(MINUTE)
    const waits = [verifier.refresh(peer), verifier.refresh(peer)]
    expect(waits).not.toContain(undefined)
    await Promise.all(waits)
    expect([verifier.check(peer)?.code, scene.service.count(LISTS)]).toEqual(['CERT_REVOKED', 2])
  })

  it('a Worker refreshes after a minute, leaves nothing running, and never waits for another request', async () => {
    vi.stubGlobal('WebSocketPair', class {})
    try {
      const verifier = scene.service.verifier()
      const peer = await verify(verifier)
      await scene.desk.revoke(scene.alice.certificate)
      await pass(MINUTE - 1)
      expect([verifier.refresh(peer), vi.getTimerCount(), scene.service.requests.length]).toEqual([undefined, 0, 1])
      await pass(1)
      scene.service.go('silent')
      void verifier.refresh(peer)
      scene.service.go('up')
      await verifier.refresh(peer)
      expect(verifier.check(peer)?.code).toBe('CERT_REVOKED')

      const bob = await scene.ca.issue({ subject: 'bob' })
      const { ends } = await session(verifier, bob)
      await pass(10_000)
      await scene.desk.revoke(bob.certificate)
      await pass(MINUTE)
      expect([ends, scene.service.count(STREAMS)]).toEqual([['CERT_REVOKED'], 0])
    } finally {
      vi.unstubAllGlobals()
    }
  })
})

it('a watch that was ended is not called, and one on a failed chain is called later, once', async () => {
  const verifier = scene.service.verifier()
  const { peer, ends, stop } = await session(verifier)
  stop()
  await scene.desk.revoke(scene.alice.certificate)
  await pass(200)
  const onEnd = vi.fn()
  verifier.watch(peer, onEnd)
  expect(onEnd).not.toHaveBeenCalled()
  await pass(MINUTE)
  expect([ends, onEnd.mock.calls.length]).toEqual([[], 1])
})

it('a watch is as prompt after the machine has slept', async () => {
  const { ends } = await session(scene.service.verifier())
  await pass(200)
  freeze(2 * MINUTE)
  await scene.desk.revoke(scene.alice.certificate)
  await pass(200)
  expect(ends).toEqual(['CERT_REVOKED'])
})
