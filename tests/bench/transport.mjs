// XTTPS against mutual TLS. Usage: node tests/bench/transport.mjs [--rounds 15] [--time 400] [--only NAME] [RACE…]
// Every client and server is a process of its own on loopback. Rounds are interleaved, and medians are reported.
import { parseArgs } from 'node:util'
import { contender, interleave, median, withAuthority } from './transport/race.mjs'

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string', default: '15' },
    time: { type: 'string', default: '400' },
    only: { type: 'string' },
  },
})

const NO_WORK = { pow: { min: 0, max: 0 } }
/** Each is a server, a caller, the caller's options and the server's options. */
const OURS = {
  'XTTPS TCP': ['tcp', 'xttps', { scheme: 'xttps' }],
  'XTTPS WebSocket': ['http', 'xttps', { scheme: 'ws' }],
  'XTTPS HTTP': ['http', 'xttps', { scheme: 'http' }],
}
const UNDICI = {
  'undici.request, 32 connections': ['https', 'undici', { connections: 32 }],
  'undici.request, 4 pipelines of 8': ['https', 'undici', { connections: 4, pipelining: 8 }],
  'undici.request, 1 pipeline of 32': ['https', 'undici', { connections: 1, pipelining: 32 }],
}
const HTTP2 = { 'node:http2': ['http2', 'http2'] }
const FETCH = { 'global fetch': ['https', 'fetch', { builtIn: true }], 'undici.fetch': ['https', 'fetch', {}] }
const ONE_CONNECTION = { 'undici.request': ['https', 'undici', { connections: 1 }] }
const HTTPS = { 'node:https': ['https', 'https'] }
const HYBRID = { 'XTTPS TCP, no work': ['tcp', 'xttps', { scheme: 'xttps' }, NO_WORK] }
const CLASSIC = { 'XTTPS TCP, x25519, no work': ['tcp', 'xttps', { scheme: 'xttps', group: 'x25519' }, NO_WORK] }
const RISING = { 'XTTPS TCP, default work': OURS['XTTPS TCP'] }
const HTTP_ONLY = { 'XTTPS HTTP': OURS['XTTPS HTTP'] }

const RACES = {
  json: { work: 'json', inFlight: 32, ours: OURS, peers: { ...UNDICI, ...HTTP2 } },
  fetch: { work: 'json', inFlight: 32, warmUp: 6000, ours: HTTP_ONLY, peers: FETCH },
  post: { work: 'post', inFlight: 32, ours: OURS, peers: { ...UNDICI, ...HTTP2 } },
  latency: { work: 'json', inFlight: 1, ours: OURS, peers: { ...ONE_CONNECTION, ...HTTP2, ...FETCH } },
  connect: {
    work: 'connect',
    inFlight: 8,
    // A few hundred handshakes a second reach the optimising compiler only after this long.
    warmUp: 25_000,
    ours: { ...HYBRID, ...CLASSIC, ...RISING },
    peers: HTTPS,
  },
  serial: { work: 'connect', inFlight: 1, warmUp: 5000, ours: { ...HYBRID, ...CLASSIC }, peers: HTTPS },
  noise: { work: 'connect', inFlight: 8, ours: CLASSIC, peers: { 'secret-stream': ['noise', 'noise'] } },
  bulk: { work: 'bulk', inFlight: 1, ours: OURS, peers: { ...ONE_CONNECTION, ...HTTPS } },
}

async function race(title, { ours, peers, ...load }) {
  const { work, inFlight } = load
  const field = []
  for (const [name, recipe] of Object.entries({ ...ours, ...peers })) {
    if (!values.only || name.includes(values.only)) field.push(await contender(name, recipe))
  }
  await interleave(field, load, values)
  const figure = ({ rounds }, key) => Math.round(median(rounds.map((round) => round[key])))
  const best = Math.max(0, ...field.filter(({ name }) => name in peers).map((peer) => figure(peer, 'rate')))
  const row = (each) => ({
    [work === 'bulk' ? 'MiB/s' : 'per second']: figure(each, 'rate'),
    'to best peer': Number((figure(each, 'rate') / best).toFixed(2)),
    'p50 µs': figure(each, 'p50'),
    'p99 µs': figure(each, 'p99'),
    'client CPU µs': figure(each, 'clientCpu'),
    'server CPU µs': figure(each, 'serverCpu'),
  })
  console.log(`\n${title}: ${work}, ${inFlight} in flight, Node ${process.version}`)
  console.table(Object.fromEntries(field.map((each) => [each.name, row(each)])))
}

async function idleSessions() {
  const rows = {}
  for (const name of ['XTTPS TCP', 'XTTPS HTTP']) {
    const limits = { sessionsPerIdentity: 20_000 }
    const { server, round, stop } = await contender(name, [...OURS[name], { ...NO_WORK, limits }])
    const open = (most) => round({ work: 'keep', inFlight: 8, milliseconds: 120_000, most })
    await round({ work: 'connect', inFlight: 8, milliseconds: 2000 })
    const { memory: before } = await server.ask('memory')
    let sessions = 0
    for (const more of [1000, 9000]) {
      sessions += (await open(more)).done
      const { memory } = await server.ask('memory')
      const each = (key) => Math.round((memory[key] - before[key]) / sessions)
      rows[`${name}, ${sessions}`] = { 'heap and buffers': each('heapUsed') + each('external'), resident: each('rss') }
    }
    stop()
  }
  console.log(`\nidle: the server's bytes for each idle session, Node ${process.version}`)
  console.table(rows)
}

await withAuthority(async () => {
  for (const name of positionals.length > 0 ? positionals : [...Object.keys(RACES), 'idle']) {
    await (name === 'idle' ? idleSessions() : race(name, RACES[name]))
  }
})
