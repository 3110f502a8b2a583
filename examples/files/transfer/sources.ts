import { lstat, readdir, realpath } from 'node:fs/promises'
import { basename, join, resolve } from 'node:path'
import { XttpsError } from 'xttps'
import { except, isSafeName, joinPath, namesOf, PARTIAL_PREFIX } from '../paths.ts'
import { type Entry, MAX_ENTRIES } from './protocol.ts'

export interface Source {
  entry: Entry
  location: string
}

export interface Selection {
  sources: Source[]
  /** Links, special files, and names that cannot travel. */
  skipped: string[]
}

/** Lists files and folders under the paths that they will have at the receiver. */
export async function select(tops: { location: string; path: string }[]): Promise<Selection> {
  const selection: Selection = { sources: [], skipped: [] }

  async function add(location: string, path: string): Promise<void> {
    const stats = await lstat(location).catch(except('ENOENT'))
    if (!stats?.isFile() && !stats?.isDirectory()) return void selection.skipped.push(path)
    namesOf(path)
    const folder = stats.isDirectory()
    const entry = { path, folder, size: folder ? 0 : stats.size, modified: String(stats.mtimeMs) }
    if (path !== '' && selection.sources.push({ entry, location }) > MAX_ENTRIES) {
      throw new XttpsError('LIMIT_EXCEEDED', `A transfer may hold ${MAX_ENTRIES} files and folders. Split it.`)
    }
    for (const name of folder ? (await readdir(location)).sort() : []) {
      if (isSafeName(name)) await add(join(location, name), joinPath(path, name))
      else if (!name.startsWith(PARTIAL_PREFIX)) selection.skipped.push(joinPath(path, name))
    }
  }

  if (new Set(tops.map(({ path }) => path)).size < tops.length) {
    throw new XttpsError('INVALID_ARGUMENT', 'Two of the paths end in the same name. Move them one at a time.')
  }
  for (const { location, path } of tops) await add(location, path)
  return selection
}

/** A link that the user names is followed. Links inside a folder are not. */
export async function selectLocal(paths: string[]): Promise<Selection> {
  const tops = [...new Set(paths.map((path) => resolve(path)))].map(async (path) => {
    const location = await realpath(path).catch(except('ENOENT'))
    if (!location) throw new XttpsError('NOT_FOUND', `There is no ${path}.`)
    return { location, path: basename(path) }
  })
  return select(await Promise.all(tops))
}
