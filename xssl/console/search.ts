// Finds certificates a page at a time, newest first. The database narrows them down, and only those rows are parsed.

import type { Issuer } from '../authority/state/issuers.ts'
import { RELIED_ON } from '../authority/state/needs.ts'
import { describeRecord, type RecordRow } from '../authority/state/records.ts'
import type { Reader, Value } from '../authority/store/database.ts'
import type { CertificateRecord } from '../authority/types.ts'
import { monotonicClock } from '../runtime/clock.ts'
import { DAY } from '../runtime/durations.ts'

const PAGE_SIZE = 25
/** Positions read in one go. SQLite runs on the only thread, and must give way to other requests. */
const POSITIONS_PER_TURN = 5000
const ROWS_PER_TURN = 50
/** After this long a search gives what it has, and where to go on. */
const MAX_WAIT = 2000

export interface Search {
  /** In lower case. Part of a subject, name, role or metadata, or the start of a serial or fingerprint. */
  text: string
  status: CertificateRecord['status'] | undefined
  /** Only what the timeline counts on this day since 1970. */
  day: number | undefined
  /** Where the page before this one ended. */
  before: number | undefined
}

export interface Found {
  records: CertificateRecord[]
  /** The `before` of the next page, unless this is the last. */
  next: number | undefined
}

function mentions({ certificate, fingerprint }: CertificateRecord, text: string): boolean {
  const { dns = [], ip = [], roles = [], metadata } = certificate.extensions
  const claims = [certificate.subject, ...dns, ...ip, ...roles, metadata ? JSON.stringify(metadata) : '']
  const starts = [certificate.serial, fingerprint].some((digits) => digits.startsWith(text))
  return starts || claims.some((claim) => claim.toLowerCase().includes(text))
}

/** A condition that every match meets. `$1` is the time. */
function narrowing(
  { text, status, day }: Search,
  dialect: string,
  issuers: readonly Issuer[],
  values: Value[],
): string {
  const bind = (value: Value): string => `$${values.push(value)}`
  // PostgreSQL refuses a parameter that the text never uses.
  const conditions = ["kind <> 'endorsement'", '$1 > CAST(0 AS BIGINT)']
  if (status === 'revoked') {
    const fallen = issuers.filter(({ revocation }) => revocation).map(({ hash }) => ` OR issuer = ${bind(hash)}`)
    conditions.push(`(revoked_at IS NOT NULL${fallen.join('')})`)
  } else if (status) conditions.push(`revoked_at IS NULL AND valid_to ${status === 'valid' ? '>=' : '<'} $1`)
  if (day !== undefined) {
    conditions.push(`valid_to >= ${bind(day * DAY)} AND valid_to < ${bind((day + 1) * DAY)} AND ${RELIED_ON}`)
  }
  if (text) {
    // Whatever JSON or LIKE would escape, or the databases fold differently, stands for anything here.
    const pattern = text.replace(/[^\w ./@:\p{Lo}-]+/gu, '%')
    const like = dialect === 'postgres' ? 'ILIKE' : 'LIKE'
    conditions.push(`(document ${like} ${bind(`%${pattern}%`)} OR fingerprint LIKE ${bind(`${pattern}%`)})`)
  }
  return conditions.join(' AND ')
}

export async function findCertificates(
  sql: Reader & { kind: string },
  issuers: readonly Issuer[],
  search: Search,
  now: number,
): Promise<Found> {
  const values: Value[] = [Math.floor(now)]
  const query = `SELECT * FROM xssl_certificates AS held WHERE ${narrowing(search, sql.kind, issuers, values)}
    AND position <= $${values.length + 1} AND position > $${values.length + 2}
    ORDER BY position DESC LIMIT ${ROWS_PER_TURN}`
  const records: CertificateRecord[] = []
  const deadline = monotonicClock() + MAX_WAIT
  for (let before = search.before ?? Number.MAX_SAFE_INTEGER; ; await new Promise(setImmediate)) {
    // Positions have gaps, where the records of providers' certificates have expired.
    const last = 'SELECT position FROM xssl_certificates WHERE position < $1 ORDER BY position DESC LIMIT 1'
    const top = (await sql.query<{ position: number }>(last, [before]))[0]?.position
    if (top === undefined) return { records, next: undefined }
    if (monotonicClock() > deadline) return { records, next: before }
    const rows = await sql.query<RecordRow>(query, [...values, top, top - POSITIONS_PER_TURN])
    for (const row of rows) {
      const record = describeRecord(row, issuers, now)
      if (record.status !== (search.status ?? record.status) || !mentions(record, search.text)) continue
      if (records.length === PAGE_SIZE) return { records, next: row.position + 1 }
      records.push(record)
    }
    before = rows[ROWS_PER_TURN - 1]?.position ?? top - POSITIONS_PER_TURN + 1
  }
}
