import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { createClient, RESP_TYPES } from '@redis/client'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { type RedisClient, redisStore } from 'xttps/redis'
import { redisBackend } from '../../../xttps/stores/redis/backend.ts'
import { Connection } from '../../../xttps/stores/redis/connection.ts'
import { nameOf } from '../../../xttps/stores/sealed/keyring.ts'
import { documentedUser, type Redis, startCluster, startRedis } from '../../support/redis-server.ts'
import { available } from '../../support/services.ts'
import { LONG, newId, newSession, ROOMY, STATE, storeContract } from '../../xttps/stores/contract.ts'
import { expectNothingRevealed, expectSpentCap, rotationContract, SECRET } from '../../xttps/stores/shared-contract.ts'

const hasRedis = available('redis-server')
const open = (client: RedisClient, options = {}) =>
  redisStore(client, { secret: SECRET, prefix: newId(), timeout: 30_000, ...options })

describe.skipIf(!hasRedis)('the Redis store', () => {
  let redis: Redis
  let clients: [RedisClient, RedisClient]
  beforeAll(async () => {
    redis = await startRedis()
    // The second has the documented permissions alone, the older protocol, and an application's own reply types.
    const commandOptions = { typeMapping: { [RESP_TYPES.BLOB_STRING]: Buffer } }
    const other = await redis.connect({ RESP: 2, commandOptions, ...(await documentedUser(redis)) })
    clients = [await redis.connect(), other]
  })
  afterAll(() => redis?.stop())

  storeContract(async () => {
    const prefix = newId()
    return [open(clients[0], { prefix }), open(clients[1], { prefix })]
  })
  rotationContract((options) => open(clients[0], options))

  test('a dump reveals no ID, owner, state or data', () =>
    expectNothingRevealed(open(clients[0]), async () => {
      await redis.command('SAVE')
      return readFileSync(join(redis.dir, 'dump.rdb'))
    }))

  test('a state or a value that was moved to another session does not open there', async () => {
    const prefix = newId()
    const store = open(clients[0], { prefix })
    const [from, to] = [await newSession(store), await newSession(store)]
    await store.setData(from, 'role', '"admin"', 100)
    const keyOf = (id: string) => `${prefix}:1:session:${nameOf(id)}`
    expect(await redis.command('COPY', keyOf(from), keyOf(to), 'REPLACE')).toBe(1)
    expect(await store.getSession(to)).toBeUndefined()
    expect(await store.admit(to, 0)).toBe('unknown')
  })

  test('the eviction of any one key admits no replay, and the store carries on', async () => {
    for (let victim = 0; victim < 7; victim++) {
      const prefix = newId()
      const store = open(clients[0], { prefix })
      const id = await newSession(store)
      const pending = { lifetime: LONG, limit: 10 }
      await store.spendChallenge(id, LONG, 0)
      for (const name of [id, newId()]) await store.putPending(name, STATE, pending)
      await store.takePending(id)
      await store.admit(id, 0)

      const keys = (await redis.command<string[]>('KEYS', `${prefix}:*`)).sort()
      expect(keys).toHaveLength(7)
      await redis.command('DEL', keys[victim])
      expect(await store.admit(id, 0)).toMatch(/replayed|unknown/)
      expect(await store.takePending(id)).toBe(false)
      const again = Promise.resolve(store.spendChallenge(id, LONG, keys[victim].endsWith('spent') ? 5 : 0))
      expect([false, 'SESSION_LOST']).toContain(await again.catch((error) => error.code))

      const next = await newSession(store)
      await store.putPending(next, STATE, pending)
      expect([await store.takePending(next), await store.spendChallenge(next, LONG, 0)]).toEqual([true, true])
      expect((await store.listSessions()).map((session) => session.id)).toContain(next)
    }
  })

  test('a Redis that is out of memory refuses, and marks nothing by halves', async () => {
    const store = open(clients[0])
    const id = await newSession(store)
    await redis.command('CONFIG', 'SET', 'maxmemory', 1)
    try {
      await expect(store.admit(id, 0)).rejects.toMatchObject({
        code: 'STORE_UNAVAILABLE',
        message: expect.stringContaining('OOM'),
      })
      await expect(store.createSession(newId(), STATE, ROOMY)).rejects.toMatchObject({ code: 'STORE_UNAVAILABLE' })
    } finally {
      await redis.command('CONFIG', 'SET', 'maxmemory', 0)
    }
    expect([await store.admit(id, 0), await store.admit(id, 0)]).toEqual([new Map(), 'replayed'])
  })

  test('a session whose scripts each run twice keeps its window, and is not reported as refused', async () => {
    const [redis, prefix] = [new Connection(clients[0], 30_000), newId()]
    const backend = redisBackend(redis, prefix)
    const admissions: unknown[] = []
    async function twice(...script) {
      await redis.run(...script)
      if (script[0] !== 'beginEpoch') admissions.push(await backend.admit('a', 0))
      return redis.run(...script)
    }
    expect(await redisBackend({ run: twice }, prefix).create('a', 'sealed', LONG)).toBe(true)
    expect([...admissions, await backend.admit('a', 0)]).toEqual(['unknown', [], 'replayed'])
    expect(await backend.create('a', 'sealed by another', LONG)).toBe(false)
  })

  test('spent challenges stop at their cap', () =>
    expectSpentCap(redisBackend(new Connection(clients[0], 30_000), newId())))

  test.each([
    ['no client', () => open(undefined as never), /takes a client/],
    ['a promise', () => open(Promise.resolve() as never), /await it/],
    ['a client that is not connected', () => open(createClient({ url: redis.url })), /connect\(\)/],
    ['no options', () => redisStore(clients[0], undefined as never), /secret.*missing/],
    ['a mistyped option', () => open(clients[0], { secrets: [] }), /no option "secrets"/],
    ['braces in the prefix', () => open(clients[0], { prefix: '{a}' }), /prefix/],
    ['no time to answer', () => open(clients[0], { timeout: 0 }), /timeout/],
  ])('refuses %s', (_, make, message) => {
    expect(make).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) }))
  })
})

describe.skipIf(!hasRedis)('the Redis store on a cluster', () => {
  let cluster: Awaited<ReturnType<typeof startCluster>>
  beforeAll(async () => {
    cluster = await startCluster()
  })
  afterAll(() => cluster?.stop())

  storeContract(async () => {
    const prefix = newId()
    return [open(cluster.client, { prefix }), open(cluster.client, { prefix })]
  })

  test('sessions spread over all primaries', async () => {
    const prefix = newId()
    const store = open(cluster.client, { prefix })
    await Promise.all(Array.from({ length: 100 }, () => newSession(store)))
    for (const node of cluster.nodes) expect(await node.command('KEYS', `${prefix}:1:session:*`)).not.toHaveLength(0)
  })
})
