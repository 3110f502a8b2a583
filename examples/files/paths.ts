// The only way from a peer's path to the disk. It never leaves the root, and never passes a symbolic link.
import type { Stats } from 'node:fs'
import { lstat, mkdir } from 'node:fs/promises'
import { join } from 'node:path'
import { XttpsError } from 'xttps'
import { codeOf } from '../kit/cli.ts'

export const MAX_PATH = 1024
export const MAX_DEPTH = 64
/** Unfinished files carry this prefix, and no peer can name one. */
export const PARTIAL_PREFIX = '.xttps-'

/** Streams, devices, short names, and endings that Windows drops. */
const WINDOWS_TRAPS = /[:*?"<>|]|[. ]$|~\d|^(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$)/i

export function isSafeName(name: string): boolean {
  if (['', '.', '..'].includes(name) || /[/\\\p{Cc}\p{Cs}]/u.test(name) || Buffer.byteLength(name) > 255) return false
  if (process.platform === 'win32' && WINDOWS_TRAPS.test(name)) return false
  return !name.toUpperCase().startsWith(PARTIAL_PREFIX.toUpperCase())
}

/** The names in a relative path. The empty path is the root itself. */
export function namesOf(path: string): string[] {
  const names = path === '' ? [] : path.split('/')
  if (path.length > MAX_PATH || names.length > MAX_DEPTH) {
    throw new XttpsError('LIMIT_EXCEEDED', `A path may have ${MAX_PATH} characters and ${MAX_DEPTH} levels.`)
  }
  if (names.every(isSafeName)) return names
  throw new XttpsError('PEER_FORBIDDEN', `The path "${path}" is not allowed. Use plain names joined by "/".`)
}

export function joinPath(folder: string, name: string): string {
  return folder === '' ? name : `${folder}/${name}`
}

/** For `.catch`: swallows the system errors that are expected. */
export function except(...codes: string[]): (error: unknown) => undefined {
  return (error) => {
    if (!codes.includes(codeOf(error) ?? '')) throw error
    return undefined
  }
}

export interface Place {
  location: string
  /** Undefined where nothing is there. Otherwise a plain file or a real folder. */
  stats: Stats | undefined
}

/** With `create`, the path is a folder, which is made with those above it. */
export async function locate(root: string, path: string, { create = false } = {}): Promise<Place> {
  let location = root
  let stats: Stats | undefined = await lstat(root)
  for (const name of namesOf(path)) {
    if (stats?.isFile()) throw new XttpsError('ALREADY_EXISTS', `A file stands where "${path}" needs a folder.`)
    location = join(location, name)
    if (create) await mkdir(location).catch(except('EEXIST'))
    stats = await lstat(location).catch(except('ENOENT'))
    if (stats && !stats.isFile() && !stats.isDirectory()) {
      throw new XttpsError('PEER_FORBIDDEN', `"${path}" leads to a symbolic link or a special file, which is not used.`)
    }
  }
  if (create && !stats?.isDirectory()) throw new XttpsError('ALREADY_EXISTS', `"${path}" is a file, not a folder.`)
  return { location, stats }
}

export async function locateExisting(root: string, path: string): Promise<Place & { stats: Stats }> {
  const { location, stats } = await locate(root, path)
  if (!stats) throw new XttpsError('NOT_FOUND', `There is no "${path}".`)
  return { location, stats }
}
