import { XttpsError } from '../../../crypto-core/error.ts'
import type { Certificate } from '../../certificate/types.ts'
import type { EnrolmentReply } from '../../enrolment/messages.ts'
import type { Core } from '../state/core.ts'
import { chainAbove, chooseIssuer, type Issuer, loadIssuers } from '../state/issuers.ts'
import type { NewRecord, RecordRow } from '../state/records.ts'

type Held = NewRecord & Partial<RecordRow>

export function assertNotRevoked(record: Held, issuer: Issuer): void {
  const reason = record.revoked_reason ?? issuer.revocation?.reason
  if (!reason) return
  const what = record.kind === 'endorsement' ? 'endorsement' : 'certificate'
  throw new XttpsError(
    'CERT_REVOKED',
    `The ${what} ${record.serial} is revoked (${reason}). Ask the operator for a new one.`,
  )
}

/** The reply to an enrolment or a renewal. */
export async function replyFor(core: Core, record: Held): Promise<EnrolmentReply> {
  const issuers = await loadIssuers(core.database)
  const issuer = chooseIssuer(issuers, record.issuer, core.now())
  assertNotRevoked(record, issuer)
  return {
    version: 1,
    chain: [JSON.parse(record.document) as Certificate, ...chainAbove(issuer, core.now())],
    // A renewing holder checks the reply against the root that it knew, retired or not. A new one makes its trust file
    // of these, and its token may pin a root that was retired since.
    roots: issuers
      .filter(({ kind, retired }) => kind === 'root' && (!retired || record.renewed_from))
      .map(({ certificate }) => certificate)
      .slice(-8),
  }
}
