import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { afterEach, beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import { withLock } from '../../../xssl/files/lock.ts'
import { watchTrust } from '../../../xssl/files/watch.ts'
import { Backoff } from '../../../xssl/revocation/following/backoff.ts'
import { ServiceClient } from '../../../xssl/revocation/following/service-client.ts'
import { steadyClock } from '../../../xssl/runtime/clock.ts'
import { HOUR } from '../../../xssl/runtime/durations.ts'
import { pause } from '../../../xssl/runtime/timers.ts'
import { callService } from '../../../xssl/service-io/call.ts'
import { trust } from '../../support/endpoints.ts'
import { scratchDirectory } from '../../support/process.ts'

const URL = 'http://127.0.0.1'

// The date stands still unless a test sets it, while timers and the monotonic clock run.
beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }))
afterEach(() => void vi.useRealTimers())

const jumpAhead = () => vi.setSystemTime(Date.now() + HOUR)

async function answerAcrossAJump() {
  jumpAhead()
  const chunks = [Uint8Array.of(1), Uint8Array.of(2)]
  async function pull(controller) {
    await pause(10)
    if (chunks.length > 0) controller.enqueue(chunks.shift())
    else controller.close()
  }
  return new Response(new ReadableStream({ pull }))
}

test('a change of trust is noticed while the date stands still', async () => {
  const { dir, remove } = scratchDirectory('clock')
  onTestFinished(remove)
  const path = join(dir, 'trust.json')
  writeFileSync(path, JSON.stringify(trust.roots[0]))
  const onError = vi.fn()
  const current = await watchTrust(path, { onError })
  writeFileSync(path, 'no policy')
  await pause(1100)
  await current()
  expect(onError).toHaveBeenCalledOnce()
})

test('the steady clock runs while the date stands still', async () => {
  const began = steadyClock()
  await pause(50)
  expect(steadyClock() - began).toBeGreaterThanOrEqual(40)
})

test('a date that jumps ahead does not make a short outage look long', () => {
  const backoff = new Backoff()
  backoff.fail(steadyClock(), 0)
  jumpAhead()
  backoff.fail(steadyClock(), 0)
  expect(backoff.retryAt - steadyClock()).toBeLessThan(5000)
})

test('a date that jumps ahead cuts no answer of a service short', async () => {
  const transport = { fetch: answerAcrossAJump, timeout: 10_000 }
  expect([...(await callService({ url: URL, maxBytes: 2, ...transport })).body]).toEqual([1, 2])
  expect([...(await new ServiceClient(URL, transport).status(Uint8Array.of(0)))]).toEqual([1, 2])
})

test('a date that jumps ahead does not end the wait for a lock', async () => {
  const { dir, remove } = scratchDirectory('clock')
  onTestFinished(remove)
  const path = join(dir, 'file')
  writeFileSync(`${path}.lock`, '')
  const changing = withLock(path, () => 'changed')
  jumpAhead()
  await pause(100)
  // This throws if the waiter has broken the lock.
  rmSync(`${path}.lock`)
  expect(await changing).toBe('changed')
})
