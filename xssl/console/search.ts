// Finds certificates a page at a time. The database narrows them down, and only those rows are parsed.

import type { Issuer } from '../authority/state/issuers.ts'
import { RELIED_ON } from '../authority/state/needs.ts'
import { describeRecord, type RecordRow, statusUnder } from '../authority/state/records.ts'
import type { Database, Reader, Value } from '../authority/store/database.ts'
import type { CertificateRecord } from '../authority/types.ts'
import { isMatch, type SearchText } from '../dashboard/search-text.ts'
import { monotonicClock } from '../runtime/clock.ts'
import { DAY } from '../runtime/durations.ts'
import { type Bind, mayMatch } from './narrowing.ts'

const PAGE_SIZE = 25
/** Rows searched in one go. SQLite runs on the only thread, and must give way to other requests. */
const SEARCHED_PER_TURN = 5000
const PARSED_PER_TURN = 50
/** After this long a search gives what it has, and where to go on. */
const MAX_WAIT = 2000
const FAR = Number.MAX_SAFE_INTEGER

/** Where a page ended: the position and the end of its last row, and the number of the walk that found it. */
export const CURSOR = /^\d{1,15}(?:\.\d{1,15}\.\d)?$/

export interface Search {
  text: SearchText
  status: CertificateRecord['status'] | undefined
  /** Only what the timeline counts on this day since 1970. */
  day: number | undefined
  /** Only what the timeline counts within so many days. */
  within: number | undefined
  order: 'newest' | 'end'
  /** Where the page before this one ended. */
  before: string | undefined
}

export interface Found {
  records: CertificateRecord[]
  /** The `before` of the next page, unless this is the last. */
  next: string | undefined
}

/** A row's place in either order. */
type Key = Pick<RecordRow, 'position' | 'valid_to'>

/** One walk along an index, which begins just past `from`. */
interface Walk {
  columns: (keyof Key)[]
  direction: 'ASC' | 'DESC'
  from: Key
  /** Only the subject that was typed, or only the others. */
  subject?: 'IN' | 'NOT IN'
}

function walksOf({ order, text }: Search, now: number): Walk[] {
  if (order === 'end') {
    // What ends next comes first. What has ended follows, the latest first.
    const from = { position: 0, valid_to: now }
    return (['ASC', 'DESC'] as const).map((direction) => ({ columns: ['valid_to', 'position'], direction, from }))
  }
  const newest: Walk = { columns: ['position'], direction: 'DESC', from: { position: FAR, valid_to: FAR } }
  // No subject holds a control character, and PostgreSQL takes no NUL.
  if (!/^\P{Cc}+$/u.test(text.typed)) return [newest]
  return (['IN', 'NOT IN'] as const).map((subject) => ({ ...newest, subject }))
}

/** The end of a query for the rows of a walk, up to `last`. */
function along({ columns, direction, from, subject }: Walk, last: Key | undefined, typed: string, bind: Bind): string {
  const [past, upTo] = direction === 'ASC' ? ['>', '<='] : ['<', '>=']
  const compare = (sign: string, key: Key): string =>
    `(${columns.join(', ')}) ${sign} (${columns.map((column) => bind(key[column])).join(', ')})`
  const conditions = [compare(past, from), ...(last ? [compare(upTo, last)] : [])]
  if (subject) conditions.push(`subject ${subject} (${bind(typed)}, ${bind(typed.toLowerCase())})`)
  return `${conditions.join(' AND ')} ORDER BY ${columns.map((column) => `${column} ${direction}`).join(', ')}`
}

/** A condition that every certificate with this status meets. */
function mayHave(status: CertificateRecord['status'], issuers: readonly Issuer[], bind: Bind): string {
  const under = issuers.filter((issuer) => statusUnder(issuer) === status).map(({ hash }) => bind(hash))
  const byIssuer = under.length > 0 ? `issuer IN (${under.join(', ')})` : '1 = 0'
  if (status === 'revoked') return `(revoked_at IS NOT NULL OR ${byIssuer})`
  return `revoked_at IS NULL AND ${status === 'expired' ? 'valid_to < $1' : `valid_to >= $1 AND ${byIssuer}`}`
}

