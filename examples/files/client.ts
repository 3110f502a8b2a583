import { posix } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { XttpsError } from 'xttps'
import { codeOf, describe, note, say } from '../kit/cli.ts'
import { count, flag, list, object, text } from '../kit/shape.ts'
import { readJson } from '../kit/wire.ts'
import { clearProgress, progress } from './progress.ts'
import { chooseFiles, downloadFolder, type Remote, type RemoteOptions, withRemote } from './remote.ts'
import { formatSize } from './sizes.ts'
import type { Offer } from './transfer/plan.ts'
import { type Conversation, converse, MAX_ENTRIES } from './transfer/protocol.ts'
import { receiveFiles } from './transfer/receiver.ts'
import { sendFiles } from './transfer/sender.ts'

interface TransferOptions extends RemoteOptions {
  to?: string
  force?: boolean
  set?: string[]
  retries: number
}

const listing = list(object({ name: text(255), folder: flag, size: count, modified: text(32) }), MAX_ENTRIES)
const MAX_LISTING_BYTES = 64 * 2 ** 20
const INTERRUPTIONS = [
  'CONNECTION_FAILED',
  'SESSION_CLOSED',
  'SESSION_EXPIRED',
  'SESSION_LOST',
  'TIMEOUT',
  'OVERLOADED',
]

/** People write "/docs/" and "." for the server's `docs` and its root. Judging the rest is the server's job. */
function remotePath(typed = ''): string {
  return typed
    .split('/')
    .filter((name) => name !== '' && name !== '.')
    .join('/')
}

export function ls(path: string | undefined, options: RemoteOptions & { json?: boolean }): Promise<void> {
  return withRemote(options, async ({ client, url }) => {
    const response = await client.fetch(`${url}/ls?${new URLSearchParams({ path: remotePath(path) })}`)
    const items = await readJson(response, listing, MAX_LISTING_BYTES)
    if (options.json) return console.log(JSON.stringify(items).replace(/[^ -~]/g, escapeUnit))
    for (const { name, folder, size, modified } of items) {
      say(`${(folder ? '-' : formatSize(size)).padStart(10)}  ${modified.slice(0, 16)}Z  ${name}${folder ? '/' : ''}`)
    }
  })
}

function escapeUnit(unit: string): string {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`
}

export async function push(paths: string[], options: TransferOptions): Promise<void> {
  const selection = await chooseFiles(paths, options.set)
  const query = new URLSearchParams({ to: remotePath(options.to), force: String(options.force === true) })
  await withRemote(options, (remote) =>
    withRetries(remote, `/push?${query}`, options.retries, (talk) => sendFiles(talk, selection, progress())),
  )
}

export async function pull(typed: string[], options: TransferOptions): Promise<void> {
  const paths = typed.map(remotePath)
  const query = new URLSearchParams(paths.map((path) => ['path', path]))
  const asked = paths.map((path) => posix.basename(path))

  // Otherwise a server that was asked for notes.txt could add .bashrc.
  function approve({ entries, skipped }: Offer): void {
    const extra = asked.includes('') ? undefined : entries.find(({ path }) => !asked.includes(path.split('/')[0] ?? ''))
    if (extra)
      throw new XttpsError('PROTOCOL_VIOLATION', `The server offered "${extra.path}", which was not asked for.`)
    if (skipped > 0) note(`The server skips ${skipped} links, special files or names that cannot travel.`)
  }

  await withRemote(options, async (remote) => {
    const receiving = { root: await downloadFolder(options.to), replace: options.force, approve, observer: progress() }
    await withRetries(remote, `/pull?${query}`, options.retries, (talk) => receiveFiles(talk, receiving))
  })
}

/** A transfer that has begun is taken up again when the server comes back. */
async function withRetries(
  { client, url }: Remote,
  route: string,
  retries: number,
  work: (talk: Conversation) => Promise<void>,
): Promise<void> {
  let begun = false
  for (let attempt = 1; ; attempt++) {
    try {
      const channel = await client.channel(url + route).catch(explainRefusal)
      begun = true
      return await converse(channel, work)
    } catch (error) {
      if (!begun || attempt > retries || !INTERRUPTIONS.includes(codeOf(error) ?? '')) throw error
      clearProgress()
      note(`${describe(error)} Trying again, ${attempt} of ${retries}.`)
      await sleep(Math.min(250 * 2 ** attempt, 10_000))
    }
  }
}

function explainRefusal(error: unknown): never {
  if (codeOf(error) !== 'PEER_FORBIDDEN') throw error
  throw new XttpsError('PEER_FORBIDDEN', 'Your certificate has no role that this server allows to do that.')
}
