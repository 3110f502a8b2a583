// Single checks that another check usually shields, each met on its own.
import { describe, expect, it, vi } from 'vitest'
import { fromUtf8, utf8 } from '../../../crypto-core/bytes.ts'
import { encodeChain } from '../../../xssl/certificate/chain.ts'
import { formatTime } from '../../../xssl/certificate/time.ts'
import { pathEntryFor } from '../../../xssl/path/entry.ts'
import { checkList, readList } from '../../../xssl/revocation/documents/list.ts'
import { publishList } from '../../../xssl/revocation/documents/publish.ts'
import { asListOrDelta } from '../../../xssl/revocation/documents/read.ts'
import { checkSignature, headOf, withSignature } from '../../../xssl/revocation/documents/signed.ts'
import { checkStatus, signStatus } from '../../../xssl/revocation/documents/status.ts'
import { downloadList } from '../../../xssl/revocation/following/download.ts'
import { queryStatus, requestFor } from '../../../xssl/revocation/following/query.ts'
import { IssuerRecord } from '../../../xssl/revocation/knowledge/issuer-record.ts'
import { Registry } from '../../../xssl/revocation/knowledge/registry.ts'
import { acceptStaples, encodeStaples } from '../../../xssl/revocation/knowledge/staples.ts'
import { MAX_ISSUERS, MAX_STAPLE_COUNT } from '../../../xssl/revocation/limits.ts'
import { Verifier } from '../../../xssl/verifier.ts'
import { createRoot } from '../../support/pki.ts'
import { outcomeOf } from '../../support/verdict.ts'
import { codeOf, DAY, delegate, entryFor, freeze, HOUR, MINUTE, ownKey, pass, useScene } from './stand-in.ts'

const { scene, verify, session } = useScene()

const link = () => pathEntryFor(scene.alice.certificate, scene.ca.certificate)
const newRegistry = () => new Registry({ timeout: 1000 }, 'none')
async function listOf(number: number, options: object = {}) {
  return readList(
    (await publishList({ signer: ownKey(scene.ca), number, now: Date.now(), rows: [], ...options })).full(),
  )
}
async function statusOf(options: object = {}) {
  const usual = { signer: ownKey(scene.ca), request: requestFor(link()), now: Date.now(), number: 1, status: 'good' }
  return JSON.parse(fromUtf8(await signStatus({ ...usual, ...options })))
}
const take = (record: IssuerRecord, list: ReturnType<typeof readList>) =>
  record.acceptList(checkList(list, Date.now()), Date.now())

describe('a signed document', () => {
  it('does not end before it starts, and has no signer that has expired', async () => {
    const backwards = { ...(await listOf(1)), next_update: formatTime(Date.now() - HOUR) }
    const signed = await withSignature(backwards, ownKey(scene.ca))
    expect(outcomeOf(() => checkSignature(signed, Date.now()))).toBe('EVIDENCE_INVALID')
    const delegated = await listOf(1, { signer: await delegate(scene.ca, { validFor: HOUR }) })
    const after = (delay: number) => outcomeOf(() => checkSignature(delegated, Date.now() + delay))
    expect([after(HOUR), after(HOUR + 1000)]).toEqual(['ok', 'EVIDENCE_INVALID'])
  })

  it('is not made with a bad number, life, signer or issuer', async () => {
    for (const wrong of [{ number: 1.5 }, { number: -1 }, { lifetime: 999 }]) {
      const terms = { number: 1, now: Date.now(), lifetime: DAY, ...wrong }
      expect(outcomeOf(() => headOf(ownKey(scene.ca), terms))).toBe('INVALID_ARGUMENT')
    }
    const previous = await publishList({ signer: ownKey(scene.ca), number: 2, now: Date.now(), rows: [] })
    expect(await codeOf(listOf(1, { previous }))).toBe('INVALID_ARGUMENT')
    expect(await codeOf(listOf(1, { signer: await delegate(scene.ca, { usage: ['client'] }) }))).toBe(
      'EVIDENCE_INVALID',
    )
    expect(await codeOf(statusOf({ signer: ownKey(await createRoot()) }))).toBe('EVIDENCE_INVALID')
  })

  it('is a list or a delta, and nothing between', async () => {
    const list = await listOf(1)
    for (const extra of [{ base: list.digest }, { list_signature: list.signature }]) {
      expect(outcomeOf(() => asListOrDelta({ ...list, ...extra }))).toBe('EVIDENCE_INVALID')
    }
  })

  it('names the certificate that was asked about', async () => {
    const other = await withSignature({ ...(await statusOf()), fingerprint: '0'.repeat(64) }, ownKey(scene.ca))
    expect(outcomeOf(() => checkStatus(other, requestFor(link()), Date.now()))).toBe('EVIDENCE_INVALID')
  })
})

