// Anything can be thrown, and describing it must not throw again.
import { expect, test } from 'vitest'
import { connect, silenceErrors } from '../../support/endpoints.ts'
import { CARRIERS } from '../../support/serve.ts'

test.each(CARRIERS)('over %s, an upload that fails with an object that has no text fails its call', async (scheme) => {
  silenceErrors()
  const { call } = await connect(scheme, (app) => app.post('/', async (c) => c.text(await c.req.text())))
  const cause = Object.create(null)
  const body = new ReadableStream({ pull: () => Promise.reject(cause) })
  const error = await call('/', { method: 'POST', body, duplex: 'half' }).catch((error) => error)
  expect(error.cause).toBe(cause)
})
