// `listen` replaces the global Response for good, so the order of these tests matters.

import { Hono } from 'hono'
import { expect, onTestFinished, test } from 'vitest'
import { listen } from 'xttps/node'
import { api, servePlain, startClient, startServer, trust } from '../../support/endpoints.ts'
import { PATIENT } from '../../support/seeds.ts'
import { CARRIERS } from '../../support/serve.ts'
import { compareContainers, routes } from './containers.ts'

async function start(replacingGlobals: boolean) {
  const server = await startServer(routes, { overrideGlobalObjects: false })
  if (replacingGlobals) {
    const listener = await listen({ app: server.app, identity: api, trust, port: 0 })
    onTestFinished(() => listener.close({ timeout: 0 }))
  }
  return { call: startClient().fetch, origins: CARRIERS.map((scheme) => server.url(scheme)) }
}

test.each([false, true])('a container may be reused at once (globals replaced: %s)', PATIENT, async (replacing) => {
  const { call, origins } = await start(replacing)
  await compareContainers(call, origins)
})

test('an array of cookies arrives as it does over plain HTTP', async () => {
  const cookiesFrom = async (call, origin) => (await call(`${origin}/cookies`)).headers.getSetCookie()
  const expected = await cookiesFrom(fetch, await servePlain(routes(new Hono())))
  const { call, origins } = await start(true)
  for (const origin of origins) expect.soft(await cookiesFrom(call, origin), origin).toEqual(expected)
})
