// Intermediates that were made for a directory of their own. They are on record here, but are no issuers of this authority.
import { validityOf } from '../../certificate/time.ts'
import { quote } from '../../json/text.ts'
import type { Reader } from '../store/database.ts'
import type { CertificateRecord } from '../types.ts'
import { type Issuer, isEnding } from './issuers.ts'
import { describeRecords, type RecordRow } from './records.ts'

/** Those that have not expired, the first to end first. */
export async function handedOver(sql: Reader, issuers: readonly Issuer[], now: number): Promise<CertificateRecord[]> {
  const rows = await sql.query<RecordRow>(
    "SELECT * FROM xssl_certificates WHERE kind = 'intermediate' AND valid_to >= $1 ORDER BY valid_to, position",
    [Math.floor(now)],
  )
  const elsewhere = rows.filter(({ identity_hash }) => !issuers.some(({ hash }) => hash === identity_hash))
  return describeRecords(elsewhere, issuers, now)
}

/** Only this authority can make their successors. A valid one of the same name that ends later counts as one. */
export async function handedOverWarnings(sql: Reader, issuers: readonly Issuer[], now: number): Promise<string[]> {
  const valid = (await handedOver(sql, issuers, now)).filter(({ status }) => status === 'valid')
  const lastByName = new Map(valid.map(({ certificate }) => [certificate.subject, certificate]))
  return [...lastByName.values()]
    .filter((certificate) => isEnding(validityOf(certificate), now))
    .map(
      ({ subject, valid_to, serial }) =>
        `The intermediate ${quote(subject)}, which was handed over, expires at ${valid_to}. ` +
        `Create a successor of the same name with --dir. If it is no longer used, run: xssl revoke ${serial}`,
    )
}
