import type { Bytes } from '../../crypto-core/bytes.ts'
import { sha3_256 } from '../../crypto-core/digest.ts'
import { fingerprint } from '../certificate/certificate.ts'
import type { Certificate } from '../certificate/types.ts'
import { canonicalize } from '../json/canonical.ts'
import { hashLeaf } from './merkle.ts'

/** Anyone who can reach the service can read the log, so an entry holds no subject, name or role. */
export type LogEntry = IssuanceEntry | RevokedEntry

export interface IssuanceEntry {
  version: 1
  kind: 'issuance'
  fingerprint: string
  serial: string
  identity_hash: string
  valid_to: string
}

export interface RevokedEntry {
  version: 1
  kind: 'revocation'
  serial: string
  reason: string
  time: string
}

/** Every member follows from the certificate, so a verifier rebuilds the entry and need not be sent it. */
export function issuanceEntry(certificate: Certificate): IssuanceEntry {
  const { serial, identity_hash, valid_to } = certificate
  return { version: 1, kind: 'issuance', fingerprint: fingerprint(certificate), serial, identity_hash, valid_to }
}

export function revocationEntry({ serial, reason, time }: Omit<RevokedEntry, 'version' | 'kind'>): RevokedEntry {
  return { version: 1, kind: 'revocation', serial, reason, time }
}

/** The entry's leaf hash. The leaf's data is the entry's tagged digest. */
export function hashEntry(entry: LogEntry): Bytes {
  return hashLeaf(sha3_256(canonicalize(entry), 'XSSL:log:entry'))
}
