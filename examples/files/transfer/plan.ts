// Everything that can be refused is refused here, before the first byte moves.
import { statfs } from 'node:fs/promises'
import { XttpsError } from 'xttps'
import { joinPath, locate, namesOf } from '../paths.ts'
import { formatSize } from '../sizes.ts'
import { alreadyThere, findLeftovers, type Leftover, partialKey } from './partial.ts'
import { type Conversation, type Entry, MAX_ENTRIES } from './protocol.ts'

export interface Destination {
  /** A real path, which nothing may leave. */
  root: string
  /** The folder under the root that takes the files. */
  folder?: string
  replace?: boolean
  /** The most bytes in one transfer. */
  maxSize?: number
}

export interface Offer {
  entries: Entry[]
  size: number
  skipped: number
}

export interface Task {
  index: number
  entry: Entry
  /** Relative to the root. */
  path: string
  key: string
  leftover: Leftover | undefined
  /** A file of the same size that is in its place already, and may be the same. */
  twin: string | undefined
}

export async function readOffer(talk: Conversation): Promise<Offer> {
  const entries = new Map<string, Entry>()
  let size = 0
  while (true) {
    const message = await talk.expect('entry', 'offered')
    if (message.type === 'offered') return { entries: [...entries.values()], size, skipped: message.skipped }
    const parent = namesOf(message.path).slice(0, -1).join('/')
    const belongs = message.path !== '' && (parent === '' || entries.get(parent)?.folder)
    if (!belongs || entries.has(message.path)) throw talk.violation(`offered "${message.path}" out of place`)
    if (entries.size === MAX_ENTRIES) throw talk.violation(`offered more than ${MAX_ENTRIES} files and folders`)
    entries.set(message.path, message)
    size += message.size
  }
}

export async function plan(offer: Offer, sender: string, destination: Destination): Promise<Task[]> {
  const { root, folder = '', replace, maxSize = Infinity } = destination
  if (offer.size > maxSize) {
    throw new XttpsError('LIMIT_EXCEEDED', `${formatSize(offer.size)} is over the limit of ${formatSize(maxSize)}.`)
  }
  const leftovers = await findLeftovers(root)
  const tasks: Task[] = []
  for (const [index, entry] of offer.entries.entries()) {
    const path = joinPath(folder, entry.path)
    const { location, stats } = await locate(root, path)
    if (stats && stats.isDirectory() !== entry.folder) {
      throw new XttpsError('ALREADY_EXISTS', `"${path}" exists as a ${entry.folder ? 'file' : 'folder'}. Rename one.`)
    }
    const twin = stats?.isFile() && stats.size === entry.size ? location : undefined
    if (stats?.isFile() && !twin && !replace) throw alreadyThere(path)
    const key = partialKey(sender, path, entry.size, entry.modified)
    tasks.push({ index, entry, path, key, twin, leftover: leftovers.get(key) })
  }
  return tasks
}

/** The bytes that each running transfer of this process has yet to write. */
const claims = new Set<Claim>()

export interface Claim {
  bytes: number
  release(): void
}

/** Refuses what would not fit beside the transfers that are already running. */
export async function claimSpace(tasks: Task[], { root, replace }: Destination): Promise<Claim> {
  const written = tasks.filter(({ twin }) => replace || !twin)
  const bytes = written.reduce((sum, { entry, leftover }) => sum + Math.max(0, entry.size - (leftover?.size ?? 0)), 0)
  const { bavail, bsize } = await statfs(root)
  const free = [...claims].reduce((rest, claim) => Math.max(0, rest - Math.max(0, claim.bytes)), bavail * bsize)
  if (bytes > free) {
    throw new XttpsError('LIMIT_EXCEEDED', `${formatSize(bytes)} does not fit in ${formatSize(free)} of free space.`)
  }
  const claim: Claim = { bytes, release: () => void claims.delete(claim) }
  claims.add(claim)
  return claim
}
