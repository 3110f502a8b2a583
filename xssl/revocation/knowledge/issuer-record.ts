import { formatTime } from '../../certificate/time.ts'
import { ClockWatch } from '../../runtime/clock.ts'
import { DAY } from '../../runtime/durations.ts'
import { batchesOf, type Steps } from '../../runtime/steps.ts'
import { type Evidence, evidenceOf, isAhead } from '../documents/evidence.ts'
import type { CheckedList, HeldList } from '../documents/list.ts'
import { invalidEvidence } from '../documents/signed.ts'
import type { RevocationEntry, RevocationList, StatusResponse } from '../documents/types.ts'
import { MAX_EXPIRED_ENTRIES, MAX_SIGNERS } from '../limits.ts'
import { effective, RevocationsBySigner, type SavedRevocations, type SignerName } from './revocations-by-signer.ts'

function nameOf(signer: SignerName | undefined): string {
  return signer ? `${signer.serial} ${signer.identity_hash}` : ''
}

/**
 * What is known of one issuer, from documents whose signatures have been checked. Revocations are kept apart from the
 * newest list, so that no list, however it is numbered, takes one back. They are kept by who asserted them, so that
 * those of a stolen status key go with it.
 */
export class IssuerRecord {
  readonly #bySigner = new Map<string, RevocationsBySigner>()
  readonly #clock = new ClockWatch()
  readonly #onChange: () => void
  readonly #onLearn: (() => void) | undefined
  readonly #onList: (() => void) | undefined
  /** The signers whose revocations count. */
  #effective: readonly RevocationsBySigner[] = []
  #held: HeldList | undefined

  /** `onChange` hears that a verdict may have changed, `onLearn` that `save` has more, and `onList` that `held` is new. */
  constructor(onChange: () => void, onLearn?: () => void, onList?: () => void) {
    this.#onList = onList
    this.#onChange = onChange
    this.#onLearn = onLearn
  }

  get held(): HeldList | undefined {
    if (this.#clock.wasSetBack() && this.#held) {
      // Confirmations were dated by this machine's clock, which ran ahead. Fall back on the date that the issuer signed.
      const { evidence } = this.#held
      this.#held = { ...this.#held, evidence: { ...evidence, asOf: Math.min(evidence.asOf, evidence.signedAt) } }
    }
    return this.#held
  }

  get hasRevocations(): boolean {
    return [...this.#bySigner.values()].some((revocations) => revocations.size > 0)
  }

  find(serial: string, identityHash: string): RevocationEntry | undefined {
    for (const revocations of this.#effective) {
      const entry = revocations.find(serial, identityHash)
      if (entry) return entry
    }
    return undefined
  }

  /** Whether the issuer's own key has revoked it, so that no news of a status signer can change that. */
  isFinal(serial: string, identityHash: string): boolean {
    return this.#bySigner.get(nameOf(undefined))?.find(serial, identityHash) !== undefined
  }

  hasRevoked(signer: SignerName | undefined): boolean {
    return signer !== undefined && this.find(signer.serial, signer.identity_hash) !== undefined
  }

  acceptList({ list, chain, added }: CheckedList, now: number): void {
    this.#learn(list.signer, added)
    const evidence = evidenceOf(list, now)
    const held = this.held && !isAhead(this.held.evidence, now) ? this.held : undefined
    if (this.#isSuperseded(list.number, evidence, held, now)) return
    if (held && list.number === held.list.number && evidence.until <= held.evidence.until) return
    if (list.expired_before !== held?.list.expired_before) this.#trim(list, now)
    const asOf = Math.max(evidence.asOf, Math.min(held?.evidence.asOf ?? 0, now))
    this.#held = { list, chain, evidence: { ...evidence, asOf } }
    this.merge({ signer: list.signer, number: list.number, signed_at: evidence.signedAt, entries: [] })
    this.#onList?.()
    this.#onChange()
  }

  /** Records what the response revokes, and gives its evidence if it says `good`. */
  acceptStatus(response: StatusResponse, now: number): Evidence | undefined {
    this.#learn(response.signer, response.entry ? [response.entry] : [])
    return response.status === 'good' ? evidenceOf(response, now) : undefined
  }

  /** The issuer said, no earlier than `time`, that its newest list was `number`. */
  confirm(number: number, time: number): void {
    const { held } = this
    if (!held || held.list.number < number || time <= held.evidence.asOf) return
    this.#held = { ...held, evidence: { ...held.evidence, asOf: time } }
    this.#onChange()
  }

  /** What a restart must not forget. It holds no evidence that anybody is good, and no reading of this clock. */
  save(): SavedRevocations[] {
    return [...this.#bySigner.values()].map((revocations) => revocations.save())
  }

  /** Sifts many entries for the few that are news, which can then be merged in one short step. */
  *unknownAmong(signer: SignerName | undefined, entries: readonly RevocationEntry[]): Steps<RevocationEntry[]> {
    const unknown: RevocationEntry[] = []
    for (const batch of batchesOf(entries)) {
      const known = this.#bySigner.get(nameOf(signer))
      unknown.push(...batch.filter((entry) => known?.lacks(entry) !== false))
      yield
    }
    return unknown
  }

  /** Adds the revocations, list numbers and dates that are known for each signer. */
  merge(...signers: readonly SavedRevocations[]): void {
    let [isNews, isHigher] = [false, false]
    for (const { signer, number, signed_at, entries } of signers) {
      isNews ||= !this.#bySigner.has(nameOf(signer))
      const revocations = this.#revocationsBy(signer)
      isNews = revocations.add(entries) || isNews
      isHigher ||= number > revocations.number || signed_at > revocations.signedAt
      revocations.number = Math.max(revocations.number, number)
      revocations.signedAt = Math.max(revocations.signedAt, signed_at)
    }
    if (isNews) this.#reconsider()
    if (isNews || isHigher) this.#onLearn?.()
  }

  #revocationsBy(signer: SignerName | undefined): RevocationsBySigner {
    const revocations = this.#bySigner.get(nameOf(signer)) ?? new RevocationsBySigner(signer)
    this.#bySigner.set(nameOf(signer), revocations)
    return revocations
  }

  #learn(signer: SignerName | undefined, entries: readonly RevocationEntry[]): void {
    const heard = this.hasRevoked(signer) ? this.#againstPredecessor(signer, entries) : entries
    if (heard.length > 0) this.merge({ signer, number: 0, signed_at: 0, entries: heard })
    if (this.hasRevoked(signer)) throw invalidEvidence('has a signer that is revoked')
  }

  /**
   * What a revoked signer says is ignored, unless it revokes an older signer. Otherwise the thief of a signer's key
   * could revoke its successor first, and go on vouching. Once each has revoked the other, neither can vouch.
   */
  #againstPredecessor(signer: SignerName | undefined, entries: readonly RevocationEntry[]): RevocationEntry[] {
    const older = [...this.#bySigner.values()].flatMap((other) =>
      signer && other.signer && other.signer.valid_from < signer.valid_from ? [other.signer] : [],
    )
    return entries.filter((entry) =>
      older.some(({ serial, identity_hash }) => entry.serial === serial || entry.identity_hash === identity_hash),
    )
  }

