// What ages or backs off in one process follows elapsed time, whatever is done to the wall clock.
import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { XttpsError } from '../../../crypto-core/error.ts'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { sparingly } from '../../../xttps/stores/workers/touches.ts'
import { Provided } from '../../../xttps/transport/provided.ts'
import { warner } from '../../../xttps/transport/warnings.ts'

const HOUR = 3_600_000
const STATE = new Uint8Array(1)

// Fake timers start the monotonic clock anew. The library notices that only if the date differs from its last reading.
let begun = 0
beforeEach(() => void vi.useFakeTimers({ now: Date.now() + ++begun * 100 * HOUR }))
afterEach(() => void vi.useRealTimers())

const setBack = (milliseconds) => vi.setSystemTime(Date.now() - milliseconds)

/** Whether an action calls the function that it was made from. */
function calling(make) {
  const called = vi.fn(async () => 60_000)
  const act = make(called)
  return async () => {
    called.mockClear()
    await act()
    return called.mock.calls.length > 0
  }
}

/** Each begins a period, and gives its length and a function that says whether it is over. */
const PERIODS = {
  async "a provider's answer"() {
    const asks = calling((source) => {
      const provided = new Provided('trust', source, () => ({}), { handshakeTimeout: 1000 })
      return () => provided.recent()
    })
    await asks()
    return [1000, asks]
  },
  async "a warning's silence"() {
    const warns = calling((hook) => {
      const warn = warner(hook)
      return () => warn(new XttpsError('CERT_EXPIRED', 'It has ended.'))
    })
    await warns()
    return [HOUR, warns]
  },
  async 'the pause between touches'() {
    const touches = calling((touch) => {
      const spared = sparingly(touch)
      return () => spared('a')
    })
    await touches()
    vi.advanceTimersByTime(8000)
    await touches()
    return [2000, touches]
  },
  'a pending handshake'() {
    const store = new MemoryStore()
    store.putPending('a', STATE, { lifetime: 10_000, limit: 1 })
    return [10_000, () => !store.getPending('a')]
  },
  'an idle session'() {
    const store = new MemoryStore()
    store.createSession('a', STATE, { owner: '', idleTimeout: 10_000, ownerLimit: 1, limit: 1 })
    return [10_000, () => !store.getSession('a')]
  },
}

test.each(Object.keys(PERIODS))('%s is neither stretched nor cut short by a clock that is set back', async (name) => {
  const [length, isOver] = await PERIODS[name]()
  setBack(48 * HOUR)
  expect(await isOver()).toBe(false)
  vi.advanceTimersByTime(length - 10)
  expect(await isOver()).toBe(false)
  vi.advanceTimersByTime(20)
  expect(await isOver()).toBe(true)
})

test.each(Object.keys(PERIODS))('%s ends while the date stands still', async (name) => {
  const [length, isOver] = await PERIODS[name]()
  const date = Date.now()
  vi.advanceTimersByTime(length + 10)
  vi.setSystemTime(date)
  expect(await isOver()).toBe(true)
})

test('a challenge stays spent for as long as a clock that was set back keeps it valid', () => {
  const store = new MemoryStore()
  store.spendChallenge('a', 10_000)
  setBack(HOUR)
  vi.advanceTimersByTime(60_000)
  expect(store.spendChallenge('a', 10_000)).toBe(false)
})
