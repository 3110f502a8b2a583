// One app on the HTTP and TCP carriers, which reports its own costs.
import { once } from 'node:events'
import { serve } from '@hono/node-server'
import { Hono } from 'hono'
import { xttps } from 'xttps/hono'
import { listen } from 'xttps/node'
import { xttpsCredentials } from '../transport/credentials.mjs'

const { dir, redis, ...given } = JSON.parse(process.argv[2])
const options = { ...given, ...(await xttpsCredentials(dir, 'server')), app: new Hono() }
if (redis) {
  const [{ createClient }, { redisStore }] = await Promise.all([import('@redis/client'), import('xttps/redis')])
  const client = createClient({ url: redis }).on('error', () => {})
  options.store = redisStore(await client.connect(), { secret: crypto.randomUUID(), timeout: 30_000 })
}
const tunnel = xttps(options)
options.app.use(tunnel).get('/', (c) => c.json({ hello: 'world' }))
const http = serve({ fetch: options.app.fetch, hostname: '127.0.0.1', port: 0 })
await once(http, 'listening')
const tcp = await listen({ ...options, port: 0 })

process.on('disconnect', () => process.exit())
process.on('message', (question) => {
  if (question === 'memory') for (let pass = 0; pass < 3; pass++) globalThis.gc()
  const { heapUsed, external, rss } = process.memoryUsage()
  const { user, system } = process.cpuUsage()
  const bits = { http: tunnel.difficulty(), xttps: tcp.difficulty() }
  process.send({ heap: heapUsed + external, rss, cpu: user + system, bits })
})
process.send({ ports: { http: http.address().port, xttps: tcp.port } })
