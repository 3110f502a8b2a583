import { XttpsError } from '../../../crypto-core/error.ts'
import { fingerprint, readCertificate } from '../../certificate/certificate.ts'
import { normalizeDigest, normalizeSerial, normalizeSubject } from '../../certificate/names.ts'
import { formatTime, parseTime } from '../../certificate/time.ts'
import type { Certificate } from '../../certificate/types.ts'
import { withheld } from '../../json/secrets.ts'
import { printable } from '../../json/text.ts'
import { YEAR } from '../../runtime/durations.ts'
import type { AuditedSql } from '../audit/record.ts'
import type { AuditAction } from '../audit/types.ts'
import { placeholders, type Reader, type Value } from '../store/database.ts'
import type { CertificateRecord, ListFilter, Target } from '../types.ts'
import type { Core } from './core.ts'
import { assertUsable, type Issuer, loadIssuers, revocationIn, rootOf } from './issuers.ts'
import { appendToLog } from './log.ts'

/** A certificate or an endorsement that this authority signed. */
export interface RecordRow {
  position: number
  serial: string
  fingerprint: string
  kind: CertificateRecord['kind'] | 'endorsement'
  issuer: string
  subject: string
  identity_hash: string
  /** The last millisecond in which it is valid. */
  valid_to: number
  /** The life that was asked for, before clamping, which a renewal asks for again. Or `NEVER_RENEWS`. */
  lifetime: number
  document: string
  log_index: number
  renewed_from: string | null
  /** A renewal's: the serial that its line of renewals began with. */
  first_serial: string | null
  /** An endorsement's: the fingerprint of the certificate that it was made for. */
  endorsed: string | null
  revoked_reason: string | null
  revoked_at: string | null
}

export type NewRecord = Omit<RecordRow, 'position' | 'log_index' | 'revoked_reason' | 'revoked_at'>

/** The `lifetime` of what a provider enrolled. Nodes of the first release refuse to renew it too: they sign no such life. */
export const NEVER_RENEWS = 0

/** Ends the serial of what a provider enrolled. After a restore, the certificate alone must show that it never renews. */
const SIGN_ON_MARK = '01dc01dc'

export const markAsSignOn = (serial: string): string => serial.slice(0, -SIGN_ON_MARK.length) + SIGN_ON_MARK
export const isMarkedAsSignOn = (serial: string): boolean => serial.endsWith(SIGN_ON_MARK)

export const STATUSES = ['valid', 'expired', 'revoked', 'untrusted'] as const

const KEYS_PER_QUERY = 500

/** A life of thousands of years may be asked for, also from afar. It must fit both databases, and end on a date. */
export function storedLifetime(asked: number): number {
  return Math.min(Math.ceil(asked), 1000 * YEAR)
}

export function recordOf(certificate: Certificate, kind: NewRecord['kind'], lifetime: number): NewRecord {
  return {
    serial: certificate.serial,
    fingerprint: fingerprint(certificate),
    kind,
    issuer: certificate.issuer_bind.identity_hash,
    subject: certificate.subject,
    identity_hash: certificate.identity_hash,
    valid_to: parseTime(certificate.valid_to) + 999,
    lifetime: storedLifetime(lifetime),
    document: JSON.stringify(certificate),
    renewed_from: null,
    first_serial: null,
    endorsed: null,
  }
}

export function selectRecords(sql: Reader, condition: string, ...values: Value[]): Promise<RecordRow[]> {
  return sql.query<RecordRow>(`SELECT * FROM xssl_certificates WHERE ${condition} ORDER BY position`, values)
}

/** The first issuance behind a record, and every renewal that descends from it. */
export function lineOf(sql: Reader, { serial, first_serial }: RecordRow): Promise<RecordRow[]> {
  return selectRecords(sql, 'serial = $1 OR first_serial = $1', first_serial ?? serial)
}

/** The last check before a signature leaves the authority. It runs under the writers' lock, as revocation does. */
export async function recordIssuance(
  sql: AuditedSql,
  records: readonly NewRecord[],
  now: number,
  action: AuditAction = 'issue',
): Promise<void> {
  const issuers = await loadIssuers(sql)
  for (const issuer of issuers) {
    if (records.some((record) => record.issuer === issuer.hash)) assertUsable(issuer, now)
  }
  for (let start = 0; start < records.length; start += KEYS_PER_QUERY) {
    const keys = records.slice(start, start + KEYS_PER_QUERY).map((record) => record.identity_hash)
    const banned = await sql.query(
      `SELECT serial FROM xssl_revocations WHERE identity_hash IN (${placeholders(keys.length)}) LIMIT 1`,
      keys,
    )
    if (banned.length > 0) {
      throw new XttpsError(
        'KEY_INVALID',
        'This key was revoked as compromised and is never certified again. Make a new key.',
      )
    }
  }
  await insertRecords(sql, issuers, records, action)
}

