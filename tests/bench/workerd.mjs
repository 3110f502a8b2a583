// The CPU that one handshake flight costs a warm Worker, on Linux. Usage: node tests/bench/workerd.mjs [HANDSHAKES]
// It counts all of workerd's serving thread. That includes HTTP and the Durable Object, which are not the Worker's, so
// the Worker's own share lies between the figures for the two stores.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as delay } from 'node:timers/promises'
import { build } from 'esbuild'
import { createClient } from 'xttps'
import { xttpsCredentials } from './transport/credentials.mjs'
import { dir, median, withAuthority } from './transport/race.mjs'

const COUNT = Number(process.argv[2] ?? 200)
const WORKERD = join(import.meta.dirname, '../system/runtimes/node_modules/workerd/bin/workerd')
const FLIGHTS = { 1: 'HPW', 3: 'HSK', 5: 'HSF' }
/** From 2026-08-04 on, a Worker has node:crypto unasked. */
const DATES = { 'with node:crypto': '2026-08-04', without: '2026-06-01' }

const text = (file) => JSON.stringify(readFileSync(join(dir, file), 'utf8'))
const worker = () => `import { env } from 'cloudflare:workers'
import { xttps } from 'xttps/hono'
import { durableObjectStore } from 'xttps/workers'
import { parseIdentity, parseTrust } from 'xttps/xssl'
import { createApp } from './transport/app.mjs'
export { XttpsSessions } from 'xttps/workers'
let parsed
export default createApp((app) => xttps({
  app,
  identity: async () => (parsed ??= await parseIdentity(${text('server.id.json')})),
  trust: parseTrust(${text('xssl-ca/root.cert.json')}),
  store: env.IN_MEMORY ? undefined : durableObjectStore(env.SESSIONS, { secret: '${crypto.randomUUID()}' }),
  pow: { calmRate: 1e6 },
}))`

const configuration = (date, inMemory) => `using Workerd = import "/workerd/workerd.capnp";
const config :Workerd.Config = (
  sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
  services = [
    (name = "internet", network = (allow = ["127.0.0.1/32"])),
    (name = "disk", disk = (path = ".", writable = true)),
    (name = "main", worker = (compatibilityDate = "${date}", modules = [(name = "main", esModule = embed "worker.js")],
      durableObjectStorage = (localDisk = "disk"),
      durableObjectNamespaces = [(className = "XttpsSessions", uniqueKey = "s${date}", enableSql = true)],
      bindings = [(name = "IN_MEMORY", json = "${inMemory}"), (name = "SESSIONS", durableObjectNamespace = "XttpsSessions")]))]);`

async function measure(date, inMemory) {
  writeFileSync(join(dir, 'workerd.capnp'), configuration(date, inMemory))
  const child = spawn(WORKERD, ['serve', 'workerd.capnp', '--control-fd=1'], { cwd: dir, stdio: [0, 'pipe', 2] })
  const cpu = () => Number(readFileSync(`/proc/${child.pid}/schedstat`, 'utf8').split(' ')[0]) / 1e6
  const costs = {}
  async function timed(url, init) {
    const before = cpu()
    const response = await fetch(url, init)
    const body = await response.arrayBuffer()
    // The kernel adds up a thread's time when it next sleeps.
    await delay(3)
    const flight = FLIGHTS[init.body[1]] ?? 'close'
    costs[flight] = [...(costs[flight] ?? []), cpu() - before]
    return new Response(body, response)
  }
  try {
    const { port } = JSON.parse((await once(child.stdout, 'data'))[0])
    const options = { ...(await xttpsCredentials(dir, 'client')), fetch: timed }
    for (let left = 2 * COUNT; left > 0; left--) {
      const client = createClient(options)
      await client.connect(`http://127.0.0.1:${port}`)
      await client.close()
    }
  } finally {
    child.kill()
  }
  const warm = (all) => Number(median(all.slice(COUNT)).toFixed(2))
  return Object.fromEntries(Object.entries(costs).map(([flight, all]) => [flight, warm(all)]))
}

await withAuthority(async () => {
  await build({
    stdin: { contents: worker(), resolveDir: import.meta.dirname },
    outfile: join(dir, 'worker.js'),
    bundle: true,
    format: 'esm',
    conditions: ['workerd', 'worker', 'browser'],
    external: ['cloudflare:workers'],
  })
  const rows = {}
  for (const [name, date] of Object.entries(DATES)) {
    rows[`${name}, in memory`] = await measure(date, true)
    rows[`${name}, Durable Object`] = await measure(date, false)
  }
  console.log('Milliseconds of CPU for each flight of the short handshake. The target is under 5.')
  console.table(rows)
})