  #reconsider(): void {
    this.#effective = effective([...this.#bySigner.values()])
    if (this.#bySigner.size > MAX_SIGNERS) this.#foldOldest()
    if (this.hasRevoked(this.#held?.list.signer)) this.#held = undefined
    this.#onChange()
  }

  /** Makes room. What the oldest signers revoked becomes final, as if the issuer had said it. */
  #foldOldest(): void {
    const own = this.#revocationsBy(undefined)
    const startOf = ({ signer }: RevocationsBySigner): number => Date.parse(signer?.valid_from ?? '')
    const signers = [...this.#bySigner.values()].filter((each) => each !== own)
    for (const oldest of signers.sort((a, b) => startOf(b) - startOf(a)).slice(MAX_SIGNERS)) {
      if (this.#effective.includes(oldest)) own.add(oldest.save().entries)
      this.#bySigner.delete(nameOf(oldest.signer))
    }
    this.#effective = effective([...this.#bySigner.values()])
  }

  /**
   * Numbers order lists, unless the highest lies in the future. They follow the issuer's clock, so that one came from a
   * wrong clock, and a restored service may not reach it for years. Until then, dates order them.
   */
  #isSuperseded(number: number, { signedAt, offline }: Evidence, held: HeldList | undefined, now: number): boolean {
    // A revoked signer's lists do not count: a thief may have signed the highest number there is.
    const standing = [...this.#bySigner.values()].filter(({ signer }) => !this.hasRevoked(signer))
    const highest = Math.max(held?.list.number ?? 0, ...standing.map((revocations) => revocations.number))
    if (number >= highest) return false
    if (!isAhead({ signedAt: highest }, now)) return true
    // This machine's clock may be the wrong one, so a list that is older than one already seen is still refused.
    const dated = standing.filter((revocations) => offline || !isAhead(revocations, now))
    return signedAt < Math.max(held?.evidence.signedAt ?? 0, ...dated.map((revocations) => revocations.signedAt))
  }

  /** Only lack of room drops a revocation, and only one that has expired by the issuer's clock and by this one. */
  #trim({ expired_before }: RevocationList, now: number): void {
    const own = formatTime(Math.max(0, now - DAY))
    const horizon = own < expired_before ? own : expired_before
    for (const revocations of this.#bySigner.values()) revocations.trim(horizon, MAX_EXPIRED_ENTRIES)
  }
}
