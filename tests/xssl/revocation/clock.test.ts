// After its clock is corrected, a verifier must do what one whose clock was always right would do.
import fc from 'fast-check'
import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { publishList } from '../../../xssl/revocation/documents/publish.ts'
import { MIN_RETRY } from '../../../xssl/revocation/limits.ts'
import { codeOf, DAY, FULL_LISTS, freeze, HOUR, LISTS, MINUTE, pass, useScene } from './stand-in.ts'

const { scene, verify, session } = useScene()
const NETWORKS = ['follow', 'on-use'] as const

/** Runs `during` while the clock is wrong. The service's own is wrong too only if `shared`. */
async function withClockOff(skew: number, shared: boolean, during: () => Promise<unknown>) {
  freeze(skew)
  scene.desk.skew = shared ? 0 : -skew
  await scene.desk.sign()
  await during()
  freeze(-skew)
  scene.desk.skew = 0
}

it('whatever happened while the clock was wrong, the right verdicts follow within a minute', async () => {
  const episode = fc.record({
    skew: fc.constantFrom(2 * MINUTE, HOUR, 4 * DAY, 200 * DAY, -2 * MINUTE, -HOUR, -4 * DAY),
    shared: fc.boolean(),
    outage: fc.boolean(),
    lasts: fc.constantFrom(0, 15_000, 70_000),
  })
  const options = fc.record({ network: fc.constantFrom(...NETWORKS), maxStale: fc.constantFrom(undefined, 90_000) })
  await fc.assert(
    fc.asyncProperty(options, fc.array(episode, { minLength: 1, maxLength: 2 }), async (chosen, episodes) => {
      scene.desk = await scene.service.serve(scene.ca)
      const verifier = scene.service.verifier(chosen)
      const holders = await Promise.all([1, 2, 3].map(() => scene.ca.issue({ validFor: DAY })))
      const peers = await Promise.all(holders.map((holder) => verify(verifier, holder)))
      const ask = () =>
        Promise.all(
          peers.map(async (peer) => {
            await verifier.refresh(peer)
            return verifier.check(peer)?.code
          }),
        )
      await scene.desk.revoke(holders[0].certificate)
      for (const { skew, shared, outage, lasts } of episodes) {
        await withClockOff(skew, shared, async () => {
          if (outage) scene.service.go('refusing')
          await ask()
          await pass(lasts)
          await ask()
        })
        scene.service.go('up')
      }
      await scene.desk.revoke(holders[1].certificate)
      await ask()
      await pass(61_000)
      const verdicts = await ask()
      verifier.close()
      expect(verdicts).toEqual(['CERT_REVOKED', 'CERT_REVOKED', undefined])
    }),
    { seed: 16, numRuns: 40 },
  )
})

