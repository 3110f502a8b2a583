// Several `xttps serve` that share their sessions in Redis.

import { once } from 'node:events'
import { cpSync, mkdirSync, readdirSync, symlinkSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { resolve } from 'node:path'
import { afterAll, describe, expect, onTestFinished, test } from 'vitest'
import { getExchange } from 'xttps'
import { startRedis } from '../../support/redis-server.ts'
import { testClient } from '../../support/serve.ts'
import { available } from '../../support/services.ts'
import { expectRefusal, SAVED_AS } from '../../support/workspaces.ts'
import { createWorld, eventsOf, logged, PATIENT, startService } from './support.ts'

const world = await createWorld()
const service = await startService()
afterAll(() => world.close().then(service.close))

const [OLD, NEXT, PASSWORD] = ['o'.repeat(44), 'n'.repeat(44), 'hunter2/@%']
const SERVE = `serve --identity api.id.json --upstream ${service.url}`
world.home.write('secret', `${OLD}\n`)
world.home.write('password', `${PASSWORD}\n`)

async function serve(flags: string, env = {}) {
  const args = `${SERVE} --port 0 --admin-port 0 --json ${flags}`.split(' ')
  const running = world.start(args, { env: { XTTPS_TRUST: 'root.json', ...env } })
  onTestFinished(() => running.stop('SIGKILL'))
  return { ...running, ...(await logged(running, { event: 'listening' })) }
}
const run = (flags: string) => world.run(`${SERVE} --port 0 ${flags}`.split(' '))
const statusOf = async (url: string) => (await fetch(url)).status

/** Sends each outer request to the next instance. */
function balanced(...instances) {
  let turn = 0
  const next = (url, init) => fetch(instances[turn++ % instances.length].url + new URL(url).pathname, init)
  const client = testClient({ identity: world.alice, trust: world.ca.trust, fetch: next })
  return () => client.fetch(instances[0].url)
}

describe.skipIf(!available('redis-server'))('with Redis', () => {
  async function redisServer() {
    const redis = await startRedis()
    onTestFinished(() => redis.stop())
    return redis
  }

  test('instances share a session, under a password and secrets in any order that no log shows', async () => {
    const redis = await redisServer()
    await redis.command('CONFIG', 'SET', 'requirepass', PASSWORD)
    const instances = await Promise.all([
      ...Object.values(SAVED_AS).map((save, index) => {
        world.home.write(`secret${index}`, save(`${OLD} \n\n${NEXT}\n`))
        return serve(`--store ${redis.url} --store-secret-file secret${index} --store-password-file password`)
      }),
      serve('--store-secret-file secret', {
        XTTPS_STORE: redis.url.replace('//', `//:${encodeURIComponent(PASSWORD)}@`),
      }),
    ])
    const call = balanced(...instances)
    const sessions = new Set()
    for (let count = 0; count < 8; count++) sessions.add(getExchange(await call()).session.id)
    expect(sessions.size).toBe(1)
    for (const instance of instances) {
      await logged(instance, { event: 'request', status: 200 })
      const { code, stdout, stderr } = await instance.stop()
      expect([code, /hunter2|ooo|nnn/.test(stdout + stderr)]).toEqual([0, false])
    }

    world.home.write('wrong', 'hunter3')
    const refused = await run(`--store ${redis.url} --store-secret-file secret --store-password-file wrong`)
    expectRefusal(refused, /Redis at redis:.* WRONGPASS(?!.*hunter)/)
  })

  test('gives up a connection that has gone silent, and makes a new one', async () => {
    const redis = await redisServer()
    const sockets = []
    const relay = createServer((near) => {
      const far = connect(redis.port, '127.0.0.1')
      sockets.push(
        near.on('error', () => {}),
        far.on('error', () => {}),
      )
      near.pipe(far).pipe(near)
    })
    await once(relay.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => {
      relay.close()
      for (const socket of sockets) socket.destroy()
    })
    const instance = await serve(`--store redis://127.0.0.1:${relay.address().port} --store-secret-file secret`)
    expect(await statusOf(`${instance.admin}/health`)).toBe(200)
    for (const socket of sockets) socket.unpipe()
    expect(await statusOf(`${instance.admin}/health`)).toBe(503)
    await logged(instance, { event: 'recovered' })
    expect(await statusOf(`${instance.admin}/health`)).toBe(200)
  })

  test('is alive and not ready while Redis is down, at its start or later, and recovers', async () => {
    const redis = await redisServer()
    await redis.crash()
    const instance = await serve(`--store ${redis.url} --store-secret-file secret`)
    const call = balanced(instance)
    const probes = async () => [await statusOf(`${instance.admin}/health`), await statusOf(`${instance.admin}/live`)]
    for (const _ of ['at the start', 'later']) {
      await expect.poll(probes, PATIENT).toEqual([503, 200])
      await expect(call()).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' })
      await redis.restart()
      await expect.poll(probes, PATIENT).toEqual([200, 200])
      expect(await (await call()).text()).toBe('ok')
      await redis.crash()
    }
    const { code } = await instance.stop()
    expect([code, eventsOf(instance).filter(({ event }) => event === 'recovered').length]).toEqual([0, 2])
  })
})

test.each([
  ['--store redis://:hunter2@127.0.0.1:1 --store-secret-file secret', /is not shown.*--store-password-file/],
  ['--store redis://hunter2@127.0.0.1:1 --store-secret-file secret', 'names a user'],
  ['--store redis://127.0.0.1:1?auth=hunter2 --store-secret-file secret', '--store is redis://'],
  ['--store http://127.0.0.1:1 --store-secret-file secret', '--store is redis://'],
  ['--store redis://127.0.0.1:1', 'needs --store-secret-file'],
  ['--store redis://127.0.0.1:1 --store-secret-file password', 'needs 32 to 4096 bytes'],
  ['--store-secret-file secret', '--store-secret-file needs --store'],
])('%s is wrong usage, and shows no password', async (flags, message) => {
  const result = await run(flags)
  expectRefusal(result, message, 2)
  expect(result.stdout + result.stderr).not.toContain('hunter2')
})

test('without @redis/client, --store says what to install', async () => {
  const installed = world.home.path('installed')
  mkdirSync(`${installed}/node_modules`, { recursive: true })
  for (const name of ['dist', 'package.json']) cpSync(name, `${installed}/${name}`, { recursive: true })
  for (const name of readdirSync('node_modules').filter((each) => each !== '@redis'))
    symlinkSync(resolve('node_modules', name), `${installed}/node_modules/${name}`)
  const args = `${SERVE} --trust root.json --store redis://127.0.0.1:1 --store-secret-file secret`.split(' ')
  const { done } = world.home.spawn(process.execPath, [`${installed}/dist/bin/xttps.js`, ...args], {
    env: { NODE_PATH: '' },
  })
  expectRefusal(await done, 'npm install @redis/client')
})
