// However a request to the gateway pair is spelled, the upstream sees it with its identity, or not at all.
import { createServer } from 'node:http'
import { expect, test } from 'vitest'
import { startClient } from '../../support/endpoints.ts'
import { chooser, PATIENT, seeds } from '../../support/seeds.ts'
import { CARRIERS } from '../../support/serve.ts'
import { watchFaults } from '../../xttps/guards/faults.ts'
import { hasForeignHost, pathsOf, valuesOf } from '../../xttps/guards/readings.ts'
import { FORGED, fillerNames, generate, listening, ordinary, send, TUNNEL } from '../../xttps/guards/requests.ts'
import { createHome, portOf } from './pair.ts'

const PATHS = ['/health', '/assets/secret', '/secret', TUNNEL]

async function fetchLike(client, origin: string, { target, first, filler, last }) {
  const lines = [...first, ...fillerNames(filler).map((name) => `${name}: 1`), ...last]
  const headers = lines.map((line) => line.split(/: (.*)/s, 2))
  // The slash keeps the rest out of the URL's authority.
  await client.fetch(origin + target.replace(/^\/?/, '/'), { headers }).then((response) => response.text(), String)
}

test('the upstream sees only what the guards let in', PATIENT, async () => {
  const faults = watchFaults()
  let arrivals = 0
  function inspect(request) {
    const { to = 'proxy', first = [], last = [] } = faults.trying.input ?? {}
    const note = (fault: string) => faults.note(`${to}: ${fault}`)
    arrivals++
    if (to === 'serve, plainly') note('a stranger reached the upstream')
    if (to === 'proxy' && hasForeignHost(first)) note('a foreign Host was served')
    if (to === 'proxy' && last.some((line) => line.startsWith('Origin'))) note('a web page was served')
    const { 'x-peer-subject': subject, 'x-peer-roles': roles, 'x-cert-hash': hash } = request.headers
    if (subject !== 'alice' || roles !== 'admin' || !hash) note('a request arrived without its identity')
    if (valuesOf(Object.entries(request.headers), /^x-/i).join().includes(FORGED)) note('a forged header arrived')
    for (const [reading, path] of pathsOf(request)) {
      if (!path.startsWith('/app/')) note(`a path left what is served, as read by ${reading}`)
    }
  }
  const upstream = createServer((request, response) => response.end(inspect(request)))
  upstream.on('upgrade', (request, socket) => {
    inspect(request)
    socket.on('error', () => {}).end('HTTP/1.1 404 Not Found\r\nContent-Length: 0\r\n\r\n')
  })
  const { startPair, ended } = await createHome()
  const { served, proxies } = await startPair(`http://127.0.0.1:${await listening(upstream)}/app`, '--allow-role admin')
  expect(await send(portOf(proxies.http), ordinary('/health'))).toBe(200)
  const hiddenOrigin = { ...ordinary('/health'), filler: 2100, last: ['Origin: http://page.test'] }
  expect.soft(await send(portOf(proxies.http), hiddenOrigin), 'a web page, after many headers').not.toBe(200)
  const client = startClient()
  const ways = {
    proxy: (scheme, request) => send(portOf(proxies[scheme]), request),
    serve: (scheme, request) => fetchLike(client, served[scheme], request),
    'serve, plainly': (scheme, request) => send(portOf(served[scheme]), request),
  }
  for (const seed of seeds(1)) {
    const choose = chooser(seed)
    for (let tried = 0; tried < 500; tried++) {
      const [to, scheme] = [choose.pick('proxy', 'proxy', ...Object.keys(ways)), choose.pick(...CARRIERS)]
      const request = generate(choose, PATHS)
      faults.trying = { name: to, input: { seed, to, scheme, ...request } }
      if ((await ways[to](scheme, request)) === 'silent') faults.note(`${to}: a request got no answer`)
      expect(ended, JSON.stringify(faults.trying.input)).toEqual([])
    }
  }
  expect(arrivals).toBeGreaterThan(100)
  faults.expectNone()
})
