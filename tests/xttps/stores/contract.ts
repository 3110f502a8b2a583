// What every session store must do.
import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import { beforeEach, expect, test, vi } from 'vitest'
import type { NewSession, SessionStore } from 'xttps/hono'
import { PATIENCE } from '../../support/process.ts'

export const LONG = 600_000
export const ROOMY: NewSession = { owner: 'alice', idleTimeout: LONG, ownerLimit: 1000, limit: 1000 }
export const STATE = Uint8Array.from({ length: 256 }, (_, byte) => byte)
export const newId = () => randomBytes(16).toString('hex')

export async function newSession(store: SessionStore, options: Partial<NewSession> = {}) {
  const id = newId()
  expect(await store.createSession(id, STATE, { ...ROOMY, ...options })).toBe(true)
  return id
}

const many = <T>(count: number, make: (index: number) => T) =>
  Promise.all(Array.from({ length: count }, (_, i) => make(i)))

/** `open` gives an empty store as two instances see it. */
export function storeContract(open: () => Promise<[SessionStore, SessionStore]>) {
  let a: SessionStore
  let b: SessionStore
  const either = (index: number) => (index % 2 ? a : b)
  const listed = async () => (await b.listSessions()).map(({ id }) => id).sort()
  const outlast = (milliseconds: number) => sleep(milliseconds + 5)
  beforeEach(async () => {
    ;[a, b] = await open()
  })

  test('instances agree on the challenge key', () => {
    expect(a.challengeKeys[0]).toHaveLength(32)
    expect(a.challengeKeys).toEqual(b.challengeKeys)
  })

  test('one of many callers spends a challenge', async () => {
    const id = newId()
    const outcomes = await many(20, (index) => either(index).spendChallenge(id, LONG, 0))
    expect(outcomes.filter(Boolean)).toHaveLength(1)
    expect(await a.spendChallenge(newId(), LONG, 0)).toBe(true)
  })

  test('a spent challenge is forgotten after its lifetime, and others are not', async () => {
    const [brief, lasting] = [newId(), newId()]
    await a.spendChallenge(lasting, LONG, 0)
    await a.spendChallenge(brief, 20, 0)
    await vi.waitUntil(
      async () => (await a.spendChallenge(newId(), 1, 0)) && b.spendChallenge(brief, LONG, 0),
      PATIENCE,
    )
    expect(await b.spendChallenge(lasting, LONG, 0)).toBe(false)
  })

  test('a pending handshake can be read by all, and taken by one', async () => {
    const id = newId()
    expect(await b.getPending(id)).toBeUndefined()
    await a.putPending(id, STATE, { lifetime: LONG, limit: 10 })
    expect(await b.getPending(id)).toEqual(STATE)
    expect(await b.getSession(id)).toBeUndefined()
    expect((await many(20, (index) => either(index).takePending(id))).filter(Boolean)).toHaveLength(1)
    expect(await a.getPending(id)).toBeUndefined()
  })

  test('a pending handshake expires', async () => {
    const [brief, lasting] = [newId(), newId()]
    await a.putPending(lasting, STATE, { lifetime: LONG, limit: 10 })
    await a.putPending(brief, STATE, { lifetime: 20, limit: 10 })
    await vi.waitUntil(async () => !(await b.getPending(brief)), PATIENCE)
    expect(await b.takePending(brief)).toBe(false)
    expect(await b.takePending(lasting)).toBe(true)
  })

  test.each([4, 5, 6, 50])('of %i pending handshakes, the newest five stay', async (count) => {
    const ids = await many(count, newId)
    for (const [index, id] of ids.entries()) await either(index).putPending(id, STATE, { lifetime: LONG, limit: 5 })
    const kept = await Promise.all(ids.map((id) => a.takePending(id)))
    expect(kept).toEqual(ids.map((_, index) => index >= count - 5))
  })

  test('a session is made once, and making it again does not reset its window', async () => {
    const id = await newSession(a)
    expect(await b.getSession(id)).toEqual(STATE)
    expect(await b.admit(id, 0)).toEqual(new Map())
    expect(await b.createSession(id, Uint8Array.of(1), ROOMY)).toBe(false)
    expect(await a.admit(id, 0)).toBe('replayed')
    expect(await a.getSession(id)).toEqual(STATE)
  })

  test('no call on an unknown session brings it into being', async () => {
    const id = newId()
    expect(await a.admit(id, 0)).toBe('unknown')
    expect(await a.touch(id)).toBe(false)
    expect(await a.setData(id, 'key', '1', 100)).toBe('unknown')
    expect(await a.deleteSession(id)).toBe(false)
    expect(await a.getSession(id)).toBeUndefined()
    expect(await listed()).toEqual([])
  })

  test('one of many callers gets a request number admitted', async () => {
    const id = await newSession(a)
    const outcomes = await many(40, (index) => either(index).admit(id, 7))
    expect(outcomes.filter((outcome) => outcome === 'replayed')).toHaveLength(39)
    expect(outcomes).toContainEqual(new Map())
  })

  test.each([4096, 4103, 2 ** 32, Number.MAX_SAFE_INTEGER])('the window below %i is 4,096 wide', async (highest) => {
    const id = await newSession(a)
    const outcomes = []
    for (const below of [0, 4096, 4095, 4095, 1, 0]) outcomes.push((await a.admit(id, highest - below)) !== 'replayed')
    expect(outcomes).toEqual([true, false, true, false, true, false])
  })

  test('the window agrees with a plain set, whatever the order', async () => {
    const step = fc.oneof(
      fc.integer({ min: -9, max: 9 }),
      fc.constantFrom(0, -4097, -4096, -4095, 4095, 4096, 4104, 9000),
    )
    const property = fc.asyncProperty(fc.array(step, { minLength: 20, maxLength: 30 }), async (steps) => {
      const id = await newSession(a)
      const seen = new Set<number>()
      let number = 0
      for (const [index, by] of steps.entries()) {
        number = Math.max(0, number + by)
        const fresh = !seen.has(number) && number > Math.max(-1, ...seen) - 4096
        expect((await either(index).admit(id, number)) !== 'replayed').toBe(fresh)
        if (fresh) seen.add(number)
      }
    })
    await fc.assert(property, { seed: 6, numRuns: 10 })
  })

  test('an idle session expires, with its window and data', async () => {
    const id = await newSession(a, { idleTimeout: 200 })
    await a.setData(id, 'key', '1', 100)
    await vi.waitUntil(async () => !(await a.getSession(id)), PATIENCE)
    expect([await b.admit(id, 1), await b.touch(id), await b.deleteSession(id)]).toEqual(['unknown', false, false])
    expect(await listed()).toEqual([])
  })

  test.each([
    ['admit', true, (id: string) => a.admit(id, 1)],
    ['touch', true, (id: string) => a.touch(id)],
    ['a replay', false, (id: string) => a.admit(id, 0)],
    ['getSession', false, (id: string) => a.getSession(id)],
  ])('%s counts as use: %s', async (_, counts, act) => {
    const id = await newSession(a)
    await a.admit(id, 0)
    await sleep(100)
    const before = Date.now()
    await act(id)
    // A slow answer makes the last use seem later than it was, never earlier.
    const usedSince = async () => (await b.listSessions())[0].lastUsedAt > before - 50
    if (counts) expect(await usedSince()).toBe(true)
    else await vi.waitUntil(async () => !(await usedSince()), PATIENCE)
  })

  test('data is set, replaced and deleted, and any text is a key', async () => {
    const id = await newSession(a)
    const keys = ['', 'seen', 'epoch', '__proto__', 'a:b', 'ключ\0\r\n', '\ud800', '\ud801', "'); DROP TABLE data; --"]
    const expected = new Map(keys.map((key, index) => [key, `"é${index}"`]))
    await a.setData(id, 'seen', '"old"', 1000)
    await a.setData(id, 'dropped', '1', 1000)
    await Promise.all([...expected].map(([key, json], index) => either(index).setData(id, key, json, 1000)))
    expect(await b.setData(id, 'dropped', undefined, 1000)).toBe('stored')
    expect(await b.admit(id, 0)).toEqual(expected)
    expect(await b.admit(await newSession(a), 0)).toEqual(new Map())
  })

  test('data stops at its limit in bytes, and a refusal changes nothing', async () => {
    const id = await newSession(a)
    const outcomes = []
    for (const size of [97, 98, 99, 1000]) outcomes.push(await a.setData(id, 'é', '1'.repeat(size), 100))
    expect(outcomes).toEqual(['stored', 'stored', 'full', 'full'])
    expect(await b.setData(id, 'k', '1', 100)).toBe('full')
    expect(await b.admit(id, 0)).toEqual(new Map([['é', '1'.repeat(98)]]))
    expect(await b.setData(id, 'é', undefined, 1)).toBe('stored')
    expect(await b.setData(id, 'k', '1'.repeat(99), 100)).toBe('stored')
  })

  test('the largest state and data come back whole', async () => {
    const [id, state, json] = [newId(), new Uint8Array(randomBytes(136 * 1024)), '1'.repeat(65_535)]
    await a.createSession(id, state, ROOMY)
    await a.setData(id, 'k', json, 65_536)
    expect(Buffer.compare((await b.getSession(id)) as Uint8Array, state)).toBe(0)
    expect(await b.admit(id, 0)).toEqual(new Map([['k', json]]))
  })

  test('every session is listed, and a deleted one is gone for all', async () => {
    const ids = await many(260, (index) => newSession(either(index)))
    const deleted = ids.pop() as string
    expect([await b.deleteSession(deleted), await a.deleteSession(deleted)]).toEqual([true, false])
    expect(await a.admit(deleted, 0)).toBe('unknown')
    expect(await listed()).toEqual(ids.sort())
    expect((await a.listSessions())[0].state).toEqual(STATE)
  })

  test.each([4, 5, 6, 50])('of %i sessions made at once, five at most are accepted', async (count) => {
    const ids = await many(count, newId)
    const made = await many(count, (i) => either(i).createSession(ids[i], STATE, { ...ROOMY, owner: ids[i], limit: 5 }))
    expect(made.filter(Boolean)).toHaveLength(Math.min(count, 5))
    expect(await many(count, (index) => a.touch(ids[index]))).toEqual(made)
  })

  test('deleted and expired sessions make room', async () => {
    await a.deleteSession(await newSession(a, { limit: 1 }))
    const lasting = await newSession(a, { limit: 1 })
    await many(39, () => newSession(a, { idleTimeout: 300 }))
    await outlast(300)
    const next = await newSession(b, { limit: 2 })
    expect(await listed()).toEqual([lasting, next].sort())
  })

  test('a session that use keeps alive still counts', async () => {
    const idleTimeout = 1000
    await vi.waitFor(async () => {
      const id = await newSession(a, { idleTimeout })
      for (const end = Date.now() + idleTimeout + 50; Date.now() < end; await sleep(50)) await a.touch(id)
      const other = newId()
      const accepted = await b.createSession(other, STATE, { ...ROOMY, idleTimeout, limit: 1 })
      if (accepted) await b.deleteSession(other)
      // A machine that stalls lets the session lapse, and then this is tried again.
      expect({ accepted, alive: await a.deleteSession(id) }).toEqual({ accepted: false, alive: true })
    }, PATIENCE)
  })

  test("an owner at its limit loses its own oldest session, and nobody else's", async () => {
    const other = await newSession(a, { owner: '', ownerLimit: 2 })
    const own = []
    for (let index = 0; index < 20; index++) own.push(await newSession(either(index), { ownerLimit: 2, limit: 3 }))
    expect(await listed()).toEqual([other, ...own.slice(-2)].sort())
    expect(await a.admit(own[17], 0)).toBe('unknown')
  })

  test("an owner's expired sessions do not cost it a live one", async () => {
    const oldest = await newSession(a, { ownerLimit: 2 })
    await newSession(a, { ownerLimit: 2, idleTimeout: 20 })
    await outlast(20)
    await newSession(b, { ownerLimit: 2 })
    expect(await a.touch(oldest)).toBe(true)
  })
}
