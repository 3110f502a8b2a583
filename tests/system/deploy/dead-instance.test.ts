// One of two instances behind nginx is killed or frozen. Whatever nginx saves of plain HTTP, XTTPS must save too.
import { once } from 'node:events'
import { createServer } from 'node:http'
import { connect } from 'node:net'
import { pipeline } from 'node:stream'
import { describe, expect, onTestFinished, test } from 'vitest'
import { outcome } from '../../support/mocks/world.ts'
import { startRedis } from '../../support/redis-server.ts'
import { testClient } from '../../support/serve.ts'
import { available } from '../../support/services.ts'
import { useStage } from '../runtimes/smoke.ts'
import { startNginx } from './nginx.ts'

const CALLERS = 4

describe.skipIf(!['nginx', 'redis-server'].every(available))('two instances behind nginx', () => {
  const stage = useStage()

  async function startPair() {
    const redis = await startRedis()
    onTestFinished(redis.stop)
    const start = (name: string) =>
      stage.project.start(process.execPath, 'instance.mjs', { ...stage.world.config, redis: redis.url, name })
    const instances = await Promise.all(['0', '1'].map(start))
    const servers = instances.map(({ port }) => `server 127.0.0.1:${port};`).join(' ')
    const upgrades = 'proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $http_connection;'
    // The twin has an upstream of its own, so that neither learns of the failure from the other.
    const nginx = await startNginx(
      (port) => `upstream api { ${servers} } upstream twin { ${servers} }
        server { listen 127.0.0.1:${port}; proxy_read_timeout 3s; proxy_http_version 1.1; ${upgrades}
          location / { proxy_pass http://api; } location /plain-twin { proxy_pass http://twin; } }`,
    )
    onTestFinished(() => Promise.all([nginx, ...instances].map((each) => each.stop())))
    return { instances, host: `127.0.0.1:${nginx.port}` }
  }

  async function newClient(options = {}) {
    const { ca } = stage.world
    return testClient({
      identity: await ca.issue('alice'),
      trust: ca.trust,
      revocation: { timeout: 50_000 },
      ...options,
    })
  }

  test.each(['SIGKILL', 'SIGSTOP'] as const)('after %s, every GET is served, as over plain HTTP', async (signal) => {
    const { instances, host } = await startPair()
    const client = await newClient()
    const get = (from, scheme: string) => outcome(from.fetch(`${scheme}://${host}/twin`))
    const kinds = {
      plain: () =>
        fetch(`http://${host}/plain-twin`).then(async (response) =>
          (await response.text()) === 'ok' ? 'ok' : response.status,
        ),
      http: () => get(client, 'http'),
      ws: () => get(client, 'ws'),
      'a new client over http': async () => get(await newClient(), 'http'),
      'a new client over ws': async () => get(await newClient(), 'ws'),
    }
    const failures: string[] = []
    async function load(rounds: number) {
      const callers = Object.entries(kinds).flatMap((kind) => Array(CALLERS).fill(kind))
      const run = async ([kind, call]) => {
        for (let round = 0; round < rounds; round++) {
          const end = await call()
          if (end !== 'ok') failures.push(`${kind}: ${end}`)
        }
      }
      await Promise.all(callers.map(run))
    }
    await load(1)
    const loaded = load(4)
    await new Promise((resolve) => setTimeout(resolve, 50))
    instances[0].signal(signal)
    await loaded
    expect(failures).toEqual([])
  })

  test.each([
    ['fails with 502', (socket) => socket.end('HTTP/1.1 502 Bad Gateway\r\ncontent-length: 0\r\n\r\n'), 3],
    ['never answers', (socket) => socket.resume(), 1],
  ])('an upgrade that a proxy %s is tried again, and a POST runs', async (_, fail, failures) => {
    const { port, stop } = await stage.project.start(process.execPath, 'instance.mjs', {
      ...stage.world.config,
      name: '0',
    })
    onTestFinished(() => stop())
    let upgrades = 0
    const proxy = createServer().on('upgrade', (request, near) => {
      near.on('error', () => {})
      if (upgrades++ < failures) return fail(near)
      const far = connect(port, '127.0.0.1')
      const headers = Object.entries(request.headers).map(([name, value]) => `${name}: ${value}\r\n`)
      far.write(`GET ${request.url} HTTP/1.1\r\n${headers.join('')}\r\n`)
      pipeline(near, far, near, () => {})
    })
    await once(proxy.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void proxy.close())
    const client = await newClient()
    const url = `ws://127.0.0.1:${proxy.address().port}/orders/upgraded`
    expect([await (await client.fetch(url, { method: 'POST' })).text(), upgrades]).toEqual(['0', failures + 1])
  })
})
