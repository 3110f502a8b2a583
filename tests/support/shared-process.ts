// Runs around each test file that shares its process, so that the next file finds what a new process would have.
import { beforeAll, expect, vi } from 'vitest'

/** Hono's Node adapter and `listen` replace these for good, as they do in a user's program. */
const webClasses = Object.fromEntries(
  Object.entries({ Request, Response }).map(([name, value]) => [name, { value, writable: true, configurable: true }]),
)

function snapshot() {
  const globals = { fetch, crypto, Headers, setTimeout, setInterval, setImmediate, Date, now: Date.now }
  return { ...globals, console: { ...console }, env: { ...process.env }, cwd: process.cwd() }
}
const before = snapshot()

// What the first `beforeAll` returns runs after all of the file's own hooks.
beforeAll(() => () => {
  vi.useRealTimers().restoreAllMocks().unstubAllGlobals().unstubAllEnvs()
  // The library's modules hold state, such as the clock's. Only the packages below it stay loaded.
  vi.resetModules()
  Object.defineProperties(globalThis, webClasses)
  expect(snapshot(), 'what this file leaves to the next').toEqual(before)
})
