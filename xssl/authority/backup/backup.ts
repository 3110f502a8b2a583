import { existsSync } from 'node:fs'
import { join, resolve } from 'node:path'
import { XttpsError } from '../../../crypto-core/error.ts'
import { fileError, readFile } from '../../files/read.ts'
import { alreadyExists, stageFile } from '../../files/write.ts'
import { decodeText } from '../../json/text.ts'
import { audited } from '../audit/record.ts'
import { currentChanges } from '../state/changes.ts'
import type { Core } from '../state/core.ts'
import { checkPath, connect, KEYS_FOLDER, readConfig } from '../state/directory.ts'
import { loadIssuers } from '../state/issuers.ts'
import { keyFileNames } from '../state/keyring.ts'
import { ensureSealKey } from '../state/seal.ts'
import type { Database, Reader } from '../store/database.ts'
import { openPostgres } from '../store/postgres.ts'
import { copyTables, createSchema } from '../store/schema.ts'
import { openSqlite } from '../store/sqlite.ts'
import { appendDigest, BACKUP_APPLICATION_ID } from './digest.ts'

export interface KeyRow {
  name: string
  pem: string
}

/** A backup is a SQLite file with the authority's tables, whichever database they came from, and a table of keys. */
export async function backup(core: Core, file: string): Promise<void> {
  if (existsSync(checkPath(file))) throw alreadyExists(file)
  await ensureSealKey(core.database)
  // A later export can tell that a provider of this backup was removed only if the provider has a number.
  await core.database.upkeep((sql) => currentChanges(sql, 'provider', core.now()))
  const staged = stageFile(file, { secret: true })
  let source: Database | undefined
  let copy: Database | undefined
  try {
    // SQLite gets a connection of its own, so that a service in this process does not queue behind the copy.
    source = core.database.kind === 'sqlite' ? await connect(core.dir, undefined) : undefined
    copy = await openSqlite(resolve(staged.temporaryPath), 'DELETE')
    await copy.write(async (to) => {
      await to.query(`PRAGMA application_id = ${BACKUP_APPLICATION_ID}`)
      await createSchema(to, 'sqlite')
      await (source ?? core.database).snapshot(async (from: Reader) => {
        await loadIssuers(from)
        await copyTables(from, to)
      })
      // After the tables: a key is written before its issuer is recorded, so none can be missed.
      await to.query('CREATE TABLE xssl_keys (name TEXT PRIMARY KEY, pem TEXT NOT NULL)')
      const pemOf = (name: string): string => decodeText(readFile(join(core.dir, KEYS_FOLDER, name)))
      await to.insert<KeyRow>(
        'xssl_keys',
        keyFileNames(core.dir).map((name) => ({ name, pem: pemOf(name) })),
      )
    })
    await copy.close()
    await appendDigest(staged.temporaryPath).catch((error) => {
      throw fileError('write', file, error)
    })
    // It changes nothing here, but whoever has the file has the keys.
    await core.database.write(async (sql) => {
      sql.record({ action: 'backup', details: { file: resolve(file) } })
      staged.commit()
    })
  } finally {
    await Promise.all([source?.close(), copy?.close()])
    staged.discard()
  }
}

export async function moveTo(core: Core, url: string): Promise<{ rows: number }> {
  const source = core.database
  if (source.kind !== 'sqlite') {
    if ((await readConfig(core.dir)).database === url) return { rows: 0 }
    throw new XttpsError('INVALID_ARGUMENT', 'The authority is on PostgreSQL already. To leave it, restore a backup.')
  }
  const target = await openPostgres(url)
  const copy = (from: Reader): Promise<number> =>
    target.write(async (to) => {
      await createSchema(to, target.kind)
      const { result } = await audited(to, core.author, core.now, (sql) => {
        sql.record({ action: 'migrate' })
        return copyTables(from, sql)
      })
      return result
    })
  try {
    return { rows: await source.moveTo(target, url, copy) }
  } catch (error) {
    await target.close()
    throw error
  }
}