/** A condition that every match meets. `$1` is the time. */
function narrowing(search: Search, dialect: Database['kind'], issuers: readonly Issuer[], bind: Bind): string {
  const { text, status, day, within } = search
  // PostgreSQL refuses a parameter that the text never uses.
  const conditions = ["kind <> 'endorsement'", '$1 > CAST(0 AS BIGINT)']
  if (status) conditions.push(mayHave(status, issuers, bind))
  if (day) conditions.push(`valid_to >= ${bind(day * DAY)} AND valid_to < ${bind((day + 1) * DAY)}`)
  if (within) conditions.push(`valid_to <= $1 + ${bind(within * DAY)}`)
  if (day || within) conditions.push(mayHave('valid', issuers, bind), RELIED_ON)
  if (text.folded) conditions.push(mayMatch(text, dialect, bind))
  return conditions.join(' AND ')
}

function fits({ certificate, fingerprint, status }: CertificateRecord, search: Search): boolean {
  const { subject, serial, extensions } = certificate
  const { dns = [], ip = [], roles, metadata } = extensions
  const searchable = { names: [subject, ...dns, ...ip], roles, metadata, numbers: [serial, fingerprint] }
  return status === (search.status ?? status) && isMatch(search.text, searchable)
}

function select<Row>(sql: Reader, values: Value[], write: (bind: Bind) => string): Promise<Row[]> {
  return sql.query<Row>(
    write((value) => `$${values.push(value)}`),
    values,
  )
}

export async function findCertificates(
  sql: Reader & Pick<Database, 'kind'>,
  issuers: readonly Issuer[],
  search: Search,
  now: number,
): Promise<Found> {
  const { typed } = search.text

  /** The next rows that may match, and the key to go on from, unless the walk is over. */
  async function turn(walk: Walk): Promise<{ rows: RecordRow[]; reached: Key | undefined }> {
    const [last] = await select<Key>(sql, [], (bind) => {
      const rows = along(walk, undefined, typed, bind)
      return `SELECT position, valid_to FROM xssl_certificates WHERE ${rows} LIMIT 1 OFFSET ${SEARCHED_PER_TURN}`
    })
    const rows = await select<RecordRow>(sql, [Math.floor(now)], (bind) => {
      const wanted = `${narrowing(search, sql.kind, issuers, bind)} AND ${along(walk, last, typed, bind)}`
      return `SELECT * FROM xssl_certificates AS held WHERE ${wanted} LIMIT ${PARSED_PER_TURN}`
    })
    return { rows, reached: rows[PARSED_PER_TURN - 1] ?? last }
  }

  const records: CertificateRecord[] = []
  const deadline = monotonicClock() + MAX_WAIT
  const [position, valid_to = 0, first = 0] = search.before?.split('.').map(Number) ?? []
  let afterLastRecord: string | undefined
  for (const [number, walk] of [...walksOf(search, Math.floor(now)).entries()].slice(first)) {
    const cursorAt = (key: Key): string => `${key.position}.${key.valid_to}.${number}`
    let from: Key | undefined = number === first && position !== undefined ? { position, valid_to } : walk.from
    while (from) {
      const { rows, reached } = await turn({ ...walk, from })
      for (const row of rows) {
        const record = describeRecord(row, issuers, now)
        if (!fits(record, search)) continue
        if (records.length === PAGE_SIZE) return { records, next: afterLastRecord }
        records.push(record)
        afterLastRecord = cursorAt(row)
      }
      if (reached && monotonicClock() > deadline) return { records, next: cursorAt(reached) }
      from = reached
      await new Promise(setImmediate)
    }
  }
  return { records, next: undefined }
}
