import { ignore } from '../../xssl/runtime/async.ts'
import { type Chunks, pulled } from '../platform/chunks.ts'

/** A web stream that reads no further ahead than its reader. `Readable.toWeb` on Node 20 counts chunks as bytes. */
export function streamOf(source: AsyncIterable<Uint8Array>, cancel?: () => void): Chunks {
  const iterator = source[Symbol.asyncIterator]()
  return pulled(async () => (await iterator.next()).value, cancel ?? (() => void iterator.return?.().catch(ignore)))
}
