// What an operator does to a healthy Redis: attach a replica, and move the primary.
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { pipeline } from 'node:stream'
import { createSentinel } from '@redis/client'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { redisStore } from 'xttps/redis'
import { memoryServer, outcome, until, urlOf } from '../../support/mocks/world.ts'
import { launch, PATIENCE } from '../../support/process.ts'
import { type Redis, startManagedRedis, startRedis } from '../../support/redis-server.ts'
import { available, findProgram, freePort } from '../../support/services.ts'
import { newSession } from '../../xttps/stores/contract.ts'
import { SECRET } from '../../xttps/stores/shared-contract.ts'

const open = (client, options = {}) => redisStore(client, { secret: SECRET, timeout: 30_000, ...options })
const reports = (redis: Redis, text: string) =>
  vi.waitFor(async () => expect(await redis.command('INFO', 'replication')).toContain(text), PATIENCE)

async function running(start = startRedis) {
  const redis = await start()
  onTestFinished(redis.stop)
  return redis
}

async function pair(start = startRedis) {
  const [first, second] = [await running(start), await running(start)]
  await second.follow(first)
  await reports(first, 'state=online')
  return [first, second]
}

/** One address for whichever server is the primary. Like a name in DNS, it leaves old connections where they are. */
async function addressOf(redis: Redis) {
  const portOf = async (server: Redis) => Number(new URL((await server.connect()).options.url).port)
  let port = await portOf(redis)
  const address = { url: '', dialled: 0, open: 0, moveTo: async (next: Redis) => (port = await portOf(next)) }
  const proxy = createServer((near) => {
    address.dialled++
    address.open++
    pipeline(near, connect(port, '127.0.0.1'), near, () => address.open--)
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void proxy.close())
  return Object.assign(address, { url: `redis://127.0.0.1:${proxy.address().port}` })
}

async function sentinelOf(primary: Redis, primaryPort = primary.port) {
  const [port, file] = [await freePort(), join(primary.dir, 'sentinel.conf')]
  writeFileSync(file, `bind 127.0.0.1\nport ${port}\nsentinel monitor api 127.0.0.1 ${primaryPort} 1\n`)
  const sentinel = await launch(findProgram('redis-server') as string, [file, '--sentinel'], /\+slave/)
  onTestFinished(() => void sentinel.stop())
  const client = createSentinel({ name: 'api', sentinelRootNodes: [{ host: '127.0.0.1', port }] })
  const store = open(await client.on('error', () => {}).connect())
  onTestFinished(() => client.destroy())
  const admin = await primary.connect({ url: `redis://127.0.0.1:${port}` })
  return {
    store,
    failOver: () => vi.waitFor(() => admin.sendCommand(['SENTINEL', 'FAILOVER', 'api']), PATIENCE),
    primaryPort: async () => Number((await admin.sendCommand(['SENTINEL', 'GET-MASTER-ADDR-BY-NAME', 'api']))[1]),
  }
}

/** A port that leads to `redis`. The answer to a script on a session waits for `hold`, which may break the connection. */
async function holdingAnswers(redis: Redis, hold: () => Promise<void>) {
  const proxy = createServer((near) => {
    let aboutSession = false
    near.on('data', (chunk) => (aboutSession = chunk.includes(':session:')))
    async function* answers(chunks) {
      for await (const chunk of chunks) yield aboutSession ? hold().then(() => chunk) : chunk
    }
    const far = connect(redis.port, '127.0.0.1')
    pipeline(near, far, () => {})
    pipeline(far, answers, near, () => near.destroy())
  })
  await once(proxy.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void proxy.close())
  return proxy.address().port
}

const SWAPS = {
  async FAILOVER(from: Redis, to: Redis) {
    await from.command('FAILOVER')
    await reports(to, 'role:master')
  },
  async REPLICAOF(from: Redis, to: Redis) {
    await to.command('REPLICAOF', 'NO', 'ONE')
    await from.follow(to)
  },
}

describe.skipIf(!available('redis-server'))('the Redis store', () => {
  describe.each([
    ['in scripts', startRedis],
    ['beside them', startManagedRedis],
  ])('with INFO %s', (_, start) => {
    test.each(['FAILOVER', 'REPLICAOF'])('follows %s there and back, and admits no replay', async (swap) => {
      const [first, second] = await pair(start)
      const address = await addressOf(first)
      const client = await first.connect({ url: address.url })
      const store = open(client)
      for (const [from, to] of [
        [first, second],
        [second, first],
        [first, second],
      ]) {
        const id = await newSession(store)
        await reports(from, 'state=online')
        expect(await store.admit(id, 0)).toEqual(new Map())
        await SWAPS[swap](from, to)
        await address.moveTo(to)
        expect(await vi.waitFor(() => store.admit(id, 0), PATIENCE)).toBe('unknown')
      }
      expect(await store.admit(await newSession(store), 0)).toEqual(new Map())
    })
  })

  test('fails no call once the address has moved, and its own connection ends with the client', async () => {
    const [first, second] = await pair()
    const address = await addressOf(first)
    const client = await first.connect({ url: address.url })
    const store = open(client)
    await store.ready
    await SWAPS.REPLICAOF(first, second)
    await address.moveTo(second)
    await Promise.all(Array.from({ length: 20 }, () => newSession(store)))
    expect([address.dialled, await client.ping()]).toEqual([2, 'PONG'])
    await client.close()
    await until(() => address.open === 0)
    await expect(newSession(store)).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' })
  })

  test('dials four times a second at most while the address leads to a replica, and never if ephemeral', async () => {
    const [, replica] = await pair()
    const address = await addressOf(replica)
    const refused = (store) => expect(store.touch('00')).rejects.toThrow(/is a replica/)
    await refused(open(await replica.connect({ url: address.url }), { ephemeral: true }))
    expect(address.dialled).toBe(1)
    const began = performance.now()
    const store = open(await replica.connect({ url: address.url }))
    for (let call = 0; call < 100; call++) await refused(store)
    expect(address.dialled - 2).toBeLessThanOrEqual(1 + (performance.now() - began) / 250)
  })

  test('follows Sentinel, and admits no replay', async () => {
    const [first, second] = await pair()
    const { store, failOver } = await sentinelOf(first)
    const id = await newSession(store)
    expect(await store.admit(id, 0)).toEqual(new Map())
    await failOver()
    await vi.waitFor(async () => expect(await store.admit(id, 0)).toBe('unknown'), PATIENCE)
    expect(await store.admit(await newSession(store), 0)).toEqual(new Map())
    await reports(second, 'role:master')
  })

  test.each(['a failover', 'its termination'])(
    'admits an early request once when a Sentinel client writes its session again, after %s',
    async (event) => {
      const [first, second] = await pair()
      const [id, other] = ['ab'.repeat(16), open(await first.connect())]
      const admitted: string[] = []
      const port = await holdingAnswers(first, async () => {
        if (admitted.length > 0 || (await other.admit(id, 0)) === 'unknown') return
        admitted.push('while the answer was held')
        if (event === 'a failover') {
          await failOver()
          await reports(second, 'role:master')
          await vi.waitFor(async () => expect(await primaryPort()).toBe(second.port), PATIENCE)
        } else await other.deleteSession(id)
        throw new Error('The connection breaks.')
      })
      const { store, failOver, primaryPort } = await sentinelOf(first, port)
      const options = { owner: 'alice', idleTimeout: 60_000, limit: 10, ownerLimit: 10 }
      const created = await outcome(store.createSession(id, Uint8Array.of(1), options))
      if ((await store.admit(id, 0)) instanceof Map) admitted.push('afterwards')
      // It must throw, since `false` would tell the client that its request cannot have run.
      expect([admitted, created]).toEqual([['while the answer was held'], 'STORE_UNAVAILABLE'])
    },
  )

  test.each([
    ['finishes', 'ok'],
    ['can still be terminated from another instance', 'SESSION_CLOSED'],
  ])('a request that was admitted before a replica came %s', async (_, expected) => {
    const redis = await running()
    const store = open(await redis.connect())
    const [server, other] = [memoryServer({ store }), memoryServer({ store: open(await redis.connect()) })]
    const client = server.client()
    const { id } = await client.connect(urlOf('http'))
    const waiting = outcome(client.fetch(urlOf('http', '/wait'), { method: 'POST' }))
    await until(() => server.ran.length === 1)
    await (await running()).follow(redis)

    // Neither a sweep nor the next request, which finds the session void, ends it.
    const touch = vi.spyOn(store, 'touch')
    expect(await outcome(client.fetch(urlOf('http')))).toBe('ok')
    expect(server.codes()).toContain('SESSION_LOST')
    await until(() => touch.mock.calls.filter(([touched]) => touched === id).length > 1)
    expect((await server.tunnel.sessions.list()).map((session) => session.id)).toContain(id)
    if (expected === 'ok') server.gate.open()
    else expect(await other.tunnel.sessions.terminate(id)).toBe(true)
    expect(await waiting).toBe(expected)
  })
})
