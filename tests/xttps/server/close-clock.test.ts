import { afterEach, beforeEach, expect, test, vi } from 'vitest'
import { pause } from '../../../xssl/runtime/timers.ts'
import { alice, api, gate, trust } from '../../support/endpoints.ts'
import { CARRIERS, type Scheme, serveApp, testClient } from '../../support/serve.ts'

// The date stands still unless a test sets it, while timers and the monotonic clock run.
beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }))
afterEach(() => void vi.useRealTimers())

async function runningRequest(scheme: Scheme) {
  const [started, finish] = [gate(), gate()]
  const server = await serveApp({ identity: api, trust }, (app) =>
    app.post('/', async (c) => {
      started.open()
      await finish
      return c.text('done')
    }),
  )
  const response = testClient({ identity: alice, trust }).fetch(server.url(scheme, '/'), { method: 'POST' })
  const outcome = response.then((answer) => answer.text()).catch((error) => error.code)
  await started
  return { endpoint: server.endpoint(scheme), finish: finish.open, outcome }
}

test.for(CARRIERS)('a date that jumps ahead does not shorten the timeout of close, over %s', async (scheme) => {
  const { endpoint, finish, outcome } = await runningRequest(scheme)
  const closed = endpoint.close({ timeout: 20_000 })
  vi.setSystemTime(Date.now() + 30_000)
  await pause(100)
  finish()
  expect(await outcome).toBe('done')
  await closed
})

test.for(CARRIERS)('close keeps to its timeout while the date stands still, over %s', async (scheme) => {
  const { endpoint, finish, outcome } = await runningRequest(scheme)
  await endpoint.close({ timeout: 50 })
  finish()
  expect(await outcome).toBe('SESSION_CLOSED')
})
