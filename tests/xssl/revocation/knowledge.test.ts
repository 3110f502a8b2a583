// What a verifier knows, against a model of sets, under any order of documents, restarts and jumps of the clock.
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import type { RevocationState } from 'xttps/xssl'
import { formatTime } from '../../../xssl/certificate/time.ts'
import { checkList, readList } from '../../../xssl/revocation/documents/list.ts'
import { publishList } from '../../../xssl/revocation/documents/publish.ts'
import { IssuerRecord } from '../../../xssl/revocation/knowledge/issuer-record.ts'
import { RevocationsBySigner } from '../../../xssl/revocation/knowledge/revocations-by-signer.ts'
import { MAX_SIGNERS } from '../../../xssl/revocation/limits.ts'
import { codeOf, DAY, delegate, entryFor, freeze, MINUTE, ownKey, pass, useScene } from './stand-in.ts'

const { scene, verify, session } = useScene()

function inMemory(): RevocationState {
  let saved: Uint8Array | undefined
  return {
    read: () => saved,
    update(change) {
      saved = change(saved)
    },
  }
}

const listBy = async (signer, number: number, targets, now = Date.now()) => {
  const rows = targets.map((target) => ({ number, entry: entryFor(target) }))
  return (await publishList({ signer, number, now, rows })).full()
}

/** Keys 0 to 2 are status signers, oldest first, and 3 is the issuer's. Targets are signers, or the leaves 4 to 6. */
const ISSUER = 3
const LEAVES = [4, 5, 6]

class Model {
  readonly said = new Map<number, { targets: Set<number>; number: number }>()
  held: number | undefined

  #accusers(target: number) {
    return [...this.said].filter(([, { targets }]) => targets.has(target)).map(([key]) => key)
  }

  isRevoked(target: number) {
    const isDiscredited = (key: number) => this.#accusers(key).some((by) => by > key && this.#accusers(by).length === 0)
    return this.#accusers(target).some((key) => !isDiscredited(key))
  }

  hear(key: number, number: number, targets: number[], isDatedAhead: boolean) {
    const heard = this.isRevoked(key) ? targets.filter((target) => target < key && this.said.has(target)) : targets
    const own = this.said.get(key) ?? { targets: new Set(), number: 0 }
    for (const target of heard) this.said.set(key, own).get(key)?.targets.add(target)
    if (this.held !== undefined && this.isRevoked(this.held)) this.held = undefined
    const isOlder = [...this.said].some(([by, other]) => !this.isRevoked(by) && other.number > number)
    if (this.isRevoked(key) || isDatedAhead || isOlder) return
    this.said.set(key, { ...own, number })
    this.held = key
  }
}

describe('a verifier with a state', () => {
  it('judges as the model does', async () => {
    const signers = []
    for (let age = 0; age < ISSUER; age++) {
      signers.push(await delegate(scene.ca))
      freeze(MINUTE)
    }
    const leaves = await Promise.all(LEAVES.map(() => scene.ca.issue({ validFor: 2 * DAY })))
    const certificates = [...signers, scene.ca, ...leaves].map(({ certificate }) => certificate)
    signers.push(ownKey(scene.ca))
    // A revoked leaf's staples go unread, so another peer brings them.
    const courier = await scene.ca.issue({ validFrom: 0 })
    const start = Date.now()
    const step = fc.record({
      key: fc.nat(ISSUER),
      rank: fc.nat(9),
      targets: fc.subarray([0, 1, 2, ...LEAVES], { maxLength: 2 }),
      skew: fc.constantFrom(0, 0, 0, 30 * DAY, -6 * MINUTE),
      restart: fc.boolean(),
    })
    const seen = new Set<string>()
    await fc.assert(
      fc.asyncProperty(fc.array(step, { maxLength: 8, size: 'max' }), async (steps) => {
        const [model, state] = [new Model(), inMemory()]
        let verifier = scene.service.verifier({ state, network: 'none' })
        for (const [at, { key, rank, targets, skew, restart }] of steps.entries()) {
          const number = 10 * rank + at + 1
          const list = await listBy(
            signers[key],
            number,
            targets.map((target) => certificates[target]),
            start,
          )
          freeze(skew)
          await codeOf(verify(verifier, courier, { staples: Buffer.from(`[${Buffer.from(list)}]`) }))
          model.hear(key, number, targets, skew < 0)
          if (restart) {
            verifier = scene.service.verifier({ state, network: 'none' })
            model.held = undefined
          }
          await codeOf(verify(verifier, leaves[0]))
          freeze(-skew)
          const otherwise = model.held === undefined ? 'REVOCATION_UNAVAILABLE' : 'accepted'
          const expected = LEAVES.map((leaf) => (model.isRevoked(leaf) ? 'CERT_REVOKED' : otherwise))
          expect(await Promise.all(leaves.map((leaf) => codeOf(verify(verifier, leaf))))).toEqual(expected)
          for (const verdict of expected) seen.add(verdict)
        }
      }),
      { seed: 16, numRuns: 80 },
    )
    expect(seen.size).toBe(3)
  })
})

