import { parseTime } from '../../certificate/time.ts'
import type { Certificate } from '../../certificate/types.ts'
import { CLOCK_SKEW, LIST_LIFETIME, STATUS_LIFETIME } from '../limits.ts'
import { type AnyDocument, invalidEvidence } from './signed.ts'

/** The time for which a verified document shows that what it does not revoke is good. */
export interface Evidence {
  readonly signedAt: number
  /** When the issuer last signed or confirmed it. Never later than the moment it arrived. */
  readonly asOf: number
  readonly until: number
  /** An offline issuer cannot sign on demand, so `maxStale` does not apply to it. */
  readonly offline: boolean
  readonly signer: Certificate | undefined
}

/** Whether it is dated later than a clock that is merely slow would explain. */
export function isAhead({ signedAt }: Pick<Evidence, 'signedAt'>, now: number): boolean {
  return signedAt > now + CLOCK_SKEW
}

export function evidenceOf(document: AnyDocument, now: number): Evidence {
  const signedAt = parseTime(document.this_update)
  if (isAhead({ signedAt }, now)) {
    throw invalidEvidence(`is dated ${document.this_update}, more than five minutes ahead of this machine's clock`)
  }
  const until = Math.min(
    parseTime(document.next_update),
    document.type === 'status-response' ? signedAt + STATUS_LIFETIME : Infinity,
    document.signer ? parseTime(document.signer.valid_to) : Infinity,
  )
  return {
    signedAt,
    asOf: Math.min(signedAt, now),
    until,
    offline: until - signedAt > LIST_LIFETIME,
    signer: document.signer,
  }
}

/** The first moment at which the evidence no longer counts. What was taken while the clock ran ahead does not count. */
export function endOf(evidence: Evidence, maxStale: number, now: number): number {
  if (isAhead(evidence, now)) return 0
  return evidence.offline ? evidence.until : Math.min(evidence.until, evidence.asOf + maxStale)
}

/** Whether a list is in the last quarter of its life, and in its last six hours. */
export function isRunningOut(evidence: Evidence, now: number): boolean {
  return now >= endOf(evidence, Infinity, now) - Math.min(LIST_LIFETIME, evidence.until - evidence.signedAt) / 4
}
