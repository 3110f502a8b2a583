import type { IncomingMessage } from 'node:http'
import { ignore } from '../../xssl/runtime/async.ts'
import { type Chunks, pulled } from '../platform/chunks.ts'
import { BODILESS_STATUSES } from '../platform/web-objects.ts'

/** A web stream that reads no further ahead than its reader. `Readable.toWeb` on Node 20 counts chunks as bytes. */
export function streamOf(source: AsyncIterable<Uint8Array>, cancel?: () => void): Chunks {
  const iterator = source[Symbol.asyncIterator]()
  return pulled(async () => (await iterator.next()).value, cancel ?? (() => void iterator.return?.().catch(ignore)))
}

/** The body of Node's response as a web stream, or null where HTTP allows it none. */
export function bodyOf(
  method: string,
  answer: IncomingMessage,
  chunks: AsyncIterable<Uint8Array> = answer,
): Chunks | null {
  if (method !== 'HEAD' && !BODILESS_STATUSES.includes(answer.statusCode ?? 0))
    return streamOf(chunks, () => answer.destroy())
  answer.resume()
  return null
}
