// Revoking a renewal closes the certificates before it: they stay valid, and renew no more. The records show that by
// themselves, unless a restore has lost the renewal's. `xssl_closed` then holds what a full export said of it.
import { XttpsError } from '../../../crypto-core/error.ts'
import type { Reader, Sql } from '../store/database.ts'

export interface Closure {
  serial: string
  /** The revoked renewal that descends from it. */
  renewal: string
}

/** All that is closed, and not revoked itself. What is only superseded counts, as an operator's rights may hang on it. */
export async function listClosures(sql: Reader): Promise<Closure[]> {
  const firsts = "SELECT first_serial FROM xssl_certificates WHERE revoked_reason <> 'superseded'"
  const lines = await sql.query<{ serial: string; renewed_from: string | null; revoked_reason: string | null }>(
    `SELECT serial, renewed_from, revoked_reason FROM xssl_certificates
      WHERE coalesce(first_serial, serial) IN (${firsts}) ORDER BY position DESC`,
  )
  const merged = await sql.query<Closure>('SELECT serial, renewal FROM xssl_closed ORDER BY serial')
  const closedBy = new Map(merged.map(({ serial, renewal }) => [serial, renewal]))
  // Newest first, so each record is met after all its renewals.
  for (const { serial, renewed_from, revoked_reason } of lines) {
    const isRevoked = revoked_reason !== null && revoked_reason !== 'superseded'
    const renewal = isRevoked ? serial : closedBy.get(serial)
    if (renewal && renewed_from) closedBy.set(renewed_from, renewal)
    if (isRevoked) closedBy.delete(serial)
  }
  return Array.from(closedBy, ([serial, renewal]) => ({ serial, renewal }))
}

/** Adds the closures that are new, and counts them. */
export async function addClosures(sql: Sql, closures: readonly Closure[]): Promise<number> {
  const known = new Set((await listClosures(sql)).map(({ serial }) => serial))
  const news = closures.filter(({ serial }) => !known.has(serial))
  let added = 0
  for (const { serial, renewal } of news) {
    const text = 'INSERT INTO xssl_closed (serial, renewal) VALUES ($1, $2) ON CONFLICT DO NOTHING RETURNING serial'
    added += (await sql.query(text, [serial, renewal])).length
  }
  return added
}

export async function assertNotClosed(sql: Reader, serial: string): Promise<void> {
  const [closure] = await sql.query<Closure>('SELECT renewal FROM xssl_closed WHERE serial = $1', [serial])
  if (!closure) return
  throw new XttpsError('CERT_REVOKED', `Its renewal ${closure.renewal} is revoked. Ask the operator for a new one.`)
}
