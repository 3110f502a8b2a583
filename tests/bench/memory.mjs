// What a 2 GiB upload and download to a slow reader add to each process, on every carrier and over plain HTTP.
// Usage: node tests/bench/memory.mjs [MiB] [carrier ...]
import { fork } from 'node:child_process'
import { once } from 'node:events'
import { setTimeout as delay } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import { serve, upgradeWebSocket } from '@hono/node-server'
import { Hono } from 'hono'
import { WebSocketServer } from 'ws'
import { generateKey } from '../../dist/crypto-core/signature.js'
import { encodeIdentity, parseIdentity } from '../../dist/xssl/certificate/identity.js'
import { signCertificate } from '../../dist/xssl/certificate/sign.js'
import { parseTrust } from '../../dist/xssl/trust/trust.js'
import { xttps } from '../../dist/xttps/hono/index.js'
import { createClient } from '../../dist/xttps/index.js'
import { listen } from '../../dist/xttps/node/index.js'

const MIB = 1024 * 1024
const CHUNK = 64 * 1024
const TARGET = 100
const STALLS = 3

/** Fresh chunks, as a file would give them, as fast as they are taken. */
function produce(size) {
  let left = size
  return new ReadableStream({
    pull(controller) {
      if (left === 0) return controller.close()
      const chunk = Buffer.alloc(Math.min(CHUNK, left), 1)
      left -= chunk.length
      controller.enqueue(chunk)
    },
  })
}

/** Rests after each MiB, and now and then stops for a second, in which an unchecked sender would run far ahead. */
async function readSlowly(body, size) {
  let read = 0
  for await (const { length } of body) {
    const passes = (step) => Math.floor((read + length) / step) > Math.floor(read / step)
    if (size > MIB && (read === 0 || passes(size / STALLS))) await delay(1000)
    else if (passes(MIB)) await delay(2)
    read += length
  }
  if (read !== size) throw new Error(`Read ${read} bytes of ${size}.`)
}

async function runServer({ identity, root }) {
  const options = { identity: await parseIdentity(identity), trust: parseTrust(root) }
  const app = new Hono()
  app.use(xttps({ ...options, app, upgradeWebSocket, plain: 'allow' }))
  app.get('/:size', (c) => c.body(produce(Number(c.req.param('size')))))
  app.post('/:size', async (c) => {
    await readSlowly(c.req.raw.body, Number(c.req.param('size')))
    return c.text('whole')
  })
  const websocket = { server: new WebSocketServer({ noServer: true }) }
  const http = serve({ fetch: app.fetch, port: 0, hostname: '127.0.0.1', websocket })
  await once(http, 'listening')
  return { web: http.address().port, tcp: (await listen({ ...options, app, port: 0 })).port }
}

let client
async function transfer({ identity, root, ports, carrier, direction, size }) {
  client ??= createClient({ identity: await parseIdentity(identity), trust: parseTrust(root) })
  const [call, scheme] = carrier === 'plain' ? [fetch, 'http'] : [client.fetch, carrier]
  const url = `${scheme}://127.0.0.1:${carrier === 'xttps' ? ports.tcp : ports.web}/${size}`
  if (direction === 'download') return readSlowly((await call(url)).body, size)
  // In any other mode, Node's own fetch keeps the whole upload in case of a redirect.
  const init = { method: 'POST', body: produce(size), duplex: 'half', redirect: 'error', window: null }
  if ((await (await call(url, init)).text()) !== 'whole') throw new Error('The upload did not arrive whole.')
}

function startChild() {
  const child = fork(fileURLToPath(import.meta.url), ['--child'])
  const died = once(child, 'exit').then(([code]) => Promise.reject(new Error(`A process ended with ${code}.`)))
  died.catch(() => {})
  const ask = async (job, details) => {
    child.send({ job, details })
    return (await Promise.race([once(child, 'message'), died]))[0].result
  }
  return { ask, stop: () => child.kill() }
}

/** Fresh processes for each case, since a peak of resident memory never comes down. */
async function measure(credentials, carrier, direction, size) {
  const both = [startChild(), startChild()]
  const [caller, server] = both
  try {
    const details = { ...credentials, carrier, direction, ports: await server.ask('runServer', credentials) }
    await caller.ask('transfer', { ...details, size: 1 })
    const before = await Promise.all(both.map(({ ask }) => ask('resident')))
    await caller.ask('transfer', { ...details, size })
    const peaks = await Promise.all(both.map(({ ask }) => ask('peak')))
    return peaks.map((peak, index) => Math.round((peak - before[index]) / MIB))
  } finally {
    for (const { stop } of both) stop()
  }
}

async function makeCredentials() {
  const [rootKey, signer] = [generateKey(), generateKey()]
  const { certificate: root } = await signCertificate(
    { subject: 'Bench', usage: ['issuer'], publicKey: rootKey.publicKey, validFor: 86_400_000 * 365 },
    { signer: rootKey },
  )
  const leaf = { subject: 'peer', ip: ['127.0.0.1'], usage: ['client', 'server'], publicKey: signer.publicKey }
  const { certificate } = await signCertificate(leaf, { signer: rootKey, chain: [root] })
  return { root, identity: await encodeIdentity({ chain: [certificate], signer }) }
}

async function main(mebibytes = '2048', ...chosen) {
  const credentials = await makeCredentials()
  console.log(
    `${mebibytes} MiB to a slow reader on Node ${process.version}: MiB added at the peak, target under ${TARGET}`,
  )
  for (const carrier of chosen.length > 0 ? chosen : ['http', 'ws', 'xttps', 'plain']) {
    for (const direction of ['upload', 'download']) {
      const added = await measure(credentials, carrier, direction, Number(mebibytes) * MIB)
      const verdict = carrier === 'plain' ? 'for comparison' : Math.max(...added) < TARGET ? 'met' : 'MISSED'
      console.log(`${carrier.padEnd(6)}${direction.padEnd(9)} client ${added[0]}, server ${added[1]}: ${verdict}`)
      if (verdict === 'MISSED') process.exitCode = 1
    }
  }
}

if (process.argv[2] === '--child') {
  const resident = () => process.memoryUsage.rss()
  const jobs = { runServer, transfer, resident, peak: () => process.resourceUsage().maxRSS * 1024 }
  process.on('message', async ({ job, details }) => process.send({ result: await jobs[job](details) }))
  process.on('disconnect', () => process.exit())
} else await main(...process.argv.slice(2))
