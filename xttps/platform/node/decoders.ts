// Node's own DecompressionStream lacks Brotli, and queues thousands of chunks ahead of a slow reader.
import { pipeline, Readable } from 'node:stream'
import type { ReadableStream as NodeReadableStream } from 'node:stream/web'
import { ignore } from '../../../xssl/runtime/async.ts'
import { pulled } from '../chunks.ts'
import type { Decoders } from '../decoders.ts'

const ENGINES = {
  gzip: 'createGunzip',
  deflate: 'createInflate',
  'deflate-raw': 'createInflateRaw',
  br: 'createBrotliDecompress',
} as const

export const nodeDecoders: Decoders = (coding) => {
  if (!Object.hasOwn(ENGINES, coding)) return undefined
  return async (encoded) => {
    const zlib = await import('node:zlib')
    const engine = zlib[ENGINES[coding as keyof typeof ENGINES]]()
    const chunks = pipeline(Readable.fromWeb(encoded as NodeReadableStream), engine, ignore)[Symbol.asyncIterator]()
    const next = async (): Promise<Uint8Array | undefined> => {
      const { done, value } = await chunks.next()
      // A copy, since zlib's chunks are views of a buffer that holds uninitialised memory too.
      return done ? undefined : new Uint8Array(value)
    }
    return pulled(next, () => engine.destroy())
  }
}
