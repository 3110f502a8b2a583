// Bars and providers come and go, unlike revocations. So the last change to each has a number, by which a merge tells
// whether a file or the database is the newer. Numbers follow the clock, and so keep rising after a restore.
import { utf8 } from '../../../crypto-core/bytes.ts'
import { sha3_256 } from '../../../crypto-core/digest.ts'
import { toHex } from '../../../crypto-core/encoding.ts'
import { nextListNumber } from '../../revocation/documents/publish.ts'
import type { Reader, Sql } from '../store/database.ts'

export type ChangeKind = 'bar' | 'provider'

export interface Change {
  /** A bar's subject, or a provider's name. */
  name: string
  number: number
  /** A bar's time, or the digest of a provider's rule. Null once it is lifted or removed. */
  state: string | null
}

const SOURCES = {
  bar: 'SELECT subject AS name, time AS value FROM xssl_bars',
  provider: 'SELECT name, rule AS value FROM xssl_providers',
}

/** What is in force now, of all names or of one. */
async function statesOf(sql: Reader, kind: ChangeKind, name?: string): Promise<Map<string, string>> {
  const rows = await sql.query<{ name: string; value: string }>(
    `SELECT * FROM (${SOURCES[kind]}) AS present ${name === undefined ? '' : 'WHERE name = $1'}`,
    name === undefined ? [] : [name],
  )
  const stateOf = (value: string): string => (kind === 'bar' ? value : toHex(sha3_256(utf8(value), 'XSSL:rev:export')))
  return new Map(rows.map((row) => [row.name, stateOf(row.value)]))
}

/** Gives a number to the state that a bar or provider has now. */
export async function setChangeNumber(sql: Sql, kind: ChangeKind, name: string, number: number): Promise<Change> {
  const state = (await statesOf(sql, kind, name)).get(name) ?? null
  await sql.query(
    `INSERT INTO xssl_changes (kind, name, number, state) VALUES ($1, $2, $3, $4)
      ON CONFLICT (kind, name) DO UPDATE SET number = excluded.number, state = excluded.state`,
    [kind, name, number, state],
  )
  return { name, number, state }
}

/** Follows each write to a bar or provider, in its transaction. */
export async function numberChange(sql: Sql, kind: ChangeKind, name: string, now: number): Promise<void> {
  const [last] = await sql.query<Change>('SELECT number FROM xssl_changes WHERE kind = $1 AND name = $2', [kind, name])
  await setChangeNumber(sql, kind, name, nextListNumber(last?.number ?? 0, now))
}

/**
 * The last change to each name. Released nodes write without numbers, so what they changed is numbered here. Its time
 * is unknown, and the doubt goes against trust: a withdrawal counts as made now, and a grant as made just after the
 * change before it.
 */
export async function currentChanges(sql: Sql, kind: ChangeKind, now: number): Promise<Map<string, Change>> {
  const rows = await sql.query<Change>('SELECT name, number, state FROM xssl_changes WHERE kind = $1', [kind])
  const changes = new Map(rows.map((row) => [row.name, row]))
  const states = await statesOf(sql, kind)
  for (const name of new Set([...changes.keys(), ...states.keys()])) {
    const last = changes.get(name)
    if (last?.state === (states.get(name) ?? null)) continue
    const withdraws = kind === 'bar' ? states.has(name) : !states.has(name)
    changes.set(name, await setChangeNumber(sql, kind, name, nextListNumber(last?.number ?? 0, withdraws ? now : 0)))
  }
  return changes
}
