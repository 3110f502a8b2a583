// The tables that peers can fill, at their default sizes. Entries go in directly: a handshake for each would take hours.
import { describe, expect, onTestFinished, test } from 'vitest'
import { redisStore } from 'xttps/redis'
import { encodeChain } from '../../../xssl/certificate/chain.ts'
import { ChainCache, parseForCache } from '../../../xssl/revocation/knowledge/chain-cache.ts'
import { Registry } from '../../../xssl/revocation/knowledge/registry.ts'
import { resolveLimits } from '../../../xttps/protocol/limits.ts'
import { SessionTable } from '../../../xttps/server/session-table.ts'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { countOf, fills, KIB, MIB } from '../../support/limits.ts'
import { alice, stopClock } from '../../support/mocks/world.ts'
import { startRedis } from '../../support/redis-server.ts'
import { available } from '../../support/services.ts'
import { outcomeOf } from '../../support/verdict.ts'
import { SECRET } from '../../xttps/stores/shared-contract.ts'

const limits = resolveLimits()
const STATE = new Uint8Array(1)
const newTable = () => new SessionTable(limits, { tick() {}, inspect() {}, onEnd() {} })

/** Stack traces would be most of the cost of a million refusals. */
function withoutStacks() {
  const { stackTraceLimit } = Error
  Error.stackTraceLimit = 0
  onTestFinished(() => void Object.assign(Error, { stackTraceLimit }))
}

test('200,000 spent challenges', () => {
  withoutStacks()
  stopClock()
  const store = new MemoryStore()
  let spent = 0
  return fills(
    200_000,
    (id) => outcomeOf(() => store.spendChallenge(String(id), 1000) && spent++),
    () => spent,
  )
})

test.skipIf(!available('redis-server'))('a million spent challenges in Redis', async () => {
  const redis = await startRedis()
  onTestFinished(() => redis.stop())
  const client = await redis.connect()
  const store = redisStore(client, { secret: SECRET, timeout: 30_000 })
  const spend = (id: string) => store.spendChallenge(id, 600_000, 0).catch((error) => error.code)
  expect(await spend('first')).toBe(true)
  const fill = "for id = 1, 999997 do redis.call('ZADD', KEYS[1], 9e12 + id, id) end"
  await client.eval(fill, { keys: await client.keys('*:spent') })
  const outcomes = []
  for (const id of ['below', 'at', 'above', 'first']) outcomes.push(await spend(id))
  expect(outcomes).toEqual([true, true, 'OVERLOADED', false])
})

test('4,096 pending handshakes in the store, the newest', async () => {
  const store = new MemoryStore()
  await fills(
    4096,
    (id) => store.putPending(String(id), STATE, { lifetime: 600_000, limit: limits.pendingHandshakes }),
    (added) => store.getPending(String(added - 1)) && countOf(added, (id) => store.getPending(String(id))),
  )
})

describe.each([
  ['sessions', 100_000, (id: number) => String(id % 1000)],
  ['sessions of one key', 10_000, () => 'alice'],
])('%s: %i', (_, limit, ownerOf) => {
  test('in the store', async () => {
    stopClock()
    const [store, table] = [new MemoryStore(), newTable()]
    function create(id: number) {
      const owner = ownerOf(id)
      const caps = { limit: limits.sessions, ownerLimit: table.ownerLimit(owner) }
      store.createSession(String(id), STATE, { owner, idleTimeout: limits.idleTimeout, ...caps })
    }
    await fills(limit, create, () => store.listSessions().length)
  })

  test('on an instance', async () => {
    withoutStacks()
    stopClock()
    const table = newTable()
    class Session {
      exchanges = []
      reservation = { hasRoom: () => true }
      lastUsedAt = Date.now()
      state = { validUntil: Infinity }
      start(remove) {
        this.end = () => remove(this)
      }
    }
    onTestFinished(() => {
      for (const session of table.all()) session.end()
    })
    const add = (id: number) => table.add(Object.assign(new Session(), { id, owner: ownerOf(id) }))
    await fills(
      limit,
      (id) => outcomeOf(() => add(id)),
      () => table.all().length,
    )
  })
})

test('a full store finds the room of an expired session within 100 ms', () => {
  const advance = stopClock()
  const store = new MemoryStore()
  const create = (id: number, idleTimeout = limits.idleTimeout) =>
    store.createSession(String(id), STATE, { owner: '', idleTimeout, limit: 100_000, ownerLimit: Infinity })
  expect(countOf(100_000, (id) => create(id, id === 0 ? 1 : undefined))).toBe(100_000)
  advance(99)
  expect(create(-1)).toBe(false)
  advance(1)
  expect([create(-1), create(-2)]).toEqual([true, false])
})

test('clients without a certificate share 50,000 sessions, as one key would', () =>
  expect(newTable().ownerLimit('')).toBe(50_000))

describe('a verifier keeps', () => {
  test.each([
    ['4,096 parsed chains', 4096, 1],
    ['16 MiB of parsed chains', 128, 128 * KIB],
  ])('%s', (_, limit, size) => {
    const cache = new ChainCache()
    return fills(
      limit,
      (id) => cache.keep(String(id), { size }),
      (added) => countOf(added, (id) => cache.get(String(id))),
    )
  })

  test('room for 4,096 usual chains', () =>
    expect(4096 * parseForCache(encodeChain(alice)).size).toBeLessThan(16 * MIB))

  test('4,096 issuers', () => {
    const registry = new Registry({ timeout: 1000 }, 'none')
    return fills(
      4096,
      (id) => registry.open(String(id)),
      (added) => countOf(added, (id) => registry.find(String(id))),
    )
  })

  test.each([
    ['256 URLs', 256, String],
    ['8 URLs for one issuer', 8, () => 'issuer'],
  ])('%s', (_, limit, issuerOf) => {
    const registry = new Registry({ timeout: 1000, fetch: () => new Promise(() => {}) }, 'on-use')
    onTestFinished(() => registry.stop())
    const urlOf = (id: number) => `http://127.0.0.1/${id}`
    return fills(
      limit,
      (id) => Object.assign(registry.feed(issuerOf(id), urlOf(id), { maxStale: Infinity }), { failure: 'kept' }),
      (added) => countOf(added, (id) => registry.failureOf(issuerOf(id), urlOf(id))),
    )
  })
})
