import fc from 'fast-check'
import { describe, expect, it, vi } from 'vitest'
import { fromUtf8, utf8 } from '../../../crypto-core/bytes.ts'
import { withSignature } from '../../../xssl/revocation/documents/signed.ts'
import { MAX_STAPLE_COUNT, MAX_STAPLES_BYTES, STAPLE_WAIT } from '../../../xssl/revocation/limits.ts'
import type { Verifier } from '../../../xssl/verifier.ts'
import { createRoot } from '../../support/pki.ts'
import {
  codeOf,
  DAY,
  delegate,
  freeze,
  HOUR,
  MINUTE,
  pass,
  STATUSES,
  strangers,
  URL_OF_SERVICE,
  useScene,
} from './stand-in.ts'

const { scene, verify, session } = useScene()

const present = (holder = scene.alice, trust = scene.ca.trust) => scene.service.verifier().present(holder, trust)
/** Its requests never end, so a handshake that waited for one would hang. */
const cutOff = () => scene.service.verifier({ fetch: () => new Promise(() => undefined) })
const isolated = () => scene.service.verifier({ network: 'none' })
const documents = (staples: Uint8Array) => JSON.parse(fromUtf8(staples))
const kinds = (staples: Uint8Array) =>
  documents(staples).map((each: Record<string, string>) => each.status ?? each.type)
const verdict = (staples: unknown, verifier: Verifier = isolated()) =>
  codeOf(
    verify(verifier, scene.alice, { staples: staples instanceof Uint8Array ? staples : utf8(JSON.stringify(staples)) }),
  )

/** A session whose client hears only what the server staples. */
async function stapledSession(holder = scene.alice) {
  const presentation = present(holder)
  const client = cutOff()
  const live = await session(client, holder, { staples: await presentation.staples() })
  presentation.subscribe(async () => client.addStaples(await presentation.staples(), live.peer))
  return { presentation, ...live }
}

describe('a client without a route', () => {
  it('lives on renewed staples, and ends with a revoked server', async () => {
    const { presentation, ends } = await stapledSession()
    await pass(HOUR)
    expect(ends).toEqual([])
    expect(scene.service.count(STATUSES)).toBeLessThan(40)
    await scene.desk.revoke(scene.alice.certificate)
    await pass(500)
    expect(ends).toEqual(['CERT_REVOKED'])
    expect(presentation.check()).toMatchObject({ code: 'CERT_REVOKED', side: 'local' })
    expect(kinds(await presentation.staples())).toEqual(['revoked'])
  })

  it('ends five minutes after the last staple', async () => {
    const { presentation, ends } = await stapledSession()
    presentation.close()
    await pass(5 * MINUTE - 1)
    expect(ends).toEqual([])
    await pass(200)
    expect(ends).toEqual(['REVOCATION_UNAVAILABLE'])
  })

  it("rides out an outage on the server's list", async () => {
    const { presentation, ends } = await stapledSession()
    await scene.desk.sign()
    await pass(100)
    scene.service.go('refusing')
    await pass(HOUR)
    expect([ends, kinds(await presentation.staples())]).toEqual([[], ['revocation-list']])
    expect(await verdict(await presentation.staples())).toBe('accepted')
  })

  it("gets an offline root's list for the intermediate, and hears of its revocation", async () => {
    const root = await scene.service.serve(scene.ca, { offline: true, lifetime: 30 * DAY })
    const below = await scene.ca.intermediate({ subject: 'below', url: URL_OF_SERVICE })
    freeze(10 * DAY)
    await scene.service.serve(below, { signer: await delegate(below) })
    const { presentation, ends } = await stapledSession(await below.issue({ subject: 'api' }))
    expect(kinds(await presentation.staples())).toEqual(['good', 'revocation-list'])
    await root.revoke(below.certificate)
    await pass(500)
    expect(ends).toEqual(['CERT_REVOKED'])
  })

  it('needs evidence for every link', async () => {
    const below = await scene.ca.intermediate({ subject: 'below', url: URL_OF_SERVICE })
    await scene.service.serve(below)
    const api = await below.issue({ subject: 'api' })
    const both = documents(await present(api).staples())
    const using = (some: unknown[]) => codeOf(verify(isolated(), api, { staples: utf8(JSON.stringify(some)) }))
    expect([await using(both), await using(both.slice(0, 1)), await using(both.slice(1))]).toEqual([
      'accepted',
      'REVOCATION_UNAVAILABLE',
      'REVOCATION_UNAVAILABLE',
    ])
  })
})

