import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { durableObjectStore } from 'xttps/workers'
import { newId } from './contract.ts'
import { SECRET } from './shared-contract.ts'

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date', 'performance'] }))
afterEach(() => void vi.useRealTimers())

/** Touches a session as a running stream does, and gives the times of the calls that reached its object. */
async function stream(duration: number, answer: (elapsed: number) => number | boolean) {
  const [began, id] = [Date.now(), newId()]
  const calls: number[] = []
  const fetch = async () => {
    calls.push(Date.now() - began)
    return { json: async () => ({ result: answer(Date.now() - began) }) }
  }
  const store = durableObjectStore({ idFromName: String, get: () => ({ fetch }) }, { secret: SECRET })
  while (Date.now() - began < duration && (await store.touch(id))) vi.setSystemTime(Date.now() + 500)
  return calls
}

test('on Workers, a stream of an hour makes 260 calls at most', async () => {
  expect((await stream(3_600_000, () => 300_000)).length).toBeLessThanOrEqual(260)
})

test.each([1000, 10_000, 600_000])(
  'and learns of a termination at %i ms within a quarter of that, or 15 s',
  async (at) => {
    const last = (await stream(3_600_000, (elapsed) => (elapsed < at ? 300_000 : 0))).at(-1)
    expect(last).toBeGreaterThanOrEqual(at)
    expect(last).toBeLessThanOrEqual(at + Math.min(at / 4 + 500, 15_000))
  },
)

test.each([
  [4000, 1000],
  [true, 500],
])('an object that answers %s is called every %i ms, so no session idles out', async (answer, gap) => {
  const calls = await stream(120_000, () => answer)
  expect(Math.max(...calls.slice(1).map((time, index) => time - calls[index]))).toBe(gap)
})