/** Stores records and appends each to its issuer's log and to the audit trail. */
export async function insertRecords(
  sql: AuditedSql,
  issuers: readonly Issuer[],
  records: readonly NewRecord[],
  action: AuditAction,
): Promise<void> {
  for (const { subject, serial, kind } of records) {
    sql.record({ action, target: subject, serial, details: kind === 'leaf' ? undefined : { kind } })
  }
  const [last] = await sql.query<{ last: number | null }>('SELECT max(position) AS last FROM xssl_certificates')
  let position = last?.last ?? 0
  for (const issuer of issuers) {
    const own = records.filter((record) => record.issuer === issuer.hash)
    if (own.length === 0) continue
    const first = await appendToLog(
      sql,
      issuer,
      own.map(({ fingerprint, serial, identity_hash, valid_to }) => {
        return { version: 1, kind: 'issuance', fingerprint, serial, identity_hash, valid_to: formatTime(valid_to) }
      }),
    )
    await sql.insert(
      'xssl_certificates',
      own.map((record, index) => ({ ...record, position: ++position, log_index: first + index })),
    )
  }
}

type Described = Pick<
  RecordRow,
  'document' | 'fingerprint' | 'kind' | 'issuer' | 'valid_to' | 'renewed_from' | 'revoked_reason' | 'revoked_at'
>

/** The status of an issuer's certificates that are in date, and are not revoked themselves. */
export function statusUnder(issuer: Issuer | undefined): 'valid' | 'revoked' | 'untrusted' {
  if (issuer?.revocation) return 'revoked'
  return issuer && rootOf(issuer).retired ? 'untrusted' : 'valid'
}

export function describeRecord(row: Described, issuers: readonly Issuer[], now: number): CertificateRecord {
  const issuer = issuers.find(({ hash }) => hash === row.issuer)
  const revocation = revocationIn(row) ?? issuer?.revocation
  const unrevoked = now <= row.valid_to ? statusUnder(issuer) : 'expired'
  return {
    certificate: JSON.parse(row.document) as Certificate,
    fingerprint: row.fingerprint,
    kind: row.kind as CertificateRecord['kind'],
    status: revocation ? 'revoked' : unrevoked,
    revocation,
    renewedFrom: row.renewed_from ?? undefined,
  }
}

export function describeRecords(
  rows: readonly Described[],
  issuers: readonly Issuer[],
  now: number,
): CertificateRecord[] {
  return rows.filter(({ kind }) => kind !== 'endorsement').map((row) => describeRecord(row, issuers, now))
}

export interface Match {
  rows: RecordRow[]
  /** Set where the target was taken for a subject. */
  subject?: string | undefined
  provider?: string | undefined
  madeBy?: string | undefined
}

async function byFingerprint(sql: Reader, value: string): Promise<RecordRow[]> {
  return selectRecords(sql, 'fingerprint = $1 OR endorsed = $1', value)
}