describe('a staple', () => {
  it('never overrides a known revocation, which a client with a route learns by itself', async () => {
    const staples = await present().staples()
    await scene.desk.revoke(scene.alice.certificate)
    const client = scene.service.verifier()
    const { peer, ends } = await session(client, scene.alice, { staples })
    await pass(500)
    client.addStaples(staples, peer)
    expect([ends, client.check(peer)?.code]).toEqual([['CERT_REVOKED'], 'CERT_REVOKED'])
    expect(await verdict(staples, client)).toBe('CERT_REVOKED')
  })

  it('that is an old online list does not spare the fetch', async () => {
    const staples = [documents(scene.desk.list.full())]
    freeze(10 * MINUTE)
    await scene.desk.revoke(scene.alice.certificate)
    expect(await verdict(staples, scene.service.verifier())).toBe('CERT_REVOKED')
  })

  it('is no evidence when forged, borrowed, unknown, overlong in life, or old', async () => {
    const [good] = documents(await present().staples())
    const cached = isolated()
    expect(await verdict([good], cached)).toBe('accepted')
    const resigned = (changes: object) => withSignature({ ...good, ...changes }, scene.desk.signer)
    const lasting = await resigned({ next_update: '2031-01-01T00:00:00Z' })
    const verdicts = [
      await verdict([{ ...good, number: 1 }]),
      await verdict(await present(await scene.ca.issue({ subject: 'bob' })).staples()),
      await verdict([await resigned({ status: 'unknown' })]),
      await verdict([{ ...documents(scene.desk.list.full()), number: 1 }]),
    ]
    freeze(2 * MINUTE)
    verdicts.push(await verdict([good], scene.service.verifier({ network: 'none', maxStale: MINUTE })))
    freeze(3 * MINUTE)
    verdicts.push(await verdict([good], cached), await verdict([lasting]))
    expect(new Set(verdicts)).toEqual(new Set(['REVOCATION_UNAVAILABLE']))
  })

  it('from an issuer outside the chain is not kept', async () => {
    const other = await createRoot({ url: URL_OF_SERVICE })
    const { list } = await scene.service.serve(other)
    const client = isolated()
    await verdict([documents(list.full())], client)
    expect(await codeOf(verify(client, await other.issue(), { trust: other.trust }))).toBe('REVOCATION_UNAVAILABLE')
  })

  it('falls with its signer, and the server replaces it', async () => {
    const first = await delegate(scene.ca)
    scene.desk.signer = first
    const presentation = present()
    const staples = await presentation.staples()
    const client = isolated()
    const { peer, ends } = await session(client, scene.alice, { staples })
    scene.desk.signer = await delegate(scene.ca)
    scene.desk.lifetime = 1000
    await scene.desk.revoke(first.certificate)
    client.addStaples(utf8(`[${fromUtf8(scene.desk.list.full())}]`), peer)
    await pass(1200)
    expect(ends).toEqual(['REVOCATION_UNAVAILABLE'])
    expect(await verdict(await presentation.staples(), client)).toBe('accepted')
  })

  it('is not displaced in a session by an older one, or by anything else', async () => {
    const presentation = present()
    const older = await presentation.staples()
    await pass(4 * MINUTE)
    const client = isolated()
    const { peer, ends } = await session(client, scene.alice, { staples: await presentation.staples() })
    const [good] = documents(older)
    const mangled = fc.tuple(fc.constantFrom(...Object.keys(good), 'signer'), fc.jsonValue())
    const property = fc.property(fc.uint8Array(), mangled, (bytes, [name, value]) => {
      client.addStaples(bytes, peer)
      client.addStaples(utf8(JSON.stringify([value, { ...good, [name]: value }])), peer)
    })
    fc.assert(property, { seed: 4, numRuns: 200 })
    client.addStaples(older, peer)
    await pass(2 * MINUTE)
    expect(ends).toEqual([])
  })

  it('counts only within the limits of size and number', async () => {
    const [good] = documents(await present().staples())
    const sized = (size: number) => verdict(utf8(JSON.stringify([good]).padEnd(size)))
    const counted = (count: number) => verdict([good, ...Array(count - 1).fill({ type: 'later' })])
    for (const [run, limit] of [
      [sized, MAX_STAPLES_BYTES],
      [counted, MAX_STAPLE_COUNT],
    ] as const) {
      expect(await Promise.all([limit, limit + 1, 10 * limit].map(run))).toEqual([
        'accepted',
        'REVOCATION_UNAVAILABLE',
        'REVOCATION_UNAVAILABLE',
      ])
    }
  })
})

