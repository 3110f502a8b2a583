// A shared store holds a session for a moment before it learns that it is full. Any instance can use it meanwhile.
import { expect, test } from 'vitest'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { Keyring } from '../../../xttps/stores/sealed/keyring.ts'
import { SealedStore } from '../../../xttps/stores/sealed/sealed-store.ts'
import { split } from '../../support/mocks/alter.ts'
import { memoryServer, urlOf } from '../../support/mocks/world.ts'
import { LONG } from './contract.ts'
import { SECRET } from './shared-contract.ts'

/** A POST whose first session finds the store full. `meanwhile` runs before the backend's call `during`. */
async function payAtFullStore(during, meanwhile) {
  const kept = new MemoryStore()
  const room = { owner: '', idleTimeout: LONG, limit: 9, ownerLimit: 9 }
  let enrolled = 0
  const backend = {
    spend: async () => 'fresh',
    putPending: async (name, sealed, lifetime, limit) => kept.putPending(name, sealed, { lifetime, limit }),
    getPending: async (name) => kept.getPending(name),
    takePending: async (name) => kept.takePending(name),
    create: async (name, sealed) => kept.createSession(name, sealed, room),
    peek: async ([name]) => [kept.getSession(name) && { sealed: kept.getSession(name), idleFor: 0 }],
    admit: async (name, number) => [kept.admit(name, number)].map((found) => (found instanceof Map ? [] : found))[0],
    remove: async (name) => kept.deleteSession(name),
    settle: async () => {},
    enrol: async () => ({ accepted: enrolled++ > 0 }),
  }
  const store = new SealedStore(backend, new Keyring(SECRET, 'test'))
  const [first, second] = [memoryServer({ store }), memoryServer({ store })]
  const posts: Uint8Array[] = []
  const original = backend[during]
  backend[during] = async (...given) => {
    backend[during] = original
    await meanwhile(
      () => second.post(...split(posts[1]).slice(1)),
      () => kept.deleteSession(given[0]),
    )
    return original(...given)
  }
  const client = first.client({ fetch: (_, { body }) => posts.push(body) && first.outer(body) })
  const told = await client.fetch(urlOf('http'), { method: 'POST', body: 'pay 100' }).then(
    ({ status }) => status,
    ({ code, mayHaveExecuted }) => [code, mayHaveExecuted],
  )
  return { told, runs: first.ran.length + second.ran.length }
}

test('an early request that a full store turned away is sent again', async () => {
  expect(await payAtFullStore('enrol', () => {})).toEqual({ told: 200, runs: 1 })
})

test('but not if another instance has run it meanwhile', async () => {
  expect(await payAtFullStore('enrol', (copy) => copy())).toEqual({ told: ['OVERLOADED', true], runs: 1 })
})

test('nor if the session is gone, so that nobody can tell', async () => {
  const outcome = await payAtFullStore('enrol', (copy, lose) => copy().then(lose))
  expect(outcome).toEqual({ told: ['OVERLOADED', true], runs: 1 })
})

test('a copy that comes just before the session is removed does not run', async () => {
  expect(await payAtFullStore('remove', (copy) => copy())).toEqual({ told: 200, runs: 1 })
})
