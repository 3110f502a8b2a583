import { fingerprint } from '../certificate/certificate.ts'
import { endorsementFingerprint } from '../certificate/endorsement-format.ts'
import { validityOf } from '../certificate/time.ts'
import type { Certificate, Endorsement } from '../certificate/types.ts'
import type { PathEntry } from './condition.ts'

/** How a statement enters a path: under an issuer's certificate, as an anchor, or for its dates alone. */
type Role = Certificate | 'anchor' | 'dates' | 'issuer unknown'

const made = /* @__PURE__ */ new WeakMap<object, WeakMap<object, PathEntry>>()
const plain = /* @__PURE__ */ new WeakMap<object, Partial<Record<string, PathEntry>>>()

function build(statement: Certificate | Endorsement, role: Role): PathEntry {
  const isEndorsement = 'claims' in statement
  const { revocation } = isEndorsement ? statement : statement.extensions
  return Object.freeze({
    kind: isEndorsement ? 'endorsement' : role === 'anchor' ? role : 'certificate',
    subject: statement.subject,
    serial: statement.serial,
    fingerprint: isEndorsement ? endorsementFingerprint(statement) : fingerprint(statement),
    identityHash: statement.identity_hash,
    issuerHash: statement.issuer_bind.identity_hash,
    issuer: typeof role === 'string' ? undefined : role,
    // A URL that no verified issuer signed is never offered for fetching.
    url: role === 'anchor' || role === 'dates' ? undefined : revocation?.url,
    ...validityOf(statement),
  })
}

/** The entry for a checked statement. It is the same object each time, so that paths which meet share it. */
export function pathEntryFor(statement: Certificate | Endorsement, role: Role): PathEntry {
  if (typeof role === 'string') {
    const byRole = plain.get(statement) ?? {}
    plain.set(statement, byRole)
    byRole[role] ??= build(statement, role)
    return byRole[role]
  }
  const byIssuer = made.get(statement) ?? new WeakMap<object, PathEntry>()
  const entry = byIssuer.get(role) ?? build(statement, role)
  made.set(statement, byIssuer.set(role, entry))
  return entry
}
