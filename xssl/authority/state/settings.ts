import { END_OF_TIME } from '../../certificate/time.ts'
import { LIST_LIFETIME } from '../../revocation/limits.ts'
import { DAY } from '../../runtime/durations.ts'
import type { Reader, Sql } from '../store/database.ts'

/** What holds for the whole authority, and so for every node. */
type Name =
  | 'list-life'
  | 'audit-retention'
  | 'unrecorded-until'
  | 'issuers-at-restore'
  | 'last-change-at-restore'
  | 'merged-after-restore'
  | 'root-statements'
  | 'statements-exported'
  | 'seal-key'
  | 'issuers-in-first-backup'
  | `successor ${string}`
  | `retired ${string}`
  | `former-url ${string}`

export async function readSetting(sql: Reader, name: Name): Promise<string | undefined> {
  const [row] = await sql.query<{ value: string }>('SELECT value FROM xssl_settings WHERE name = $1', [name])
  return row?.value
}

export async function writeSetting(sql: Sql, name: Name, value: string | number): Promise<void> {
  await sql.query(
    'INSERT INTO xssl_settings (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = excluded.value',
    [name, String(value)],
  )
}

/** How long the lists last that the service signs. */
export async function listLife(sql: Reader): Promise<number> {
  return Number((await readSetting(sql, 'list-life')) ?? LIST_LIFETIME)
}

/** How long the audit trail keeps routine events. */
export async function auditRetention(sql: Reader): Promise<number> {
  return Number((await readSetting(sql, 'audit-retention')) ?? 90 * DAY)
}

/** Until when certificates may be valid that a restore forgot. Zero where there was no restore. */
export async function unrecordedUntil(sql: Reader): Promise<number> {
  // Earlier releases stored any life that was asked for, and a warning that names this time must not stop a revocation.
  return Math.min(Number((await readSetting(sql, 'unrecorded-until')) ?? 0), END_OF_TIME - 1)
}

/** The URLs that the authority has left, each with the end of the last token that carries it. */
export async function formerUrls(sql: Reader): Promise<Map<string, number>> {
  const rows = await sql.query<{ name: string; value: string }>(
    "SELECT name, value FROM xssl_settings WHERE name LIKE 'former-url %' ORDER BY name",
  )
  return new Map(rows.map(({ name, value }) => [name.slice('former-url '.length), Number(value)]))
}

/** Whether the authority was restored lately, and has merged no full export of its own since. */
export async function lacksFullExport(sql: Reader, now: number): Promise<boolean> {
  const until = await unrecordedUntil(sql)
  return now <= until && Number(await readSetting(sql, 'merged-after-restore')) !== until
}
