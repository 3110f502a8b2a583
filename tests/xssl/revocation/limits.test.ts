// The rates and counts of the revocation service, with no limit set, and those of a verifier that follows it.
import { describe, expect, onTestFinished, test } from 'vitest'
import { revocationService } from 'xttps/authority'
import { EventStreams } from '../../../xssl/authority/service/event-streams.ts'
import { limitsFrom, rateLimiter } from '../../../xssl/authority/service/limits.ts'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { NoticeReader } from '../../../xssl/revocation/documents/events.ts'
import { fills, holds, KIB, lasts, MIB } from '../../support/limits.ts'
import { outcomeOf } from '../../support/verdict.ts'
import { setUp } from '../authority/helpers.ts'
import { codeOf, LISTS, pass, useScene } from './stand-in.ts'

describe('the service', () => {
  test.each([
    ['requestsPerSecond', 1000],
    ['writesPerSecond', 50],
  ])('admits %s of %i, and five times that at once', async (name, rate) => {
    let [now, admitted] = [0, 0]
    const admit = rateLimiter(limitsFrom()[name], () => now)
    const ask = () => outcomeOf(() => admit('client')) === 'ok' && admitted++
    await fills(5 * rate, ask, () => admitted)
    now += 1000
    await fills(rate, ask, () => admitted - 5 * rate)
  })

  async function newNotices() {
    const notices = new EventStreams(
      coreOf((await setUp()).authority),
      { current: () => new Promise(() => {}) },
      limitsFrom(),
      () => {},
    )
    onTestFinished(() => notices.close())
    const signal = { addEventListener() {}, removeEventListener() {} }
    return { notices, subscribe: (client: string) => notices.subscribe('issuer', 0, client, signal) }
  }

  test.each([
    ['in all', 20_000, String],
    ['for one client', 2000, () => 'client'],
  ])('has subscribers %s up to %i', async (_, limit, clientOf) => {
    const { notices, subscribe } = await newNotices()
    await fills(
      limit,
      (id) => outcomeOf(() => subscribe(clientOf(id))),
      () => notices.subscribers,
    )
  })

  test('keeps 64 notices for a subscriber that does not read', () =>
    holds(64, [1, 0], async (count) => {
      const { notices, subscribe } = await newNotices()
      subscribe('client')
      for (let number = 1; number < count; number++) notices.announce('issuer', number)
      return notices.subscribers
    }))

  test.each(['/renew', '/endorse'])('reads 128 KiB at %s', async (path) => {
    const service = revocationService((await setUp()).authority)
    const statusOf = async (size: number) =>
      (await service.request(path, { method: 'POST', body: ' '.repeat(size) })).status
    await holds(128 * KIB, [400, 413], statusOf)
  })
})

describe('a verifier', () => {
  const { scene, verify, session } = useScene()

  test('reads 1 MiB of events in 15 s', () =>
    holds(MIB, ['ok', 'LIMIT_EXCEEDED'], (size) =>
      outcomeOf(() => new NoticeReader().read(Buffer.alloc(size, `${':'.repeat(99)}\n`), Date.now())),
    ))

  test('waits 5 s for a silent service', () =>
    lasts(5000, ['accepted', 'REVOCATION_UNAVAILABLE'], async (delay) => {
      scene.service.intercept = () => new Promise((resolve) => setTimeout(resolve, delay))
      const verifying = codeOf(verify(scene.service.verifier()))
      await pass(delay)
      return verifying
    }))

  test.each([
    [260, 'accepted'],
    [210, 'REVOCATION_UNAVAILABLE'],
    [25, 'REVOCATION_UNAVAILABLE'],
  ])('takes a long list at 256 KB/s: at %i it gives %s', async (rate, expected) => {
    // The first five seconds are free, so a slow download fails only once it has used them up.
    const parts = [...Array(40).fill(Buffer.alloc(rate * 1000, ' ')), scene.desk.list.full()]
    async function pull(stream: ReadableStreamDefaultController) {
      await new Promise((resolve) => setTimeout(resolve, 1000))
      parts.length > 0 ? stream.enqueue(parts.shift()) : stream.close()
    }
    scene.service.intercept = (url) => (LISTS.test(url) ? new Response(new ReadableStream({ pull })) : undefined)
    const verifying = codeOf(verify(scene.service.verifier()))
    await pass(45_000)
    expect(await verifying).toBe(expected)
  })

  test.each([
    [32, 32],
    [50, 40],
    [400, 40],
  ])('answers %i true notices in a second with %i fetches, and loses none', async (notices, fetches) => {
    const { ends } = await session(scene.service.verifier())
    await pass(1000)
    const before = scene.service.count(LISTS)
    for (let count = 0; count < notices; count++) {
      await scene.desk.sign()
      await pass(Math.floor(((count + 1) * 1000) / notices) - Math.floor((count * 1000) / notices))
    }
    expect(Math.abs(scene.service.count(LISTS) - before - fetches)).toBeLessThanOrEqual(1)
    await scene.desk.revoke(scene.alice.certificate)
    await pass(100)
    expect(ends).toEqual(['CERT_REVOKED'])
  })
})
