// A file grows under a hidden name in the root, and takes its real name only when it is whole and on disk.
import { constants } from 'node:fs'
import { type FileHandle, link, lstat, open, readdir, rename, rm } from 'node:fs/promises'
import { dirname, join } from 'node:path'
import { XttpsError } from 'xttps'
import { digest, randomBytes, toHex } from 'xttps/crypto'
import { codeOf } from '../../kit/cli.ts'
import { except, PARTIAL_PREFIX } from '../paths.ts'
import { openPlain } from './read.ts'

const KEPT_FOR = 7 * 24 * 3600 * 1000
const PARTIAL_NAME = /^\.xttps-1-([\da-f]{32})-[\da-f]{16}\.part$/

export interface Leftover {
  location: string
  size: number
}

/** Ties a partial file to one sender and one version of one file, so that nobody continues another's. */
export function partialKey(...facts: (string | number)[]): string {
  return toHex(digest('sha3-256', Buffer.from(JSON.stringify(facts)))).slice(0, 32)
}

/** What interrupted transfers left, by key. Whatever nobody has continued for a week is removed. */
export async function findLeftovers(root: string): Promise<Map<string, Leftover>> {
  const leftovers = new Map<string, Leftover>()
  for (const name of await readdir(root)) {
    const key = PARTIAL_NAME.exec(name)?.[1]
    if (!key) continue
    const location = join(root, name)
    const stats = await lstat(location).catch(except('ENOENT'))
    if (!stats?.isFile()) continue
    // A second link means that a crash came between publishing the file and removing this name.
    if (stats.nlink > 1 || Date.now() - stats.mtimeMs > KEPT_FOR) await rm(location, { force: true })
    else leftovers.set(key, { location, size: stats.size })
  }
  return leftovers
}

/** Takes a leftover over by renaming it, so that an earlier writer that still lingers can no longer publish it. */
export async function openPartial(
  root: string,
  key: string,
  leftover?: Leftover,
): Promise<{ location: string; file: FileHandle }> {
  const location = join(root, `${PARTIAL_PREFIX}1-${key}-${toHex(randomBytes(8))}.part`)
  if (leftover) await rename(leftover.location, location).catch(except('ENOENT'))
  return { location, file: await openPlain(location, constants.O_RDWR | constants.O_CREAT) }
}

export function alreadyThere(path: string): XttpsError {
  return new XttpsError('ALREADY_EXISTS', `"${path}" exists with other content. Use --force to replace it.`)
}

export async function publish(partial: string, target: string, path: string, replace: boolean): Promise<void> {
  if (replace) await rename(partial, target)
  else {
    // Unlike renaming, linking fails if the name was taken meanwhile. Some file systems have no links.
    await link(partial, target).catch(async (error) => {
      if (codeOf(error) === 'EEXIST' || (await lstat(target).catch(except('ENOENT')))) throw alreadyThere(path)
      await rename(partial, target)
    })
    await rm(partial, { force: true })
  }
  if (process.platform === 'win32') return
  const folder = await open(dirname(target))
  await folder.sync().finally(() => folder.close())
}
