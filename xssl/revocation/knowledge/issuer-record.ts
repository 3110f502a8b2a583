import { formatTime } from '../../certificate/time.ts'
import { ClockWatch } from '../../runtime/clock.ts'
import { type Evidence, evidenceOf, isAhead } from '../documents/evidence.ts'
import type { CheckedList, HeldList } from '../documents/list.ts'
import { invalidEvidence } from '../documents/signed.ts'
import type { RevocationEntry, RevocationList, StatusResponse } from '../documents/types.ts'
import { DAY, MAX_EXPIRED_ENTRIES, MAX_SIGNERS } from '../limits.ts'
import { credited, RevocationsBySigner, type SavedTestimony, type SignerName } from './revocations-by-signer.ts'

function nameOf(signer: SignerName | undefined): string {
  return signer ? `${signer.serial} ${signer.identity_hash}` : ''
}

/**
 * What is known of one issuer, from documents whose signatures have been checked. Revocations are kept apart from the
 * newest list, so that no list, however it is numbered, takes one back. They are kept by who asserted them, so that
 * those of a stolen status key go with it.
 */
export class IssuerRecord {
  readonly #testimonies = new Map<string, RevocationsBySigner>()
  readonly #clock = new ClockWatch()
  readonly #onChange: () => void
  readonly #onLearn: (() => void) | undefined
  /** The testimonies whose revocations count. */
  #credited: readonly RevocationsBySigner[] = []
  #held: HeldList | undefined

  /** `onChange` hears that a verdict may have changed, and `onLearn` that `save` has more to give. */
  constructor(onChange: () => void, onLearn?: () => void) {
    this.#onChange = onChange
    this.#onLearn = onLearn
  }

  get held(): HeldList | undefined {
    if (this.#clock.wasSetBack() && this.#held) {
      // Confirmations were dated by this machine's clock. The list's own date is the issuer's word.
      const { evidence } = this.#held
      this.#held = { ...this.#held, evidence: { ...evidence, asOf: Math.min(evidence.asOf, evidence.signedAt) } }
    }
    return this.#held
  }

  get hasRevocations(): boolean {
    return [...this.#testimonies.values()].some((testimony) => testimony.size > 0)
  }

  find(serial: string, identityHash: string): RevocationEntry | undefined {
    for (const testimony of this.#credited) {
      const entry = testimony.find(serial, identityHash)
      if (entry) return entry
    }
    return undefined
  }

  /** Whether the issuer's own key has revoked it, so that no news of a status signer can change that. */
  isFinal(serial: string, identityHash: string): boolean {
    return this.#testimonies.get(nameOf(undefined))?.find(serial, identityHash) !== undefined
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
  save(): SavedTestimony[] {
    return [...this.#testimonies.values()].map((testimony) => testimony.save())
  }

  /** Adds what keys are known to have said. */
  merge(...testimonies: readonly SavedTestimony[]): void {
    let [isNews, isHigher] = [false, false]
    for (const { signer, number, signed_at, entries } of testimonies) {
      isNews ||= !this.#testimonies.has(nameOf(signer))
      const testimony = this.#testimonyOf(signer)
      isNews = testimony.add(entries) || isNews
      isHigher ||= number > testimony.number || signed_at > testimony.signedAt
      testimony.number = Math.max(testimony.number, number)
      testimony.signedAt = Math.max(testimony.signedAt, signed_at)
    }
    if (isNews) this.#reconsider()
    if (isNews || isHigher) this.#onLearn?.()
  }

  #testimonyOf(signer: SignerName | undefined): RevocationsBySigner {
    const testimony = this.#testimonies.get(nameOf(signer)) ?? new RevocationsBySigner(signer)
    this.#testimonies.set(nameOf(signer), testimony)
    return testimony
  }

  #learn(signer: SignerName | undefined, entries: readonly RevocationEntry[]): void {
    const heard = this.hasRevoked(signer) ? this.#againstPredecessor(signer, entries) : entries
    if (heard.length > 0) this.merge({ signer, number: 0, signed_at: 0, entries: heard })
    if (this.hasRevoked(signer)) throw invalidEvidence('has a signer that is revoked')
  }

  /**
   * A revoked signer is not heard, with one exception. The thief of a signer's key could revoke its successor first,
   * and go on vouching. So a signer is always heard on an older one, and then neither counts.
   */
  #againstPredecessor(signer: SignerName | undefined, entries: readonly RevocationEntry[]): RevocationEntry[] {
    const older = [...this.#testimonies.values()].flatMap((other) =>
      signer && other.signer && other.signer.valid_from < signer.valid_from ? [other.signer] : [],
    )
    return entries.filter((entry) =>
      older.some(({ serial, identity_hash }) => entry.serial === serial || entry.identity_hash === identity_hash),
    )
  }

  #reconsider(): void {
    this.#credited = credited([...this.#testimonies.values()])
    if (this.#testimonies.size > MAX_SIGNERS) this.#foldOldest()
    if (this.hasRevoked(this.#held?.list.signer)) this.#held = undefined
    this.#onChange()
  }

  /** Makes room. What the oldest signers revoked becomes final, as if the issuer had said it. */
  #foldOldest(): void {
    const own = this.#testimonyOf(undefined)
    const startOf = ({ signer }: RevocationsBySigner): number => Date.parse(signer?.valid_from ?? '')
    const signers = [...this.#testimonies.values()].filter((each) => each !== own)
    for (const oldest of signers.sort((a, b) => startOf(b) - startOf(a)).slice(MAX_SIGNERS)) {
      if (this.#credited.includes(oldest)) own.add(oldest.save().entries)
      this.#testimonies.delete(nameOf(oldest.signer))
    }
    this.#credited = credited([...this.#testimonies.values()])
  }

  /**
   * Numbers order lists, unless the highest lies in the future. They follow the issuer's clock, so that one came from a
   * wrong clock, and a restored service may not reach it for years. Until then, dates order them.
   */
  #isSuperseded(number: number, { signedAt, offline }: Evidence, held: HeldList | undefined, now: number): boolean {
    // A revoked signer's lists do not count: a thief may have signed the highest number there is.
    const standing = [...this.#testimonies.values()].filter(({ signer }) => !this.hasRevoked(signer))
    const highest = Math.max(held?.list.number ?? 0, ...standing.map((testimony) => testimony.number))
    if (number >= highest) return false
    if (!isAhead({ signedAt: highest }, now)) return true
    // If it is this clock that is wrong, a replayed list must not outlast the mistake.
    const dated = standing.filter((testimony) => offline || !isAhead(testimony, now))
    return signedAt < Math.max(held?.evidence.signedAt ?? 0, ...dated.map((testimony) => testimony.signedAt))
  }

  /** Only lack of room drops a revocation, and only one that has expired by the issuer's clock and by this one. */
  #trim({ expired_before }: RevocationList, now: number): void {
    const own = formatTime(Math.max(0, now - DAY))
    const horizon = own < expired_before ? own : expired_before
    for (const testimony of this.#testimonies.values()) testimony.trim(horizon, MAX_EXPIRED_ENTRIES)
  }
}
