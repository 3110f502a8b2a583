// Putting on record a certificate that this authority signed, and that a restore made it forget.

import { XttpsError } from '../../../crypto-core/error.ts'
import { fingerprint, isIssuedBy, readCertificate } from '../../certificate/certificate.ts'
import { fits } from '../../certificate/constraints.ts'
import { formatTime, parseTime } from '../../certificate/time.ts'
import type { Certificate } from '../../certificate/types.ts'
import { quote } from '../../json/text.ts'
import { MINUTE } from '../../runtime/durations.ts'
import type { AuditedSql } from '../audit/record.ts'
import type { Core } from '../state/core.ts'
import { type Issuer, loadIssuers, ownIssuers } from '../state/issuers.ts'
import {
  describeRecord,
  insertRecords,
  isMarkedAsSignOn,
  NEVER_RENEWS,
  type RecordRow,
  recordOf,
  selectRecords,
} from '../state/records.ts'
import { addEntries, entryAgainst, FOR_GOOD, keyBan } from '../state/revocations.ts'
import { storedRules } from '../state/rule-issuers.ts'
import type { Reader } from '../store/database.ts'
import type { CertificateRecord } from '../types.ts'

/** The life that its renewals get: its own, without the five minutes by which it was backdated. */
function lifetimeOf({ serial, valid_from, valid_to }: Certificate): number {
  if (isMarkedAsSignOn(serial)) return NEVER_RENEWS
  const life = parseTime(valid_to) - parseTime(valid_from)
  return life > 5 * MINUTE ? life - 5 * MINUTE : life
}

/** Records a certificate that one of the issuers signed and the database lacks. Gives nothing for any other. */
export async function adoptInto(
  sql: AuditedSql,
  issuers: readonly Issuer[],
  certificate: Certificate,
  now: number,
): Promise<RecordRow | undefined> {
  const issuer = ownIssuers(issuers).find((candidate) => isIssuedBy(certificate, candidate.certificate))
  if (!issuer) return undefined
  const { serial, identity_hash, extensions } = certificate
  if ((await selectRecords(sql, 'serial = $1', serial)).length === 0) {
    const { usage } = extensions
    const kind = usage.includes('issuer') ? 'intermediate' : usage.includes('status') ? 'status' : 'leaf'
    await insertRecords(sql, issuers, [recordOf(certificate, kind, lifetimeOf(certificate))], 'adopt')
    const entry = await entryAgainst(sql, issuer.hash, serial, identity_hash)
    const ban = await keyBan(sql, identity_hash)
    if (entry) {
      const values = [entry.reason, entry.time, serial]
      await sql.query('UPDATE xssl_certificates SET revoked_reason = $1, revoked_at = $2 WHERE serial = $3', values)
      sql.record({
        action: 'revoke',
        target: certificate.subject,
        serial,
        details: { reason: entry.reason, since: entry.time },
      })
    } else if (ban) {
      // The ban was made under another issuer, and would have reached this certificate had it been on record.
      const valid_to = kind === 'status' ? FOR_GOOD : certificate.valid_to
      await addEntries(sql, issuer, [{ ...ban, serial, time: formatTime(now), valid_to }], now)
    }
  }
  return (await selectRecords(sql, 'fingerprint = $1', fingerprint(certificate)))[0]
}

/** Where adopting does not do what the operator expects of it. */
async function adoptionWarning(
  sql: Reader,
  row: RecordRow,
  { status }: CertificateRecord,
): Promise<string | undefined> {
  if (status !== 'valid') return `The certificate is ${status}, and does not renew.`
  if (row.lifetime === NEVER_RENEWS) return "It is a provider's certificate, and renews only with a fresh token."
  // Earlier releases did not mark the serials of what a provider enrolled.
  const likely = (await storedRules(sql)).find(
    ({ subject, validFor }) => validFor === row.lifetime && fits(row.subject, subject.replace(/\{[^{}]*\}/g, '*')),
  )
  const remedy = `If it came from there, it now renews without a token. Then run: xssl revoke ${row.serial}`
  return likely && `Its subject and life are those of the provider ${quote(likely.name)}. ${remedy}`
}

export async function adopt(core: Core, certificate: Certificate): Promise<CertificateRecord> {
  const { record, warning } = await core.database.write(async (sql) => {
    const issuers = await loadIssuers(sql)
    const row = await adoptInto(sql, issuers, readCertificate(certificate), core.now())
    if (!row) throw new XttpsError('CERT_UNTRUSTED', 'No issuer of this authority signed that certificate.')
    const record = describeRecord(row, issuers, core.now())
    return { record, warning: await adoptionWarning(sql, row, record) }
  })
  if (warning) core.warn(warning)
  return record
}
