import { chownSync, existsSync, mkdirSync, rmSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { XttpsError } from '../../../crypto-core/error.ts'
import { formatChain } from '../../certificate/chain.ts'
import type { Certificate } from '../../certificate/types.ts'
import { fileError, parseFile, readFile, refuseSecret, systemCode } from '../../files/read.ts'
import { type OutputFile, writeFiles } from '../../files/write.ts'
import { parseJson } from '../../json/parse.ts'
import { assertShape } from '../../json/shape.ts'
import { decodeText, printable } from '../../json/text.ts'
import { validate } from '../../schemas/generated/authority.ts'
import { type AuditedSql, type Author, audited } from '../audit/record.ts'
import type { Database } from '../store/database.ts'
import { openPostgres } from '../store/postgres.ts'
import { createSchema } from '../store/schema.ts'
import { openSqlite } from '../store/sqlite.ts'

export const CONFIG_FILE = 'authority.json'
export const DATABASE_FILE = 'authority.db'
export const ROOTS_FILE = 'root.cert.json'
export const KEYS_FOLDER = 'keys'
const CONTENTS = [CONFIG_FILE, DATABASE_FILE, `${DATABASE_FILE}-wal`, `${DATABASE_FILE}-shm`, ROOTS_FILE, KEYS_FOLDER]

const IGNORE_FILE = '.gitignore'
const IGNORE_HEADING = "# The authority's secrets. To commit them all the same, empty this file."
/** By name, since the directory may hold the user's files too. */
const SECRETS = [`/${KEYS_FOLDER}/`, `/${CONFIG_FILE}`, `/${DATABASE_FILE}*`, '/.xssl-*.tmp']

interface Config {
  version: 1
  database?: string | undefined
}

export function checkPath(path: string): string {
  if (typeof path === 'string' && path !== '' && !path.includes('\0')) return refuseSecret(path)
  throw new XttpsError('INVALID_ARGUMENT', 'Give a path, as a string that is not empty.')
}

export async function readConfig(dir: string): Promise<Config> {
  const path = join(dir, CONFIG_FILE)
  if (!existsSync(path)) {
    const remedy = 'Check the path and its permissions, or create one with: xssl init'
    throw new XttpsError('NOT_FOUND', `There is no authority in ${printable(dir)}. ${remedy}`)
  }
  return parseFile(path, (bytes) => {
    const config = parseJson(bytes)
    const version = (config as { version?: unknown } | null)?.version
    if (typeof version === 'number' && version > 1) {
      throw new XttpsError(
        'UNSUPPORTED',
        `The directory has version ${version}, and this release knows 1. Upgrade xttps.`,
      )
    }
    return assertShape<Config>(validate, config, 'MALFORMED', 'The settings')
  })
}

/** Writes files of the authority in `dir`. They are its owner's, also where root gives the command. */
export function writeOwnFiles(dir: string, files: readonly OutputFile[], options?: { overwrite: boolean }): void {
  const ownerOf = existsSync(join(dir, CONFIG_FILE)) ? join(dir, CONFIG_FILE) : dir
  writeFiles(
    files.map((file) => ({ ...file, ownerOf })),
    options,
  )
}

/** Secret, since a database URL may hold a password. */
export function writeConfig(dir: string, database: string | undefined): void {
  const data = `${JSON.stringify({ version: 1, database }, null, 2)}\n`
  writeOwnFiles(dir, [{ path: join(dir, CONFIG_FILE), data, secret: true }], { overwrite: true })
}

export function writeRoots(dir: string, roots: Certificate[]): void {
  const data = formatChain({ chain: roots, attachments: [] })
  writeOwnFiles(dir, [{ path: join(dir, ROOTS_FILE), data }], { overwrite: true })
}

/** Keeps the secrets out of Git. An ignore file of the user's stays as it is, and the keys then get their own. */
export function ignoreSecrets(dir: string): void {
  const write = (path: string, patterns: readonly string[]): void => {
    if (!existsSync(path)) writeOwnFiles(dir, [{ path, data: [IGNORE_HEADING, ...patterns, ''].join('\n') }])
  }
  try {
    write(join(dir, IGNORE_FILE), SECRETS)
    const text = decodeText(readFile(join(dir, IGNORE_FILE)))
    if (text.trim() !== '' && !text.includes(IGNORE_HEADING)) write(join(dir, KEYS_FOLDER, IGNORE_FILE), ['*'])
  } catch {
    // A read-only directory works without. The commands warn of secrets that Git would take.
  }
}

export async function connect(dir: string, url: string | undefined): Promise<Database> {
  if (url !== undefined) return openPostgres(url)
  const path = join(dir, DATABASE_FILE)
  // SQLite would make an empty one, and with it forget every revocation.
  if (!existsSync(path)) throw new XttpsError('NOT_FOUND', `${printable(path)} is missing. Restore it from a backup.`)
  return openSqlite(path)
}

export function assertVacant(dir: string): void {
  const taken = CONTENTS.find((name) => existsSync(join(dir, name)))
  if (taken) throw occupied(dir, taken)
}

export function occupied(dir: string, name: string): XttpsError {
  const remedy = 'An authority is never overwritten: choose another directory.'
  return new XttpsError('ALREADY_EXISTS', `${printable(join(dir, name))} exists already. ${remedy}`)
}

/** Makes a new authority's directory and database. The settings come last: without them it is no authority. */
export async function establish(
  dir: string,
  url: string | undefined,
  { author, now }: { author: Author; now: () => number },
  fill: (sql: AuditedSql) => Promise<void>,
): Promise<void> {
  assertVacant(dir)
  const made = existsSync(join(dir, IGNORE_FILE)) ? CONTENTS : [...CONTENTS, IGNORE_FILE]
  try {
    mkdirSync(dir, { recursive: true, mode: 0o700 })
    // Of several processes that race here, one makes this folder.
    mkdirSync(join(dir, KEYS_FOLDER), { mode: 0o700 })
  } catch (error) {
    const raced = systemCode(error) === 'EEXIST' && existsSync(join(dir, KEYS_FOLDER))
    throw raced ? occupied(dir, KEYS_FOLDER) : fileError('write', dir, error)
  }
  try {
    const { uid, gid } = statSync(dir)
    if (process.geteuid?.() === 0 && uid !== 0) chownSync(join(dir, KEYS_FOLDER), uid, gid)
    ignoreSecrets(dir)
    if (url === undefined) writeOwnFiles(dir, [{ path: join(dir, DATABASE_FILE), data: '', secret: true }])
    const database = await connect(dir, url)
    await database
      .write(async (sql) => {
        await createSchema(sql, database.kind)
        await audited(sql, author, now, fill)
      })
      .finally(() => database.close())
    writeConfig(dir, url)
  } catch (error) {
    for (const name of made) rmSync(join(dir, name), { recursive: true, force: true })
    throw error
  }
}
