import { existsSync } from 'node:fs'
import { basename, join, resolve } from 'node:path'
import { XttpsError } from '../../../crypto-core/error.ts'
import { parseChain } from '../../certificate/chain.ts'
import { parseFile } from '../../files/read.ts'
import { printable } from '../../json/text.ts'
import { contained } from '../../runtime/callbacks.ts'
import type { Database } from '../store/database.ts'
import { upgradeSchema } from '../store/schema.ts'
import type { OpenOptions } from '../types.ts'
import type { Core } from './core.ts'
import { checkPath, connect, DATABASE_FILE, ROOTS_FILE, readConfig } from './directory.ts'
import { withGate } from './gate.ts'
import { type Issuer, loadIssuers, ownIssuers } from './issuers.ts'
import { Keyring, keyFileNames, keyPath } from './keyring.ts'

export async function openCore(directory: string, options: OpenOptions): Promise<Core> {
  const dir = resolve(checkPath(directory))
  const keys = new Keyring(dir, options)
  const recorded = (await readConfig(dir)).database
  const database = await connect(dir, options.database ?? recorded)
  const warn = contained(options.onWarning)
  try {
    await upgradeSchema(database)
    if ((options.database ?? recorded) !== recorded) await checkOtherDatabase(dir, recorded, database, warn)
  } catch (error) {
    await database.close()
    throw error
  }
  return withGate({ dir, keys, now: options.now ?? Date.now, warn }, database, recorded)
}

/** For a database that was given in place of the one that the directory names. */
async function checkOtherDatabase(
  dir: string,
  recorded: string | undefined,
  database: Database,
  warn: Core['warn'],
): Promise<void> {
  if (!(await belongsTo(dir, recorded, await loadIssuers(database)))) {
    const remedy = 'Unset XSSL_DATABASE, drop --database, or name the right directory.'
    throw new XttpsError(
      'INVALID_ARGUMENT',
      `That database holds another authority than the one in ${printable(dir)}. ${remedy}`,
    )
  }
  // Either may be the right one: a backup is also restored only for its keys, beside a database that survived.
  if (recorded === undefined && (await founderIn(dir, undefined)) !== undefined) {
    const file = printable(join(dir, DATABASE_FILE))
    const remedy = 'To use that file, unset XSSL_DATABASE and drop --database. If it is out of use, delete it.'
    warn(`This uses PostgreSQL, and neither reads nor changes the records in ${file}. ${remedy}`)
  }
}

/** Goes by the best evidence in the directory. Roots come last, since an authority shares them with those below it. */
async function belongsTo(dir: string, recorded: string | undefined, issuers: readonly Issuer[]): Promise<boolean> {
  const own = issuers.filter(({ state }) => state !== 'foreign')
  const names = keyFileNames(dir)
  if (names.length > 0) return own.some(({ kind, hash }) => names.includes(basename(keyPath(dir, kind, hash))))
  const founder = await founderIn(dir, recorded)
  if (founder !== undefined) return founder === ownIssuers(issuers)[0]?.hash
  if (!existsSync(join(dir, ROOTS_FILE))) return false
  const { chain: roots } = await parseFile(join(dir, ROOTS_FILE), parseChain)
  return issuers.some(({ hash }) => roots.some(({ identity_hash }) => identity_hash === hash))
}

/** The first issuer of the database that the directory names, where that can still be read. */
async function founderIn(dir: string, url: string | undefined): Promise<string | undefined> {
  let database: Database | undefined
  try {
    database = await connect(dir, url)
    const [row] = await database.query<{ identity_hash: string }>(
      "SELECT identity_hash FROM xssl_issuers WHERE state IN ('own', 'retired') ORDER BY position LIMIT 1",
    )
    return row?.identity_hash
  } catch {
    return undefined
  } finally {
    await database?.close()
  }
}