describe.each(NETWORKS)('once the clock is corrected (%s)', (network) => {
  it('a refusal that the clock caused ends at once', async () => {
    const verifier = scene.service.verifier({ network })
    await withClockOff(4 * DAY, false, async () => {
      expect(await codeOf(verify(verifier))).toBe('REVOCATION_UNAVAILABLE')
    })
    expect(await codeOf(verify(verifier))).toBe('accepted')
  })

  it('a refusal that an outage caused ends with the usual pause', async () => {
    const verifier = scene.service.verifier({ network })
    scene.service.go('refusing')
    await withClockOff(4 * DAY, false, () => codeOf(verify(verifier)))
    scene.service.go('up')
    await pass(MIN_RETRY)
    expect(await codeOf(verify(verifier))).toBe('accepted')
  })

  it('a list from the future is no evidence', async () => {
    const verifier = scene.service.verifier({ network })
    await withClockOff(4 * DAY, true, () => verify(verifier))
    scene.service.go('refusing')
    expect(await codeOf(verify(verifier))).toBe('REVOCATION_UNAVAILABLE')
  })

  it.each([2 * MINUTE, HOUR + 30_000])('maxStale runs from the real time, asked %i ms later', async (later) => {
    const verifier = scene.service.verifier({ network, maxStale: MINUTE })
    await withClockOff(HOUR, false, () => verify(verifier))
    scene.service.go('refusing')
    await pass(later)
    expect(await codeOf(verify(verifier))).toBe('REVOCATION_UNAVAILABLE')
  })

  it('a session that began meanwhile still ends in time', async () => {
    let ends: string[] = []
    await withClockOff(4 * DAY, true, async () => {
      ;({ ends } = await session(scene.service.verifier({ network })))
    })
    await scene.desk.revoke(scene.alice.certificate)
    await pass(11_000)
    expect(ends).toHaveLength(1)
  })

  it('a server staples anew, and a client forgets the staples from the future', async () => {
    const own = scene.service.verifier({ network }).present(scene.alice, scene.ca.trust)
    const client = scene.service.verifier({ network: 'none' })
    let staples: Uint8Array | undefined
    await withClockOff(4 * DAY, true, async () => {
      staples = await own.staples()
      await verify(client, scene.alice, { staples })
    })
    await scene.desk.sign()
    expect(await codeOf(verify(client, scene.alice, { staples }))).toBe('REVOCATION_UNAVAILABLE')
    staples = await own.staples()
    expect(Buffer.from(staples).toString()).toContain('status-response')
    expect(await codeOf(verify(client, scene.alice, { staples }))).toBe('accepted')
  })
})

describe.each(NETWORKS)('a clock that keeps being set back (%s)', (network) => {
  it.each(['up', 'refusing'] as const)('changes no pause between fetches while the service is %s', async (state) => {
    vi.spyOn(Math, 'random').mockReturnValue(0.5)
    onTestFinished(() => void vi.restoreAllMocks())
    async function fetchesWith(setback: number) {
      scene.service.go('up')
      await scene.desk.sign()
      const verifier = scene.service.verifier({ network, shared: false })
      await session(verifier)
      const before = scene.service.count(LISTS)
      scene.service.go(state)
      for (let step = 0; step < 10; step++) {
        freeze(-setback)
        await pass(20_000)
      }
      verifier.close()
      return scene.service.count(LISTS) - before
    }
    const usual = await fetchesWith(0)
    expect(usual).toBeGreaterThan(2)
    expect(await fetchesWith(25_000)).toBe(usual)
  })
})

describe.each(NETWORKS)('the life of a list (%s)', (network) => {
  it('may be a minute: followers and staplers keep up, and a blocked service ends sessions that soon', async () => {
    scene.desk.lifetime = MINUTE
    await scene.desk.sign()
    const own = scene.service.verifier({ network }).present(scene.alice, scene.ca.trust)
    const client = scene.service.verifier({ network: 'none' })
    const stapled = await session(client, scene.alice, { staples: await own.staples() })
    own.subscribe(async () => client.addStaples(await own.staples(), stapled.peer))
    const following = await session(scene.service.verifier({ network }))
    for (let round = 0; round < 20; round++) {
      await pass(MINUTE / 2)
      await scene.desk.sign({ announce: false })
    }
    expect([following.ends, stapled.ends]).toEqual([[], []])
    scene.service.go('refusing')
    await pass(MINUTE + 200)
    expect([following.ends, stapled.ends]).toEqual([['REVOCATION_UNAVAILABLE'], ['REVOCATION_UNAVAILABLE']])
  })

  it('may be lengthened by an export under the same number, which a running verifier gets', async () => {
    const verifier = scene.service.verifier({ network })
    const { ends } = await session(verifier)
    scene.desk.list = await publishList({ ...scene.desk, now: Date.now(), lifetime: 180 * DAY })
    for (const delay of [20 * HOUR, 80 * DAY]) {
      freeze(delay)
      await pass(2 * MINUTE)
    }
    expect([ends, await codeOf(verify(verifier)), scene.service.count(FULL_LISTS)]).toEqual([[], 'accepted', 2])
  })
})
