// `carrier: 'auto'` against `fetch` over mutual TLS: through nginx, and at a distance. It measures the Node that runs it.
// Usage: node tests/bench/auto.mjs [--rounds 7] [--time 250] [nginx] [distance]
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { Agent, fetch } from 'undici'
import { createClient } from 'xttps'
import { delayingProxy, ROUND_TRIP, trips } from './load/delay.mjs'
import { freePort } from './load/stage.mjs'
import { tlsCredentials, xttpsCredentials } from './transport/credentials.mjs'
import { contender, dir, interleave, median, startServer, withAuthority } from './transport/race.mjs'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { rounds: { type: 'string', default: '7' }, time: { type: 'string', default: '250' } },
})

const NGINX = ['nginx', '/usr/sbin/nginx'].find((name) => !spawnSync(name, ['-v']).error)
const TLS = 'ssl_certificate server.pem; ssl_certificate_key server.key; ssl_protocols TLSv1.3;'
const FRONTS = {
  tls: `${TLS} ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;`,
  mutual: `${TLS} ssl_client_certificate ca.pem; ssl_verify_client on;`,
}
const PEER = 'fetch, mutual TLS to nginx'
const FIELD = {
  'auto, TLS to nginx': ['tls', ['attached', 'xttps', { scheme: 'https', carrier: 'auto' }]],
  [PEER]: ['mutual', ['plain', 'fetch', { builtIn: true }]],
}
const POST = { method: 'POST', body: '{"order":1}' }
/** Longer than `pingAfter`. */
const PAUSE = 1200

/** It keeps its connections on both sides for good, which is the best case for mutual TLS. */
async function startNginx(front, upstream) {
  const port = await freePort()
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((use) => `${use}_temp_path ${use};`)
  const forever = 'keepalive_requests 100000000;'
  const configuration = `daemon off; master_process off; pid ${front}.pid; error_log stderr notice; events {}
    http {
      ${paths.join(' ')} access_log off; ${forever}
      upstream api { server 127.0.0.1:${upstream}; keepalive 64; ${forever} }
      map $http_upgrade $connection_upgrade { default upgrade; '' ''; }
      server {
        listen 127.0.0.1:${port} ssl; ${FRONTS[front]}
        location / {
          proxy_pass http://api; proxy_http_version 1.1;
          proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $connection_upgrade;
        }
      }
    }`
  writeFileSync(join(dir, `${front}.conf`), configuration)
  const nginx = spawn(NGINX, ['-p', dir, '-c', `${front}.conf`, '-e', 'stderr'])
  process.once('exit', () => nginx.kill())
  await once(nginx.stderr, 'data')
  return { port, stop: () => nginx.kill() }
}

async function throughNginx() {
  if (!NGINX) return console.log('Skipping the rates, as nginx is not installed.')
  const env = { NODE_EXTRA_CA_CERTS: join(dir, 'ca.pem') }
  const field = await Promise.all(
    Object.entries(FIELD).map(([name, [front, recipe]]) =>
      contender(name, recipe, { env, proxy: (port) => startNginx(front, port) }),
    ),
  )
  // With 32 in flight one record carries many requests, so the code for each record is still cold afterwards.
  for (const [inFlight, warmUp, target] of [
    [32, 3000, '4x'],
    [1, 5000, '0.9x'],
  ]) {
    const racing = field.map((each) => ({ ...each, rounds: [], stop() {} }))
    await interleave(racing, { work: 'json', inFlight, warmUp }, values)
    const figure = ({ rounds }, key) => Math.round(median(rounds.map((round) => round[key])))
    const peer = racing.find(({ name }) => name === PEER)
    const row = (each) => ({
      'per second': figure(each, 'rate'),
      'to fetch': Number((figure(each, 'rate') / figure(peer, 'rate')).toFixed(2)),
      'p50 µs': figure(each, 'p50'),
      'client CPU µs': figure(each, 'clientCpu'),
      'server CPU µs': figure(each, 'serverCpu'),
    })
    console.log(
      `\nSmall JSON through nginx, ${inFlight} in flight, Node ${process.version}. Auto should reach ${target}.`,
    )
    console.table(Object.fromEntries(racing.map((each) => [each.name, row(each)])))
  }
  for (const each of field) each.stop()
}

/** `open` gives a new client's `fetch` and `close`. The first round warms the code up. */
async function postsAt(kind, scheme, open) {
  const server = await startServer(kind)
  const url = `${scheme}://127.0.0.1:${(await delayingProxy(server.hello.port)).port}/json`
  const rounds = []
  for (let round = 0; round <= 3; round++) {
    const client = open()
    const post = async () => (await client.fetch(url, POST)).json()
    const first = await trips(post)
    if (round > 0) rounds.push([first, await sleep(PAUSE).then(() => trips(post))])
    void client.close()
  }
  server.stop()
  const [first, paused] = [0, 1].map((at) => Number(median(rounds.map((round) => round[at])).toFixed(2)))
  return { 'first POST': first, 'after a pause': paused }
}

async function atDistance() {
  const credentials = await xttpsCredentials(dir, 'client')
  const auto = () => createClient({ ...credentials, carrier: 'auto' })
  function mutual() {
    const dispatcher = new Agent({ connect: { ...tlsCredentials(dir, 'client'), maxCachedSessions: 0 } })
    return { fetch: (url, init) => fetch(url, { ...init, dispatcher }), close: () => dispatcher.close() }
  }
  // They wait nearly all the time, so they run together.
  const [peer, taken, refused] = await Promise.all([
    postsAt('https', 'https', mutual),
    postsAt('attached', 'http', auto),
    postsAt('posts', 'http', auto),
  ])
  console.log(
    `\nRound trips of ${ROUND_TRIP} ms, Node ${process.version}. A first POST should take one more than mutual TLS`,
  )
  console.log(
    'where the upgrade is taken, and two where it is refused. After a pause it should take 1.1, and 2.2 on HTTP.',
  )
  console.table({ 'mutual TLS': peer, 'auto, upgrade taken': taken, 'auto, upgrade refused': refused })
}

await withAuthority(async () => {
  const parts = { nginx: throughNginx, distance: atDistance }
  for (const name of positionals.length > 0 ? positionals : Object.keys(parts)) await parts[name]()
})
