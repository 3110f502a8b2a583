// What a request body is made of. Files are read only as they are sent.
import { accessSync, constants, statSync } from 'node:fs'
import { concat } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { fileError } from '../../../xssl/files/read.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import { streamOf } from '../../node/streams.ts'
import { peek } from '../../platform/chunks.ts'
import { readChunks, reading } from '../files.ts'

/** A pipe's content up to this size is sent with its length, which some servers insist on. Past it, it streams. */
export const MAX_HELD_BYTES = 16 * 1024 * 1024
const READ_LENGTH = 256 * 1024

interface Lazy {
  /** Unknown for a pipe, which can be read only once. */
  length: number | undefined
  open(): AsyncIterable<Uint8Array>
}

export type Source = Uint8Array | Lazy

let standardInputTaken = false

function standardInput(): AsyncIterable<Uint8Array> {
  if (standardInputTaken) throw usageError('Standard input can be read only once. Name a file for the other option.')
  standardInputTaken = true
  return process.stdin
}

/** An input that is still open would keep the process from ending. */
export function closeStandardInput(): void {
  if (standardInputTaken) process.stdin.destroy()
}

/** The first `length` bytes, as the request has promised, although the file may grow meanwhile. */
async function* readExactly(path: string, length: number): AsyncGenerator<Uint8Array> {
  let missing = length
  for await (const chunk of readChunks(path, READ_LENGTH, length - 1)) {
    missing -= chunk.length
    yield chunk
  }
  if (missing > 0) throw new XttpsError('FILE_ERROR', `${path} shrank while it was being sent. Send it again.`)
}

/** A file, or `-` for standard input, of which nothing has been read yet. */
export function openSource(path: string): Lazy {
  if (path === '-') {
    const input = standardInput()
    return { length: undefined, open: () => input }
  }
  const stats = reading(path, () => statSync(path))
  if (stats.isDirectory()) throw fileError('read', path, Object.assign(new Error('directory'), { code: 'EISDIR' }))
  reading(path, () => accessSync(path, constants.R_OK))
  // Files under /proc have content, and a size of 0.
  if (!stats.isFile() || stats.size === 0) return { length: undefined, open: () => readChunks(path, READ_LENGTH) }
  return { length: stats.size, open: () => readExactly(path, stats.size) }
}

/** The same, with a length wherever holding `MAX_HELD_BYTES` can give one. */
export async function measureSource(path: string): Promise<Source> {
  const source = openSource(path)
  if (source.length !== undefined) return source
  const { start, whole } = await peek(streamOf(source.open()), MAX_HELD_BYTES)
  return whole ? { length: undefined, open: () => whole } : start
}

/** All of a file that must be rewritten before it is sent. */
export async function readSource(path: string): Promise<Uint8Array> {
  const { start, whole } = await peek(streamOf(openSource(path).open()), MAX_HELD_BYTES)
  if (!whole) return start
  await whole.cancel()
  const name = path === '-' ? 'Standard input' : path
  const remedy = 'Send it as it is with --data-binary, -F or -T.'
  throw new XttpsError('LIMIT_EXCEEDED', `${name} is larger than ${MAX_HELD_BYTES} bytes. ${remedy}`)
}

export function lengthOf(sources: readonly Source[]): number | undefined {
  const total = sources.reduce((sum, { length }) => sum + (length ?? Number.NaN), 0)
  return Number.isNaN(total) ? undefined : total
}

/** A small body stays bytes, which the client can send again when a session is lost. */
export function bodyOf(sources: readonly Source[], onSent: (count: number) => void): BodyInit {
  const bytes = sources.filter((source) => source instanceof Uint8Array)
  if (bytes.length === sources.length && (lengthOf(bytes) ?? 0) <= READ_LENGTH) return concat(...bytes)
  async function* chunks(): AsyncGenerator<Uint8Array> {
    for (const source of sources) {
      for await (const chunk of source instanceof Uint8Array ? [source] : source.open()) {
        onSent(chunk.length)
        yield chunk
      }
    }
  }
  return streamOf(chunks())
}