describe('a presentation', () => {
  it('gives the same object without waiting, whoever else is revoked', async () => {
    const presentation = present()
    const staples = await presentation.staples()
    await pass(1000)
    const onChange = vi.fn()
    presentation.subscribe(onChange)
    await scene.desk.revoke((await scene.ca.issue({ subject: 'bob' })).certificate)
    await pass(1000)
    expect(presentation.staples()).toBe(staples)
    expect(onChange).not.toHaveBeenCalled()
  })

  it('staples a revocation into the very next handshake, though its root is not trusted here', async () => {
    const presentation = present(scene.alice, (await createRoot()).trust)
    expect(await verdict(await presentation.staples())).toBe('accepted')
    await pass(0)
    await scene.desk.revoke(scene.alice.certificate)
    await pass(0)
    expect(await verdict(await presentation.staples())).toBe('CERT_REVOKED')
    expect(presentation.check()?.code).toBe('CERT_REVOKED')
  })

  it('tells subscribers of its expiry', async () => {
    const presentation = present(await (await createRoot()).issue({ subject: 'brief', validFor: MINUTE }))
    const codes: unknown[] = []
    presentation.subscribe(() => codes.push(presentation.check()?.code))
    expect(presentation.staples()).toHaveLength(0)
    await pass(2 * MINUTE)
    expect(codes).toEqual(['CERT_EXPIRED'])
  })

  it('holds a handshake only briefly for a silent service, and later ones not at all', async () => {
    scene.service.go('silent')
    const presentation = present()
    const first = presentation.staples()
    await pass(STAPLE_WAIT)
    expect(await first).toHaveLength(0)
    for (let round = 0; round < 5; round++) {
      await pass(4000)
      expect(presentation.staples()).toBeInstanceOf(Uint8Array)
    }
    scene.service.go('up')
    await pass(15_000)
    expect(kinds(await presentation.staples())).toEqual(['good'])
  })

  it('leaves out a list that does not fit', async () => {
    await scene.service.serve(scene.ca, { offline: true, lifetime: 30 * DAY, rows: strangers(1050) })
    expect(await present().staples()).toHaveLength(0)
  })

  it('renews on use where nothing runs in the background', async () => {
    vi.stubGlobal('WebSocketPair', class {})
    try {
      const presentation = present()
      expect(scene.service.requests).toEqual([])
      await presentation.staples()
      freeze(HOUR)
      expect(await verdict(await presentation.staples())).toBe('accepted')
      expect(vi.getTimerCount()).toBe(0)
    } finally {
      vi.unstubAllGlobals()
    }
  })
})