describe('a list number from a clock that ran ahead', () => {
  const judge = (state: RevocationState, list: Uint8Array) =>
    codeOf(verify(scene.service.verifier({ state, network: 'none', lists: [list] })))

  it("yields to a restored service's later list, and to no earlier one", async () => {
    const [state, key, now] = [inMemory(), ownKey(scene.ca), Date.now()]
    await judge(state, await listBy(key, now + 400 * DAY, []))
    expect(await judge(state, await listBy(key, now, [], now - MINUTE))).toBe('REVOCATION_UNAVAILABLE')
    expect(await judge(state, await listBy(key, now, [], now + MINUTE))).toBe('accepted')
  })

  it('yields where this clock ran ahead too, but not to a long-lived list', async () => {
    const [state, signer, now] = [inMemory(), ownKey(scene.ca), Date.now()]
    freeze(4 * DAY)
    await judge(state, await listBy(signer, Date.now(), []))
    freeze(-4 * DAY)
    const long = await publishList({ signer, number: now, now, rows: [], lifetime: 180 * DAY })
    expect(await judge(state, long.full())).toBe('REVOCATION_UNAVAILABLE')
    expect(await judge(state, await listBy(signer, now, []))).toBe('accepted')
  })
})

describe('what a stolen status key revoked', () => {
  async function stolen() {
    const old = await delegate(scene.ca)
    freeze(MINUTE)
    scene.desk.signer = old
    async function recover() {
      scene.service.intercept = undefined
      scene.desk.signer = await delegate(scene.ca)
      await scene.desk.revoke(old.certificate)
      await pass(61_000)
    }
    return { old, recover }
  }

  it.each(['follow', 'on-use'] as const)(
    'goes with it, though no other peer is left to bring the news (%s)',
    async (network) => {
      const { old, recover } = await stolen()
      const lie = await listBy(old, Number.MAX_SAFE_INTEGER, [scene.alice.certificate])
      scene.service.intercept = () => new Response(lie)
      const state = inMemory()
      const running = scene.service.verifier({ network, state })
      expect(await codeOf(verify(running))).toBe('CERT_REVOKED')
      running.close()
      await recover()
      expect(await codeOf(verify(scene.service.verifier({ network, state })))).toBe('accepted')
    },
  )

  it('lets a peer under an intermediate back in at its first try', async () => {
    const team = await scene.ca.intermediate()
    const [old, leaf] = [await delegate(team), await team.issue()]
    const lists = [await listBy(old, 1, [leaf.certificate])]
    await (await scene.service.serve(team)).revoke(old.certificate)
    expect(await codeOf(verify(scene.service.verifier({ lists }), leaf))).toBe('accepted')
  })

  it('stays where its successor asserts it too, though only by a delta', async () => {
    const { recover } = await stolen()
    const bob = await scene.ca.issue()
    await scene.desk.revoke(bob.certificate)
    const verifier = scene.service.verifier()
    const { ends } = await session(verifier)
    await recover()
    expect([ends, await codeOf(verify(verifier, bob))]).toEqual([[], 'CERT_REVOKED'])
  })

  it('is not asked about below a revoked issuer, nor where the issuer itself revoked it', async () => {
    const upper = await scene.ca.intermediate()
    const lower = await upper.intermediate({ url: 'http://127.0.0.1:8700/thief' })
    const leaf = await lower.issue()
    const lists = [
      await listBy(await delegate(lower), 1, [leaf.certificate]),
      await listBy(ownKey(scene.ca), 1, [upper.certificate]),
    ]
    expect(await codeOf(verify(scene.service.verifier({ lists }), leaf))).toBe('CERT_REVOKED')
    expect(scene.service.requests).toEqual([])
  })

  it('leaves its signatures void once it has expired', async () => {
    const old = await delegate(scene.ca, { validFor: DAY })
    const record = new IssuerRecord(() => undefined)
    const take = (list: Uint8Array) => record.acceptList(checkList(readList(list), Date.now()), Date.now())
    take(await listBy(ownKey(scene.ca), 1, [old.certificate]))
    freeze(400 * DAY)
    take(await listBy(ownKey(scene.ca), 2, []))
    expect(record.hasRevoked(old.certificate)).toBe(true)
  })
})

describe('for lack of room', () => {
  const serialOf = (day: number) => day.toString(16).padStart(32, '0')
  const entryOf = (day: number) =>
    entryFor({ serial: serialOf(day), valid_to: formatTime(day * DAY), identity_hash: '' })

  it('only the longest expired entries go', () => {
    const revocations = new RevocationsBySigner(undefined)
    revocations.add([3, 1, 6, 2, 5, 4].map(entryOf))
    revocations.trim(formatTime(5 * DAY), 2)
    expect([1, 2, 3, 4, 5, 6].filter((day) => revocations.find(serialOf(day), ''))).toEqual([3, 4, 5, 6])
  })

  it("the oldest signers' revocations become final", () => {
    const record = new IssuerRecord(() => undefined)
    const days = Array.from({ length: MAX_SIGNERS + 2 }, (_, day) => day)
    const signerOf = (day: number) => ({ serial: `s${day}`, identity_hash: 'k', valid_from: formatTime(day * DAY) })
    record.merge(...days.map((day) => ({ signer: signerOf(day), number: 1, signed_at: 0, entries: [entryOf(day)] })))
    expect(days.every((day) => record.find(serialOf(day), ''))).toBe(true)
    expect(days.filter((day) => record.isFinal(serialOf(day), ''))).toEqual([0, 1])
    expect(record.save()).toHaveLength(MAX_SIGNERS + 1)
  })
})
