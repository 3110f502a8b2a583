// The unit costs behind the sizing in docs/guides/deployment.md. Needs redis-server. Run after `npm run build`.
import { createClient as createRedis } from '@redis/client'
import { Pool } from 'undici'
import { createClient } from 'xttps'
import { freePort, onStage, repeat } from './load/stage.mjs'
import { xttpsCredentials } from './transport/credentials.mjs'

const SESSIONS = 4000
const REQUESTS = 40_000

await onStage(async ({ dir, run, start }) => {
  const port = await freePort()
  await run('redis-server', ['--bind', '127.0.0.1', '--port', port, '--save', ''])
  const url = `redis://127.0.0.1:${port}`
  const redis = await createRedis({ url })
    .on('error', () => {})
    .connect()
  const server = await start('server.mjs', { redis: url, pow: { max: 8 } })
  const origin = `http://127.0.0.1:${server.ports.http}`
  const credentials = await xttpsCredentials(dir, 'client')

  // All clients share a few connections, as they do behind a proxy.
  const pool = new Pool(origin, { connections: 8 })
  const pooled = (address, init) => fetch(address, { ...init, dispatcher: pool })
  const clients = []
  const openSession = () => clients[clients.push(createClient({ ...credentials, fetch: pooled })) - 1].connect(origin)
  const busy = createClient(credentials)
  const request = async () => (await busy.fetch(origin)).json()

  async function costs() {
    const info = await redis.info()
    const figure = (name) => Number(RegExp(`^${name}:(.*)`, 'm').exec(info)[1])
    const { heap, rss } = await server.ask('memory')
    const redisCpu = 1e6 * (figure('used_cpu_sys') + figure('used_cpu_user'))
    return { heap, rss, redisCpu, redisMemory: figure('used_memory') }
  }
  async function each(count, width, work) {
    await repeat(width, (done) => done < count / 4, work)
    const before = await costs()
    const idle = await server.ask('cpu')
    await repeat(width, (done) => done < count, work)
    const cpu = (await server.ask('cpu')).cpu - idle.cpu
    const after = await costs()
    const share = (key) => Math.round((after[key] - before[key]) / count)
    return {
      cpu: { 'instance CPU µs': Math.round(cpu / count), 'Redis CPU µs': share('redisCpu') },
      memory: { 'instance heap bytes': share('heap'), 'Redis bytes': share('redisMemory') },
    }
  }

  const requests = await each(REQUESTS, 32, request)
  const sessions = await each(SESSIONS, 8, openSession)
  console.log(`Node ${process.version}, the HTTP carrier with redisStore, Ed25519, x25519-mlkem768`)
  console.table({ 'one request': requests.cpu, 'one handshake': sessions.cpu, 'one session': sessions.memory })
  redis.destroy()
  await pool.destroy()
  await Promise.all([busy, ...clients].map((client) => client.close({ timeout: 0 })))
})
