// Redis stops, hangs, or comes back without its latest writes.
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import type { SessionStore } from 'xttps/hono'
import { redisStore } from 'xttps/redis'
import { PATIENCE } from '../../support/process.ts'
import { type Redis, startCluster, startManagedRedis, startRedis } from '../../support/redis-server.ts'
import { available } from '../../support/services.ts'
import { LONG, newId, newSession, STATE } from '../../xttps/stores/contract.ts'
import { SECRET } from '../../xttps/stores/shared-contract.ts'

async function running(start = startRedis) {
  const redis = await start()
  onTestFinished(redis.stop)
  return redis
}

async function storeOn(redis: Redis, timeout = 30_000) {
  const client = await redis.connect()
  return { client, store: redisStore(client, { secret: SECRET, timeout }) }
}

const unavailable = (text: string) => ({ code: 'STORE_UNAVAILABLE', message: expect.stringContaining(text) })

/** Writes, lets `fork` copy the state, and uses everything up. What it gives checks a store that has only the copy. */
async function useUpAfter(store: SessionStore, fork: () => Promise<unknown>) {
  const id = await newSession(store)
  await store.putPending(id, STATE, { lifetime: LONG, limit: 10 })
  await fork()
  const issuedAt = Date.now()
  const used = [await store.spendChallenge(id, LONG, 0), await store.takePending(id), await store.admit(id, 0)]
  expect(used).toEqual([true, true, new Map()])

  return async (redis: Redis, stale: SessionStore) => {
    expect(await redis.command('KEYS', 'xttps:1:session:*')).toHaveLength(1)
    expect(await vi.waitFor(() => stale.admit(id, 0), PATIENCE)).toBe('unknown')
    expect([await stale.getSession(id), await stale.getPending(id)]).toEqual([undefined, undefined])
    expect(await stale.takePending(id)).toBe(false)
    // What it admitted may finish, and that does not bring it back.
    expect([await stale.touch(id), await stale.admit(id, 1)]).toEqual([true, 'unknown'])
    await expect(stale.spendChallenge(id, LONG, Date.now() - issuedAt + 1)).rejects.toMatchObject({
      code: 'SESSION_LOST',
    })
    expect(await stale.listSessions()).toEqual([])
    // The void session holds no place under the caps.
    expect(await stale.admit(await newSession(stale, { owner: 'bob', limit: 1 }), 0)).toEqual(new Map())
    expect(await stale.spendChallenge(newId(), LONG, 0)).toBe(true)
  }
}

/** A replica takes a copy of its primary, and is promoted without what comes after. */
async function promoteEarly(replica: Redis, primary: Redis) {
  await vi.waitFor(async () => expect(await replica.command('DBSIZE')).toBe(await primary.command('DBSIZE')), PATIENCE)
  await replica.command('REPLICAOF', 'NO', 'ONE')
}

describe.skipIf(!available('redis-server')).each([
  ['allows INFO in scripts', startRedis],
  ['refuses INFO in scripts', startManagedRedis],
])('on a Redis that %s, the store', (_, start) => {
  test.each([false, true])(
    'admits no replay after a restart from an older snapshot (replicated: %s)',
    async (replicated) => {
      const redis = await running(start)
      // A snapshot of a replicated server carries its replication ID.
      if (replicated) await (await running(start)).follow(redis)
      const { store } = await storeOn(redis)
      // Redis refuses to save until the child that served the replica has ended.
      const save = () => vi.waitFor(() => redis.command('SAVE'), { timeout: 20_000 })
      const expectVoid = await useUpAfter(store, save)
      await redis.restart()
      await expectVoid(redis, store)
    },
  )

  test('admits no replay after a failover to a replica that was behind', async () => {
    const [primary, replica] = [await running(start), await running(start)]
    await replica.follow(primary)
    const expectVoid = await useUpAfter((await storeOn(primary)).store, () => promoteEarly(replica, primary))
    await expectVoid(replica, (await storeOn(replica)).store)
  })

  test('admits no replay when the first primary, never restarted, takes over again', async () => {
    const [primary, replica] = [await running(start), await running(start)]
    await replica.follow(primary)
    const { store } = await storeOn(primary)
    const expectVoid = await useUpAfter(store, () => promoteEarly(replica, primary))
    await primary.follow(replica)
    await primary.command('REPLICAOF', 'NO', 'ONE')
    await expectVoid(primary, store)
  })

  test('refuses to work on a replica, even one that takes writes', async () => {
    const [primary, replica] = [await running(start), await running(start)]
    await replica.follow(primary)
    await replica.command('CONFIG', 'SET', 'replica-read-only', 'no')
    const id = await newSession((await storeOn(primary)).store)
    await expect((await storeOn(replica)).store.admit(id, 0)).rejects.toMatchObject(unavailable('replica'))
  })
})

