// Through `xttps proxy` and `xttps serve`, a service and its callers observe what they do without them.
import { expect, test } from 'vitest'
import { startClient } from '../../support/endpoints.ts'
import { PATIENT } from '../../support/seeds.ts'
import { CARRIERS } from '../../support/serve.ts'
import { byFetch, byNode, nodeDifferential } from '../../xttps/differential/node-play.ts'
import { createHome } from './pair.ts'

test('the gateway pair changes nothing for a node:http service, on every carrier', PATIENT, async () => {
  const { startPair, ended } = await createHome()
  const { fetch } = startClient()
  await nodeDifferential(3, async (upstream) => {
    const { served, proxies } = await startPair(upstream)
    const ways = CARRIERS.flatMap((scheme) => [
      [`proxy and serve over ${scheme}`, byNode(proxies[scheme])],
      [`serve over ${scheme}`, byFetch(fetch, served[scheme])],
    ])
    return Object.fromEntries(ways)
  })
  expect(ended).toEqual([])
})
