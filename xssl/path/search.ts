import { fingerprint, isBoundTo } from '../certificate/certificate.ts'
import { endorses, isEndorsement } from '../certificate/endorsement-format.ts'
import { CHAIN_LIMITS } from '../certificate/limits.ts'
import type { Certificate, Chain, Endorsement } from '../certificate/types.ts'

/** One certificate vouching for another, by having issued it or by an endorsement. */
export interface Step {
  readonly subject: Certificate
  readonly endorsement?: Endorsement | undefined
  readonly voucher: Certificate
}

/** Steps from a certificate up to an anchor, matched by key hashes only. No signature has been checked. */
export interface Candidate {
  readonly steps: readonly Step[]
  readonly anchor: Certificate
}

/** Everything that a peer presented, from which paths may be built. */
export interface Pool {
  readonly certificates: readonly Certificate[]
  readonly endorsements: readonly Endorsement[]
}

export interface SearchOptions {
  readonly anchors: readonly Certificate[]
  /** Where an endorsement may be a step: nowhere, only as the first, or anywhere. */
  readonly endorsements: 'never' | 'first' | 'anywhere'
  readonly maxSteps?: number | undefined
}

export interface Search {
  readonly candidates: readonly Candidate[]
  /** Whether a bound ended the search. The candidates found until then still count. */
  readonly cut: boolean
  /** The certificates that were reached, nearest first. */
  readonly reached: readonly Certificate[]
}

/** The certificates and endorsements of a chain, each certificate once. */
export function poolOf({ chain, attachments }: Chain): Pool {
  const endorsements = attachments.filter(isEndorsement)
  const all = [...chain, ...endorsements.flatMap((endorsement) => endorsement.chain)]
  const distinct = new Map(all.map((certificate) => [fingerprint(certificate) + certificate.signature, certificate]))
  return { certificates: [...distinct.values()], endorsements }
}

/** Finds paths from a certificate to the anchors, shortest first. No key appears twice in one, so cycles end. */
export function searchPaths(start: Certificate, pool: Pool, options: SearchOptions): Search {
  const { anchors, endorsements, maxSteps = Infinity } = options
  const candidates: Candidate[] = anchors
    .filter((anchor) => anchor.identity_hash === start.identity_hash && fingerprint(anchor) === fingerprint(start))
    .filter((anchor) => anchor.signature === start.signature)
    .map((anchor) => ({ steps: [], anchor }))
  const reached = new Set([start])
  const queue: (readonly Step[])[] = [[]]
  const result = (cut: boolean): Search => ({ candidates, cut, reached: [...reached] })

  for (const steps of queue) {
    const subject = steps.at(-1)?.voucher ?? start
    const mayEndorse = endorsements === 'anywhere' || (endorsements === 'first' && steps.length === 0)
    const vouchings = [undefined, ...(mayEndorse ? pool.endorsements.filter((item) => endorses(item, subject)) : [])]
    for (const endorsement of vouchings) {
      const statement = endorsement ?? subject
      const key = statement.issuer_bind.identity_hash
      if (key === subject.identity_hash || steps.some((step) => step.subject.identity_hash === key)) continue
      for (const anchor of anchors.filter((voucher) => isBoundTo(statement, voucher))) {
        if (candidates.length >= CHAIN_LIMITS.maxPaths) return result(true)
        candidates.push({ steps: [...steps, { subject, endorsement, voucher: anchor }], anchor })
      }
      if (steps.length + 1 >= maxSteps) continue
      for (const voucher of pool.certificates.filter((certificate) => isBoundTo(statement, certificate))) {
        if (queue.length >= CHAIN_LIMITS.maxSteps) return result(true)
        reached.add(voucher)
        queue.push([...steps, { subject, endorsement, voucher }])
      }
    }
  }
  return result(false)
}
