// Vaults on disk.
import { createReadStream, lstatSync, readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import type { Bytes } from '../../crypto-core/bytes.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { release } from '../../crypto-core/release.ts'
import { fileError } from '../../xssl/files/read.ts'
import { type StagedFile, stageFile } from '../../xssl/files/write.ts'
import { type Lock, readHeader } from './header.ts'
import { Source } from './source.ts'
import { contentLength } from './stream.ts'

/** What a vault shows without its key. None of it is authenticated. */
export interface VaultSummary {
  path: string
  /** `unreadable` is a vault whose header is cut short, or is from a newer release. */
  protection: Lock['kind'] | 'unreadable'
  recipients: number | null
  /** Of the content, in bytes. Null if the file's size shows that it is not whole. */
  size: number | null
  modified: string
}

const READ_LENGTH = 1024 * 1024
const HEADER_READ_LENGTH = 4096
const ENDING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

export function reading<T>(path: string, action: () => T): T {
  try {
    return action()
  } catch (error) {
    throw fileError('read', path, error)
  }
}

export async function* readChunks(path: string, highWaterMark = READ_LENGTH): AsyncGenerator<Uint8Array> {
  try {
    yield* createReadStream(path, { highWaterMark })
  } catch (error) {
    throw fileError('read', path, error)
  }
}

/** Uses up the chunks in a file that appears only once all have come. An error or a signal leaves nothing behind. */
export async function writeWhole(
  path: string,
  chunks: AsyncIterable<Bytes>,
  options: { secret: boolean; overwrite: boolean | undefined },
): Promise<void> {
  let staged: StagedFile | undefined
  function cleanUp(): void {
    for (const signal of ENDING_SIGNALS) process.off(signal, endBy)
    staged?.discard()
  }
  function endBy(signal: NodeJS.Signals): void {
    cleanUp()
    process.kill(process.pid, signal)
  }
  for (const signal of ENDING_SIGNALS) process.on(signal, endBy)
  try {
    staged = stageFile(path, options)
    for await (const chunk of chunks) {
      staged.write(chunk)
      release(chunk)
    }
    staged.commit(options)
  } finally {
    cleanUp()
  }
}

/** Describes a vault, or gives undefined for anything else. Content decides, and not the name. */
export async function summarize(path: string): Promise<VaultSummary | undefined> {
  const stats = reading(path, () => statSync(path))
  if (!stats.isFile()) return undefined
  const modified = stats.mtime.toISOString().replace(/\.\d+/, '')
  const source = new Source(readChunks(path, HEADER_READ_LENGTH))
  try {
    const { lock } = await readHeader(source)
    const recipients = lock.kind === 'recipients' ? lock.sealedKeys.length : null
    return { path, protection: lock.kind, recipients, size: contentLength(lock, stats.size) ?? null, modified }
  } catch (error) {
    if (!(error instanceof XttpsError) || error.code === 'FILE_ERROR') throw error
    if (error.code === 'WRONG_FILE_KIND') return undefined
    return { path, protection: 'unreadable', recipients: null, size: null, modified }
  } finally {
    await source.close()
  }
}

/** The vaults directly in a directory, by name. A file that cannot be read is reported, and does not end the list. */
export async function summarizeDirectory(path: string, onError: (error: Error) => void): Promise<VaultSummary[]> {
  const summaries: VaultSummary[] = []
  for (const name of reading(path, () => readdirSync(path)).sort()) {
    const summary = await summarize(join(path, name)).catch(onError)
    if (summary) summaries.push(summary)
  }
  return summaries
}

export function isLink(path: string): boolean {
  return reading(path, () => lstatSync(path)).isSymbolicLink()
}