describe("an issuer's record", () => {
  it('keeps the higher number, and of two lists with one number the later', async () => {
    const record = new IssuerRecord(() => undefined)
    const [newest, ...others] = [await listOf(5), await listOf(4), await listOf(5, { now: Date.now() - HOUR })]
    for (const list of [newest, ...others]) take(record, list)
    expect(record.held.list).toBe(newest)
  })

  it('counts a confirmation only for the list that it holds, and only forwards', async () => {
    const [record, start] = [new IssuerRecord(() => undefined), Date.now()]
    record.confirm(5, start)
    take(record, await listOf(5))
    const confirmed = (number: number, delay: number) => {
      record.confirm(number, start + delay)
      return record.held.evidence.asOf - start
    }
    expect([confirmed(6, 3000), confirmed(5, 2000), confirmed(5, 1000)]).toEqual([0, 2000, 2000])
  })

  it('takes "unknown" for no evidence', async () => {
    expect(
      new IssuerRecord(() => undefined).acceptStatus(await statusOf({ status: 'unknown' }), Date.now()),
    ).toBeUndefined()
  })

  it('hears a revoked signer only on its predecessor', async () => {
    const first = await delegate(scene.ca)
    freeze(MINUTE)
    const second = await delegate(scene.ca)
    const revoking = (signer: object, ...targets: object[]) =>
      listOf(1, { signer, rows: targets.map((target) => ({ number: 1, entry: entryFor(target) })) })
    for (const predecessor of [first, ownKey(scene.ca)]) {
      const record = new IssuerRecord(() => undefined)
      take(record, await revoking(predecessor, second.certificate))
      const spiteful = await revoking(second, first.certificate, scene.alice.certificate)
      expect(outcomeOf(() => take(record, spiteful))).toBe('EVIDENCE_INVALID')
      expect([record.hasRevoked(first.certificate), record.hasRevoked(scene.alice.certificate)]).toEqual([
        predecessor === first,
        false,
      ])
    }
  })

  it('is not forgotten to make room while it holds a revocation or is followed', async () => {
    const registry = new Registry({ timeout: 1000 }, 'on-use')
    take(
      registry.open('revoking'),
      await listOf(1, { rows: [{ number: 1, entry: entryFor(scene.alice.certificate) }] }),
    )
    registry.open('followed')
    registry.feed('followed', 'http://127.0.0.1', { maxStale: Infinity })
    for (let issuer = 0; issuer < MAX_ISSUERS; issuer++) registry.open(String(issuer))
    expect(['revoking', 'followed', '0', '2'].map((issuer) => registry.find(issuer) !== undefined)).toEqual([
      true,
      true,
      false,
      true,
    ])
  })

  it('is not brought up to date by an empty answer', async () => {
    const service = { list: async () => new Uint8Array(0) }
    expect(await codeOf(downloadList({ service, issuer: '', record: new IssuerRecord(() => undefined) }))).toBe(
      'EVIDENCE_INVALID',
    )
  })
})

describe('staples', () => {
  const accepted = (value: unknown, links = [link()], registry = newRegistry()) => {
    const { statuses, lists } = acceptStaples(utf8(JSON.stringify(value)), links, registry, Date.now())
    return statuses.size + lists.size
  }

  it('count only for a link that names a service, and only as an array', async () => {
    const both = [await statusOf(), await listOf(1)]
    expect([accepted(both), accepted(both, [{ ...link(), url: undefined }]), accepted({ length: 1 })]).toEqual([
      2, 0, 0,
    ])
  })

  it("leave no trace of another issuer's list", async () => {
    const registry = newRegistry()
    const foreign = await listOf(1, { signer: ownKey(await createRoot()) })
    expect([accepted([foreign], [link()], registry), registry.find(foreign.issuer)]).toEqual([0, undefined])
  })

  it('are never more than a peer reads', async () => {
    expect(JSON.parse(fromUtf8(encodeStaples(Array(MAX_STAPLE_COUNT + 1).fill(await statusOf()))))).toHaveLength(
      MAX_STAPLE_COUNT,
    )
  })

  it('are left out once they have run out', async () => {
    const presentation = scene.service.verifier().present(scene.alice, scene.ca.trust)
    expect((await presentation.staples()).length).toBeGreaterThan(0)
    await pass(0)
    scene.service.go('refusing')
    freeze(DAY + MINUTE)
    expect(await presentation.staples()).toHaveLength(0)
  })
})

describe('a verifier', () => {
  it('refuses options, chains and certificates of the wrong kind', async () => {
    for (const options of [null, true]) expect(outcomeOf(() => new Verifier(options))).toBe('INVALID_ARGUMENT')
    const text = fromUtf8(encodeChain(scene.alice))
    await expect(scene.service.verifier().verify(text, { trust: scene.ca.trust })).rejects.toThrow(
      'The chain must be bytes',
    )
    const plain = await createRoot()
    expect(await codeOf(queryStatus((await plain.issue()).certificate, plain.certificate))).toBe('INVALID_ARGUMENT')
  })

  it('goes on hearing of revocations when another that shared its feed closes', async () => {
    const [staying, leaving] = [scene.service.verifier({ shared: true }), scene.service.verifier({ shared: true })]
    const { ends } = await session(staying)
    await verify(leaving)
    leaving.close()
    await pass(2000)
    await scene.desk.revoke(scene.alice.certificate)
    await pass(900)
    expect(ends).toEqual(['CERT_REVOKED'])
  })

  it('does no work for a caller who has left', async () => {
    const possession = vi.fn(() => true)
    expect(
      await codeOf(verify(scene.service.verifier(), scene.alice, { possession, signal: AbortSignal.abort() })),
    ).toBe('TIMEOUT')
    expect([possession.mock.calls, scene.service.requests]).toEqual([[], []])
  })
})
