// Files of any size, which are read and written a chunk at a time.
import { createReadStream } from 'node:fs'
import type { Bytes } from '../../crypto-core/bytes.ts'
import { release } from '../../crypto-core/release.ts'
import { fileError } from '../../xssl/files/read.ts'
import { type StagedFile, stageFile } from '../../xssl/files/write.ts'

const READ_LENGTH = 1024 * 1024
const ENDING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const

export function reading<T>(path: string, action: () => T): T {
  try {
    return action()
  } catch (error) {
    throw fileError('read', path, error)
  }
}

export async function* readChunks(path: string, highWaterMark = READ_LENGTH, end?: number): AsyncGenerator<Uint8Array> {
  try {
    yield* createReadStream(path, { highWaterMark, end })
  } catch (error) {
    throw fileError('read', path, error)
  }
}

export async function discardChunks(chunks: AsyncIterable<Bytes>): Promise<void> {
  for await (const chunk of chunks) release(chunk)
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
