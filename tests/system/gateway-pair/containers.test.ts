import { Hono } from 'hono'
import { test } from 'vitest'
import { servePlain, startClient } from '../../support/endpoints.ts'
import { PATIENT } from '../../support/seeds.ts'
import { compareContainers, routes } from '../../xttps/differential/containers.ts'
import { createHome } from './pair.ts'

test('every kind of body and header container crosses the gateway whole', PATIENT, async () => {
  const { served, proxies } = await (await createHome()).startPair(await servePlain(routes(new Hono()), false))
  await compareContainers(startClient().fetch, Object.values(served))
  await compareContainers(fetch, Object.values(proxies))
})
