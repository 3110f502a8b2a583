import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import type { Identity } from '../../../xssl/certificate/identity.ts'
import { formatTime } from '../../../xssl/certificate/time.ts'
import { RenewalLoop } from '../../../xssl/enrolment/renewal-loop.ts'

const HOUR = 3_600_000
const DAY = 24 * HOUR

beforeEach(() => void vi.useFakeTimers({ now: Date.parse('2030-01-01T12:00:00Z') }))
afterEach(() => void vi.useRealTimers().unstubAllGlobals())

/** The loop reads only an identity's dates and serial. */
function identityFor(from: number, to: number) {
  const leaf = { serial: '0000', valid_from: formatTime(Date.now() + from), valid_to: formatTime(Date.now() + to) }
  return { chain: [leaf], attachments: [] } as unknown as Identity
}

function loopFor(identity: Identity, renew: () => Promise<boolean>, onStall = vi.fn()) {
  return new RenewalLoop({ now: Date.now, current: () => identity, renew, onStall })
}

test('a clock that is set back neither stretches nor shortens the pause before a retry', async () => {
  const renew = vi.fn(async () => false)
  const loop = loopFor(identityFor(-80 * DAY, 10 * DAY), renew)
  await vi.advanceTimersByTimeAsync(0)
  vi.setSystemTime(Date.now() - HOUR)
  await loop.poll()
  await vi.advanceTimersByTimeAsync(700)
  expect(renew).toHaveBeenCalledTimes(1)
  await vi.advanceTimersByTimeAsync(301)
  expect(renew).toHaveBeenCalledTimes(2)
  loop.close()
  expect(vi.getTimerCount()).toBe(0)
})

test('a renewal that is due later than any timer can wait comes on time', async () => {
  const renew = vi.fn(async () => false)
  const loop = loopFor(identityFor(0, 90 * DAY), renew)
  vi.setSystemTime(Date.now() + 59 * DAY)
  await vi.advanceTimersByTimeAsync(HOUR)
  expect(renew).not.toHaveBeenCalled()
  vi.setSystemTime(Date.now() + DAY)
  await vi.advanceTimersByTimeAsync(30_000)
  expect(renew).toHaveBeenCalled()
  loop.close()
})

test.each([
  ['a quarter of the time that is left', 4 * HOUR, HOUR],
  ['three minutes, once the certificate has expired', -HOUR, 180_000],
])('an attempt that never ends is reported and made again after %s', async (_, left, patience) => {
  const [renew, onStall, released] = [vi.fn(() => new Promise<boolean>(() => {})), vi.fn(), vi.fn()]
  const loop = loopFor(identityFor(-DAY, left), renew, onStall)
  void Promise.resolve(loop.poll()).then(released)
  await vi.advanceTimersByTimeAsync(patience - 1)
  expect(onStall).not.toHaveBeenCalled()
  await vi.advanceTimersByTimeAsync(1500)
  expect(onStall.mock.calls).toMatchObject([[{ code: 'TIMEOUT' }]])
  expect([renew.mock.calls.length, released.mock.calls.length]).toEqual([2, 1])
  loop.close()
})

test('on a Worker, a renewal that died with its request holds up no later one', async () => {
  vi.stubGlobal('WebSocketPair', class {})
  const renew = vi.fn(() => new Promise<boolean>(() => {}))
  const loop = loopFor(identityFor(-80 * DAY, 10 * DAY), renew)
  void loop.poll()
  expect(loop.poll()).toBeUndefined()
  await vi.advanceTimersByTimeAsync(1000)
  void loop.poll()
  expect(renew).toHaveBeenCalledTimes(2)
})

test('on a Worker, a service that hangs holds a valid certificate back briefly, and ever more seldom', async () => {
  vi.stubGlobal('WebSocketPair', class {})
  const renew = vi.fn(() => new Promise<boolean>(() => {}))
  const loop = loopFor(identityFor(-70 * DAY, 20 * DAY), renew)
  const released = vi.fn()
  void loop.poll()?.then(released)
  await vi.advanceTimersByTimeAsync(3000)
  expect([released.mock.calls.length, vi.getTimerCount()]).toEqual([1, 0])
  for (let second = 0; second < 60; second++) {
    void loop.poll()
    await vi.advanceTimersByTimeAsync(1000)
  }
  expect(renew.mock.calls.length).toBeLessThan(10)
})

test('on a Worker, a certificate near its end waits longer for a slow service, but less than a handshake may take', async () => {
  vi.stubGlobal('WebSocketPair', class {})
  const loop = loopFor(identityFor(-80 * DAY, 10 * DAY), () => new Promise(() => {}))
  const released = vi.fn()
  void loop.poll()?.then(released)
  await vi.advanceTimersByTimeAsync(7999)
  expect(released).not.toHaveBeenCalled()
  await vi.advanceTimersByTimeAsync(1)
  expect(released).toHaveBeenCalledOnce()
})
