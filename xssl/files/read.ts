import { closeSync, openSync, readSync, statSync } from 'node:fs'
import { fileURLToPath } from 'node:url'
import { type Bytes, concat } from '../../crypto-core/bytes.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { secretIn, withheld } from '../json/secrets.ts'
import { printable } from '../json/text.ts'

/** Far above any certificate, identity or policy: an ML-DSA certificate, the largest kind, takes 8 KB. */
export const MAX_FILE_BYTES = 4 * 1024 * 1024
const CHUNK_BYTES = 64 * 1024
/** A secret of no known form, such as a compressed identity, ends in more digits than a path without a dot has. */
const ENCODED = /(?<![\w+/=\s-])[\w+/=\s-]{512,}$/

export type FilePath = string | URL

const CAUSES: Readonly<Record<string, string>> = {
  ENOENT: 'there is no such file or directory. Check the path',
  ENOTDIR: 'a part of the path is not a directory. Check the path',
  EISDIR: 'it is a directory. Name a file',
  EACCES: 'permission is denied. Check its owner and mode',
  EPERM: 'the operation is not permitted. Check its owner and mode',
  EROFS: 'the file system is read-only. Choose another place',
  ENOSPC: 'the disk is full. Free some space',
  EDQUOT: 'the disk quota is used up. Free some space',
  EFBIG: 'the file would pass the size that the system allows',
  ELOOP: 'its symbolic links form a loop',
  ENAMETOOLONG: 'the name is too long. Choose a shorter one',
}

export function pathOf(path: FilePath): string {
  if (typeof path === 'string' && path !== '') return refuseSecret(path)
  if (path instanceof URL && path.protocol === 'file:') return refuseSecret(fileURLToPath(path))
  throw new XttpsError('INVALID_ARGUMENT', 'Give the path of a file, as a string or a file: URL.')
}

/** A secret given in place of its path must become neither a file's name nor a message. */
export function refuseSecret(path: string): string {
  const error = secretAsPath(path)
  if (error) throw error
  return path
}

function secretAsPath(path: string): XttpsError | undefined {
  const kind = secretIn(path)
  const remedy = kind === 'a private key' ? ' Name its file, or read an identity from text with parseIdentity.' : ''
  return kind && new XttpsError('FILE_ERROR', `What was given as a path holds ${kind}, and is not shown.${remedy}`)
}

/** The `ENOENT`-style code of a failed system call. */
export function systemCode(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined
}

/** Turns a failed system call into a sentence about the user's file. */
export function fileError(verb: 'read' | 'write', path: string, cause: unknown): XttpsError {
  if (cause instanceof XttpsError) return cause
  const code = systemCode(cause) ?? 'an unknown fault'
  const reason = CAUSES[code] ?? `the system reported ${code}`
  // The system's error quotes the path that it failed on, which need not be this one.
  const secret = secretAsPath(path) ?? secretAsPath(String(cause))
  if (!secret && ['ENOENT', 'ENAMETOOLONG'].includes(code) && ENCODED.test(path)) {
    return new XttpsError('FILE_ERROR', 'What was given as a path looks like base64, and is not shown. Name a file.')
  }
  return secret ?? new XttpsError('FILE_ERROR', `Cannot ${verb} ${printable(path)}: ${reason}.`, { cause })
}

/** For the file of a password or other secret of no known form: a name that leads nowhere may be the secret itself. */
export function readSecretFile(path: string, what: string, limit?: number): Bytes {
  if (['ENOENT', 'ENOTDIR', 'ENAMETOOLONG'].includes(fileVersion(path))) {
    const remedy = `Give the path of a file, and not the ${what} itself.`
    throw new XttpsError('FILE_ERROR', `Cannot read the ${what} file: there is no such file. ${remedy}`)
  }
  return readFile(path, { limit })
}

/** The same, with a parser. */
export function parseSecretFile<T>(path: string, what: string, parse: (bytes: Bytes) => T, limit?: number): T {
  const bytes = readSecretFile(path, what, limit)
  return inFile(path, () => parse(bytes))
}

export function tooLarge(path: string, limit: number): XttpsError {
  return new XttpsError(
    'LIMIT_EXCEEDED',
    `${printable(path)} is larger than ${limit} bytes, the most that a file of this kind may hold. Check the path.`,
  )
}

/** Reads a whole file. It counts what arrives instead of trusting the size, so pipes and devices are bounded too. */
export function readFile(path: string, { limit = MAX_FILE_BYTES }: { limit?: number | undefined } = {}): Bytes {
  let descriptor: number | undefined
  try {
    descriptor = openSync(path, 'r')
    const chunks: Uint8Array[] = []
    const buffer = new Uint8Array(CHUNK_BYTES)
    for (let total = 0; total <= limit; ) {
      const length = readSync(descriptor, buffer)
      if (length === 0) return concat(...chunks)
      chunks.push(buffer.slice(0, length))
      total += length
    }
    throw tooLarge(path, limit)
  } catch (error) {
    throw fileError('read', path, error)
  } finally {
    if (descriptor !== undefined) closeSync(descriptor)
  }
}

/** Runs a parser, synchronous or not, and says in its error which file it was reading. */
export function inFile<T>(path: string, parse: () => T): T {
  const rethrow = (error: unknown): never => {
    if (!(error instanceof XttpsError)) throw error
    throw new XttpsError(error.code, `${printable(withheld(path))}: ${error.message}`, { cause: error })
  }
  try {
    const result = parse()
    return result instanceof Promise ? (result.catch(rethrow) as T) : result
  } catch (error) {
    return rethrow(error)
  }
}

export async function parseFile<T>(path: string, parse: (bytes: Bytes) => T | Promise<T>, limit?: number): Promise<T> {
  const bytes = readFile(path, { limit })
  return inFile(path, () => parse(bytes))
}

/** A value that changes when the file is written, replaced, removed or given other permissions. */
export function fileVersion(path: string): string {
  try {
    const { dev, ino, size, mtimeMs, ctimeMs } = statSync(path)
    return `${dev}:${ino}:${size}:${mtimeMs}:${ctimeMs}`
  } catch (error) {
    return systemCode(error) ?? 'unreadable'
  }
}
