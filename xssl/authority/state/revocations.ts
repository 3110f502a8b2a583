import { revocationEntry } from '../../log/entry.ts'
import { type ListRow, nextListNumber } from '../../revocation/documents/publish.ts'
import type { RevocationEntry } from '../../revocation/documents/types.ts'
import type { AuditedSql } from '../audit/record.ts'
import type { Reader, Sql } from '../store/database.ts'
import { type Issuer, loadIssuers } from './issuers.ts'
import { appendToLog } from './log.ts'

export const KEY_COMPROMISE = 'key-compromise'

/** The end of an entry that never leaves its list. What a status signer signed outlasts it, and must stay void. */
export const FOR_GOOD = '9999-12-31T23:59:59Z'

/** Weakest first. A reason from a later release counts as `unspecified`. */
const BY_STRENGTH = [
  'superseded',
  'unspecified',
  'cessation-of-operation',
  'affiliation-changed',
  'privilege-withdrawn',
  'ca-compromise',
  KEY_COMPROMISE,
]

export function strengthOf(reason: string): number {
  return BY_STRENGTH.indexOf(BY_STRENGTH.includes(reason) ? reason : 'unspecified')
}

/** Sorts the entries for one serial so that the one that counts comes last. */
export function weakestFirst(a: RevocationEntry, b: RevocationEntry): number {
  return (
    Number(Boolean(a.identity_hash)) - Number(Boolean(b.identity_hash)) || strengthOf(a.reason) - strengthOf(b.reason)
  )
}

interface RevocationRow extends Omit<RevocationEntry, 'identity_hash'> {
  issuer: string
  number: number
  identity_hash: string | null
}

function entryOf({ serial, reason, time, valid_to, identity_hash }: RevocationRow): RevocationEntry {
  return { serial, reason, time, valid_to, ...(identity_hash === null ? {} : { identity_hash }) }
}

/** Rows are never changed, and a number is committed with its rows, so this needs no transaction. */
export async function rowsBetween(
  sql: Reader,
  issuer: Issuer,
  after: number = 0,
  upTo: number = Number.MAX_SAFE_INTEGER,
): Promise<ListRow[]> {
  const rows = await sql.query<RevocationRow>(
    'SELECT * FROM xssl_revocations WHERE issuer = $1 AND number > $2 AND number <= $3',
    [issuer.hash, after, upTo],
  )
  // The first release stored a status signer's entry with that signer's own end.
  const signers = await sql.query<{ serial: string }>("SELECT serial FROM xssl_issuers WHERE kind = 'status'")
  const lasting = new Set(signers.map(({ serial }) => serial))
  return rows.map((row) => ({
    number: row.number,
    entry: entryOf(lasting.has(row.serial) ? { ...row, valid_to: FOR_GOOD } : row),
  }))
}

/** The strongest entry that rejects a serial under an issuer, or else one that bans its key. */
export async function entryAgainst(
  sql: Reader,
  issuer: string,
  serial: string,
  key: string | null,
): Promise<RevocationEntry | undefined> {
  // The issuer is compared here: in the query it would lead the planner to scan that issuer's whole list.
  const found = await sql.query<RevocationRow>(
    'SELECT * FROM xssl_revocations WHERE serial = $1 OR identity_hash = $2',
    [serial, key],
  )
  const entries = found
    .filter((row) => row.issuer === issuer)
    .map(entryOf)
    .sort(weakestFirst)
  return entries.findLast((entry) => entry.serial === serial) ?? entries[0]
}

/** The entry that bans a key, under whichever issuer. */
export async function keyBan(sql: Reader, key: string): Promise<RevocationEntry | undefined> {
  const [row] = await sql.query<RevocationRow>('SELECT * FROM xssl_revocations WHERE identity_hash = $1 LIMIT 1', [key])
  return row && entryOf(row)
}

/** Takes an issuer's next list number. It is above `floor` too, the number of a list that was published before a restore. */
export async function advanceList(sql: Sql, issuer: Issuer, now: number, floor: number = 0): Promise<number> {
  const taken = await sql.query<{ number: number }>(
    `SELECT list_number AS number FROM xssl_issuers WHERE identity_hash = $1
      UNION ALL SELECT number FROM xssl_lists WHERE issuer = $1`,
    [issuer.hash],
  )
  const number = nextListNumber(Math.max(floor, ...taken.map(({ number }) => number)), Math.floor(now))
  await sql.query('UPDATE xssl_issuers SET list_number = $1 WHERE position = $2', [number, issuer.position])
  return number
}

/** Adds entries to an issuer's list, its log and the audit trail, and marks the records and issuers that they name. */
export async function addEntries(
  sql: AuditedSql,
  issuer: Issuer,
  entries: readonly RevocationEntry[],
  now: number,
): Promise<void> {
  if (entries.length === 0) return
  const number = await advanceList(sql, issuer, now)
  await sql.insert<RevocationRow>(
    'xssl_revocations',
    entries.map(({ serial, reason, time, valid_to, identity_hash = null }) => {
      return { issuer: issuer.hash, number, serial, reason, time, valid_to, identity_hash }
    }),
  )
  if (issuer.state !== 'foreign') await appendToLog(sql, issuer, entries.map(revocationEntry))

  const added = 'FROM xssl_revocations AS added WHERE added.issuer = $1 AND added.number = $2'
  const named = await sql.query<{ serial: string; reason: string; subject: string | null }>(
    `SELECT serial, reason, (SELECT subject FROM xssl_certificates WHERE serial = added.serial) AS subject ${added}`,
    [issuer.hash, number],
  )
  for (const { serial, reason, subject } of named) {
    sql.record({ action: 'revoke', target: subject ?? undefined, serial, details: { reason } })
  }
  const mark = `SET revoked_at = coalesce(revoked_at, added.time),
    revoked_reason = CASE WHEN revoked_reason = '${KEY_COMPROMISE}' THEN revoked_reason ELSE added.reason END`
  for (const column of ['serial', 'identity_hash']) {
    const same = (table: string, parent: string): string =>
      `UPDATE ${table} ${mark} ${added} AND ${table}.${column} = added.${column} AND ${table}.${parent} = $1`
    await sql.query(same('xssl_certificates', 'issuer'), [issuer.hash, number])
    await sql.query(same('xssl_issuers', 'parent'), [issuer.hash, number])
  }
  // A revoked cross-certificate between two roots is no longer handed out in chains.
  for (const { hash, bridge } of await loadIssuers(sql)) {
    if (bridge?.from.hash === issuer.hash && entries.some(({ serial }) => serial === bridge.certificate.serial)) {
      await sql.query('UPDATE xssl_issuers SET bridge = NULL WHERE identity_hash = $1', [hash])
    }
  }
}
