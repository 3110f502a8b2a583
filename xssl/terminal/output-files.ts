import {
  accessSync,
  type BigIntStats,
  constants,
  existsSync,
  lstatSync,
  readdirSync,
  realpathSync,
  statSync,
} from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { XttpsError } from '../../crypto-core/error.ts'
import { detectKind } from '../certificate/file-kind.ts'
import { fileError, MAX_FILE_BYTES, readFile, systemCode } from '../files/read.ts'
import { alreadyExists } from '../files/write.ts'
import { usageError } from './run.ts'

export interface Output {
  path: string
  /** The output holds a key, so with `--force` it may take the place of another. */
  secret?: boolean | undefined
}

export interface OutputRules {
  force?: boolean | undefined
  /** Files that the command reads, with `-` for standard input. Options that were not given may stay in the list. */
  inputs?: readonly (string | undefined)[] | undefined
  /** Authorities' directories: their files are recognised even through a hard link from elsewhere. */
  reserved?: readonly string[] | undefined
}

const OWN_NAMES = /^(authority\.(json|db).*|root\.cert\.json|keys)$/i
const AUTHORITY_FILE = "it is one of an authority's own files"

/**
 * Refuses, before any work is done, outputs that cannot be written or would destroy something. Files are compared by
 * device and inode, so no spelling, symbolic link or hard link gets around a rule.
 */
export function checkOutputs(outputs: readonly Output[], rules: OutputRules): void {
  for (const output of outputs) {
    try {
      checkOutput(output, rules)
    } catch (error) {
      throw fileError('write', output.path, error)
    }
  }
}

function checkOutput({ path, secret }: Output, { force, inputs = [], reserved = [] }: OutputRules): void {
  const refuse = (reason: string): never => {
    throw new XttpsError('ALREADY_EXISTS', `Refusing to write ${path}: ${reason}. Choose another name with --out.`)
  }
  if (path === '-')
    throw usageError('This output cannot go to standard output. Name a file, or ./- if that is its name.')
  const directory = realpathSync.native(dirname(path))
  if (isAuthorityPath(join(directory, basename(path)))) refuse(AUTHORITY_FILE)
  accessSync(directory, constants.W_OK)
  if (!lstatSync(path, { throwIfNoEntry: false })) return

  const existing = statOf(path)
  if (existing) {
    const isExisting = (other: string | undefined): boolean => {
      const stats = other === undefined ? undefined : statOf(other)
      return stats?.dev === existing.dev && stats.ino === existing.ino
    }
    if (!existing.isFile()) refuse('it is not a regular file')
    if (inputs.map((input) => (input === '-' ? '/dev/stdin' : input)).some(isExisting)) refuse('this command reads it')
    if (isAuthorityPath(realpathSync.native(path)) || reserved.flatMap(ownFiles).some(isExisting))
      refuse(AUTHORITY_FILE)
    if (!secret && existing.size <= MAX_FILE_BYTES && holdsKey(path)) refuse('it holds a private key')
  }
  if (!force) throw alreadyExists(path)
}

function statOf(path: string): BigIntStats | undefined {
  return statSync(path, { bigint: true, throwIfNoEntry: false })
}

/** Whether an authority, any authority, uses this place or will: SQLite's journal comes and goes. */
function isAuthorityPath(path: string): boolean {
  const entry = basename(dirname(path)).toLowerCase() === 'keys' ? dirname(path) : path
  return OWN_NAMES.test(basename(entry)) && existsSync(join(dirname(entry), 'authority.json'))
}

/** The names in a directory, or none if it is missing or closed to this user. Paths into it are refused all the same. */
function under(directory: string): string[] {
  try {
    return readdirSync(directory).map((name) => join(directory, name))
  } catch (error) {
    if (['ENOENT', 'ENOTDIR', 'EACCES', 'EPERM'].includes(systemCode(error) ?? '')) return []
    throw error
  }
}

function ownFiles(authority: string): string[] {
  return [...under(authority), ...under(join(authority, 'keys'))].filter(isAuthorityPath)
}

/** Looks for a PEM label, or an identity in base64. Without its zero bytes, UTF-16 reads as ASCII does. */
function holdsKey(path: string): boolean {
  const bytes = readFile(path)
  return (
    Buffer.from(bytes.filter((byte) => byte !== 0)).includes('PRIVATE KEY-----') || detectKind(bytes) === 'identity'
  )
}
