import { setImmediate as nextTurn } from 'node:timers/promises'
import { expect, test } from 'vitest'
import { api, startClient, trust } from '../../support/endpoints.ts'
import { serveApp } from '../../support/serve.ts'

test('an answer over HTTP has been written by the time that close() resolves', async () => {
  let stopped: Promise<void> | undefined
  const server = await serveApp({ identity: api, trust, pow: { min: 0 } }, (app) =>
    app.post('/last', async (c) => {
      stopped = server.stop(5000)
      await nextTurn()
      // The drain's next look falls due meanwhile, and so comes right after this turn.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 20)
      return c.text('done')
    }),
  )
  const client = startClient()
  await client.fetch(server.url('http', '/first'))
  const response = await client.fetch(server.url('http', '/last'), { method: 'POST' })
  expect(await response.text()).toBe('done')
  await stopped
})

test('so has one that was ready just before close() was called', async () => {
  let stopped: Promise<void> | undefined
  const server = await serveApp({ identity: api, trust, pow: { min: 0 } }, (app) =>
    app.post('/last', (c) => {
      // After this route's answer has been sealed, and before it is written.
      setImmediate(() => {
        stopped = server.stop(5000)
      })
      return c.text('done')
    }),
  )
  const client = startClient()
  await client.fetch(server.url('http', '/first'))
  expect(await (await client.fetch(server.url('http', '/last'), { method: 'POST' })).text()).toBe('done')
  await stopped
})
