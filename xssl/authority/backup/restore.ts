import { chmodSync, copyFileSync, mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join, resolve } from 'node:path'
import { XttpsError } from '../../../crypto-core/error.ts'
import { fileError } from '../../files/read.ts'
import { printable } from '../../json/text.ts'
import { DAY } from '../../runtime/durations.ts'
import { checkNote, localActor } from '../audit/record.ts'
import { optionsOf } from '../option-names.ts'
import { assertVacant, checkPath, establish, KEYS_FOLDER, writeOwnFiles, writeRoots } from '../state/directory.ts'
import { loadIssuers, trustedRoots } from '../state/issuers.ts'
import { KEY_FILE_NAME } from '../state/keyring.ts'
import { writeSetting } from '../state/settings.ts'
import type { Database, Sql } from '../store/database.ts'
import { copyTables, upgradeSchema } from '../store/schema.ts'
import { openSqlite } from '../store/sqlite.ts'
import type { KeyRow } from './backup.ts'
import { removeDigest } from './digest.ts'

/**
 * Makes an authority on SQLite from a backup, in a directory that holds none. Merge the latest full export before
 * serving: the backup knows nothing of the trust that was withdrawn later.
 *
 * @example
 * await restoreAuthority('acme.backup', 'xssl-ca')
 */
export async function restoreAuthority(
  file: string,
  directory: string,
  options: { note?: string | undefined } = {},
): Promise<void> {
  const author = { actor: localActor(), note: checkNote(optionsOf('restoreAuthority', options)?.note) }
  const dir = resolve(checkPath(directory))
  assertVacant(dir)
  await withBackup(checkPath(file), (source, keys) =>
    establish(dir, undefined, { author, now: Date.now }, async (sql) => {
      await source.snapshot((from) => copyTables(from, sql))
      // Any of them may have been used since.
      await sql.query('DELETE FROM xssl_tokens')
      // Any of them may have been removed since, and no full export tells of that.
      await sql.query('UPDATE xssl_operators SET suspended = 1')
      await markRestored(sql)
      sql.record({ action: 'restore', details: { file: resolve(file) } })
      writeOwnFiles(
        dir,
        keys.map(({ name, pem }) => ({ path: join(dir, KEYS_FOLDER, name), data: pem, secret: true })),
      )
      const roots = trustedRoots(await loadIssuers(sql)).map(({ certificate }) => certificate)
      writeRoots(dir, roots.reverse())
    }),
  )
}

/** What was issued between the backup and now is not on record, and may last as long as the longest-lived leaf. */
async function markRestored(sql: Sql): Promise<void> {
  const [row] = await sql.query<{ longest: number | null }>(
    "SELECT max(lifetime) AS longest FROM xssl_certificates WHERE kind IN ('leaf', 'endorsement')",
  )
  await writeSetting(sql, 'unrecorded-until', Date.now() + Math.max(row?.longest ?? 0, 90 * DAY))
  await writeSetting(sql, 'issuers-at-restore', (await loadIssuers(sql)).length)
  const [change] = await sql.query<{ last: number | null }>(
    'SELECT max(number) AS last FROM (SELECT number FROM xssl_revocations UNION ALL SELECT number FROM xssl_changes)',
  )
  await writeSetting(sql, 'last-change-at-restore', change?.last ?? 0)
}

/** Works on a private copy, since an older schema is upgraded in place and the backup must stay as it is. */
async function withBackup(file: string, use: (source: Database, keys: KeyRow[]) => Promise<void>): Promise<void> {
  const notBackup = (cause?: unknown): never => {
    const message = `${printable(file)} is not an authority's backup, or is damaged. Use a file made by: xssl backup`
    throw new XttpsError('WRONG_FILE_KIND', message, { cause })
  }
  let scratch: string | undefined
  let source: Database | undefined
  try {
    try {
      scratch = mkdtempSync(join(tmpdir(), 'xssl-restore-'))
      copyFileSync(file, join(scratch, 'backup'))
      // A copy has the mode of its original, and backups are often read-only.
      chmodSync(join(scratch, 'backup'), 0o600)
      if (!(await removeDigest(join(scratch, 'backup')))) notBackup()
    } catch (error) {
      throw fileError('read', file, error)
    }
    source = await openSqlite(join(scratch, 'backup'), 'DELETE')
    const keys = await source.query<KeyRow>('SELECT name, pem FROM xssl_keys').catch(notBackup)
    const [check] = await source.query<{ quick_check: string }>('PRAGMA quick_check').catch(notBackup)
    if (check?.quick_check !== 'ok' || !keys.every(({ name }) => KEY_FILE_NAME.test(name))) notBackup()
    await upgradeSchema(source)
    await use(source, keys)
  } finally {
    await source?.close()
    if (scratch) rmSync(scratch, { recursive: true, force: true })
  }
}