describe.skipIf(!available('redis-server'))('the Redis store', () => {
  test('follows a failover in a cluster by itself, and admits no replay', async () => {
    const { nodes, client, stop } = await startCluster({ primaries: 1, replica: true })
    onTestFinished(stop)
    const [primary, replica] = nodes
    const store = redisStore(client, { secret: SECRET })
    const id = await vi.waitFor(() => newSession(store), PATIENCE)
    await vi.waitUntil(async () => (await replica.command<string[]>('KEYS', '*:session:*')).length > 0, PATIENCE)
    await primary.crash()
    await expect(store.admit(id, 0)).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' })
    await replica.command('CLUSTER', 'FAILOVER', 'TAKEOVER')
    expect(await vi.waitFor(() => store.admit(id, 0), PATIENCE)).toBe('unknown')
    await vi.waitFor(() => newSession(store), PATIENCE)
  })

  test('fails without waiting while Redis is down, and recovers', async () => {
    const redis = await running()
    const { client, store } = await storeOn(redis)
    const id = await newSession(store)
    await redis.crash()
    await vi.waitUntil(() => !client.isReady, PATIENCE)
    await expect(store.admit(id, 0)).rejects.toMatchObject(unavailable('not connected'))
    await redis.restart()
    await vi.waitFor(() => newSession(store), PATIENCE)
  })

  test('gives up on a Redis that hangs, stops piling calls on it, and recovers with its sessions', async () => {
    const redis = await running()
    const { store } = await storeOn(redis, 300)
    const id = await vi.waitFor(() => newSession(store), PATIENCE)
    await vi.waitFor(async () => expect(await store.admit(id, 0)).toBe('replayed'), PATIENCE)
    redis.signal('SIGSTOP')
    await expect(store.admit(id, 1)).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' })
    await vi.waitFor(async () => {
      await Promise.allSettled(Array.from({ length: 1100 }, () => store.touch(id)))
      await expect(store.touch(id)).rejects.toMatchObject(unavailable('stopped answering'))
    }, PATIENCE)
    redis.signal('SIGCONT')
    let number = 2
    expect(await vi.waitFor(() => store.admit(id, number++), PATIENCE)).toEqual(new Map())
    expect(await vi.waitFor(() => store.admit(id, 0), PATIENCE)).toBe('replayed')
  })

  test('a call whose connection breaks fails, and is not sent again', async () => {
    const redis = await running()
    const { client, store } = await storeOn(redis)
    const id = await newSession(store)
    await store.admit(id, 0)
    const connection = await client.clientId()
    await redis.command('CLIENT', 'PAUSE', LONG, 'WRITE')
    const failed = expect(store.admit(id, 1)).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' })
    await vi.waitFor(
      async () => expect(await redis.command('INFO', 'clients')).toContain('blocked_clients:1'),
      PATIENCE,
    )
    await redis.command('CLIENT', 'KILL', 'ID', connection)
    await redis.command('CLIENT', 'UNPAUSE')
    await failed
    expect(await vi.waitFor(() => store.admit(id, 1), PATIENCE)).toEqual(new Map())
  })
})
