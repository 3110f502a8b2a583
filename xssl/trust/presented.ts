import { isBoundTo } from '../certificate/certificate.ts'
import { leafOf, readChain } from '../certificate/chain.ts'
import type { Certificate, ChainLike, Endorsement } from '../certificate/types.ts'
import { allOf, type Condition, entriesOf, type PathEntry, type PresentedChain } from '../path/condition.ts'
import { pathEntryFor } from '../path/entry.ts'
import { poolOf } from '../path/search.ts'
import type { Trust } from './trust.ts'

/**
 * The entries of one's own chain, for stapling and for noticing one's own expiry or revocation. Nothing is validated:
 * the chain is local configuration, and the root that peers trust may be absent from `trust`.
 */
export function presentedEntries(own: ChainLike, trust: Trust): PresentedChain {
  const chain = readChain(own)
  const { certificates, endorsements } = poolOf(chain)
  const known = [...certificates, ...trust.roots]
  const issuerOf = (statement: Certificate | Endorsement): Certificate | undefined =>
    known.find((issuer) => isBoundTo(statement, issuer) && issuer.subject === statement.issuer)
  const entry = (statement: Certificate | Endorsement): PathEntry =>
    statement.issuer_bind.identity_hash === statement.identity_hash
      ? pathEntryFor(statement, 'anchor')
      : pathEntryFor(statement, issuerOf(statement) ?? 'issuer unknown')

  // A peer may trust any root, so the walk ends at a key known to be one, and a cross-certificate above it is optional.
  const isRoot = (key: string): boolean =>
    trust.roots.some((root) => root.identity_hash === key) ||
    certificates.some((item) => item.identity_hash === key && isBoundTo(item, item))
  const issuance = (certificate: Certificate, rest: readonly Certificate[]): Condition => {
    const key = certificate.issuer_bind.identity_hash
    const issuers = isRoot(key) ? [] : rest.filter((issuer) => isBoundTo(certificate, issuer))
    if (issuers.length === 0) return entry(certificate)
    const above = rest.filter((issuer) => issuer.identity_hash !== key)
    const anyIssuer = { label: 'an issuer', needed: 1, of: issuers.map((issuer) => issuance(issuer, above)) }
    return allOf('issuance', [entry(certificate), anyIssuer])
  }

  const condition = issuance(leafOf(chain), chain.chain.slice(1))
  const all = [...entriesOf(condition), ...[...certificates, ...endorsements].map(entry)]
  const isTrusted = entriesOf(condition).some(({ issuerHash }) =>
    trust.roots.some((root) => root.identity_hash === issuerHash),
  )
  return { entries: [...new Set(all)], condition, isTrusted }
}