export async function matchTarget(sql: Reader, target: Target): Promise<Match> {
  if (typeof target === 'string') {
    const serial = normalizeSerial(target)
    const digest = normalizeDigest(target)
    const rows = serial
      ? await selectRecords(sql, 'serial = $1', serial)
      : digest
        ? await byFingerprint(sql, digest)
        : []
    const bySubject = await matchTarget(sql, { subject: rows.length > 0 ? target.trim() : target })
    if (rows.length > 0 && bySubject.rows.length > 0) {
      const remedy = 'Name the certificate by its file, or say whether a subject or a serial is meant.'
      throw new XttpsError(
        'INVALID_ARGUMENT',
        `${describeTarget(target)} names one certificate and is the subject of another. ${remedy}`,
      )
    }
    return rows.length > 0 ? { rows } : bySubject
  }
  const given: Partial<Record<'subject' | 'serial' | 'fingerprint' | 'certificate' | 'provider' | 'madeBy', unknown>> =
    target ?? {}
  if (typeof given.provider === 'string' && Object.keys(given).length === 1) {
    const enrolled = 'serial IN (SELECT serial FROM xssl_enrolments WHERE on_record = 1 AND provider = $1)'
    return { rows: await selectRecords(sql, enrolled, given.provider), provider: given.provider }
  }
  if (typeof given.madeBy === 'string' && Object.keys(given).length === 1) {
    const madeBy = normalizeSubject(given.madeBy)
    const made = 'IN (SELECT serial FROM xssl_token_makers WHERE operator = $1)'
    return { rows: await selectRecords(sql, `serial ${made} OR first_serial ${made}`, madeBy), madeBy }
  }
  if (typeof given.subject === 'string' && Object.keys(given).length === 1) {
    const subject = normalizeSubject(given.subject)
    return { rows: await selectRecords(sql, 'subject = $1', subject), subject }
  }
  if (given.certificate) {
    const certificate = readCertificate(given.certificate)
    // An endorsement outlives a renewal, so it may have been made for an earlier certificate with this key.
    const rows = await selectRecords(
      sql,
      "fingerprint = $1 OR (identity_hash = $2 AND subject = $3 AND kind = 'endorsement')",
      fingerprint(certificate),
      certificate.identity_hash,
      certificate.subject,
    )
    return { rows }
  }
  const serial = typeof given.serial === 'string' ? normalizeSerial(given.serial) : undefined
  if (serial) return { rows: await selectRecords(sql, 'serial = $1', serial) }
  const digest = typeof given.fingerprint === 'string' ? normalizeDigest(given.fingerprint) : undefined
  if (digest) return { rows: await byFingerprint(sql, digest) }
  throw new XttpsError(
    'INVALID_ARGUMENT',
    'Name a subject, a serial of 32 hexadecimal digits, a fingerprint of 64, or a certificate.',
  )
}

export function describeTarget(target: Target): string {
  if (typeof target !== 'string' && 'certificate' in target && target.certificate)
    return `the certificate ${target.certificate.serial}`
  return `"${printable(withheld(typeof target === 'string' ? target : String(Object.values(target)[0])))}"`
}

export async function find(core: Core, target: Target): Promise<CertificateRecord[]> {
  const { rows } = await matchTarget(core.database, target)
  return describeRecords(rows, await loadIssuers(core.database), core.now())
}

/** Small enough that a page is freed while it is still in the collector's young generation. */
const ROWS_PER_PAGE = 100

export async function list(core: Core, filter?: ListFilter): Promise<CertificateRecord[]> {
  const found: CertificateRecord[] = []
  for await (const page of listInPages(core, filter)) found.push(...page)
  return found
}

/** For a caller that need not hold all records at once. */
export async function* listInPages(core: Core, filter: ListFilter = {}): AsyncGenerator<CertificateRecord[]> {
  const issuers = await loadIssuers(core.database)
  let { limit } = filter
  for (let after: number | undefined = 0; after !== undefined; ) {
    const { records, next }: Page = await listPage(core, issuers, { ...filter, limit }, after)
    yield records
    if (limit !== undefined) limit -= records.length
    after = next
  }
}

interface Page {
  records: CertificateRecord[]
  /** The `after` of the next page, if there may be one. */
  next: number | undefined
}

/** Those that pass the filter, among the next `size` rows. */
export async function listPage(
  core: Core,
  issuers: readonly Issuer[],
  filter: ListFilter,
  after: number,
  size: number = ROWS_PER_PAGE,
): Promise<Page> {
  const { status, expiresWithin, limit = Number.POSITIVE_INFINITY } = filter
  if (!(limit >= 0) || !((expiresWithin ?? 0) >= 0) || ![...STATUSES, undefined].includes(status)) {
    throw new XttpsError(
      'INVALID_ARGUMENT',
      'status is valid, expired, revoked or untrusted; limit and expiresWithin are not negative.',
    )
  }
  const subject = filter.subject === undefined ? [] : [normalizeSubject(filter.subject)]
  const now = core.now()
  const wanted = (record: CertificateRecord): boolean =>
    (status === undefined || record.status === status) &&
    (expiresWithin === undefined ||
      (record.status === 'valid' && parseTime(record.certificate.valid_to) <= now + expiresWithin))

  const rows = await core.database.query<Described & { position: number }>(
    `SELECT position, document, fingerprint, kind, issuer, valid_to, renewed_from, revoked_reason, revoked_at
      FROM xssl_certificates WHERE position > $1 ${subject.length > 0 ? 'AND subject = $2' : ''}
      ORDER BY position LIMIT ${size}`,
    [after, ...subject],
  )
  const records = describeRecords(rows, issuers, now).filter(wanted).slice(0, limit)
  return { records, next: limit - records.length >= 1 ? rows[size - 1]?.position : undefined }
}
