import { platform } from '#platform'
import { XttpsError } from '../../../crypto-core/error.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { amend, asError } from '../../../xssl/runtime/errors.ts'
import { type Chunks, peek, pulled, pulledBytes } from '../../platform/chunks.ts'
import type { Decoder } from '../../platform/decoders.ts'
import { cancelWhenCollected } from '../../platform/web-objects.ts'
import type { Inbox } from '../../transport/body/inbox.ts'

const MAX_CODINGS = 5
const ZLIB_METHOD = 8

type Reader = ReadableStreamDefaultReader<Uint8Array>

export function tooLarge(limit: number): XttpsError {
  const message = `The response body expands to more than ${limit} bytes. If that is right, raise limits.decompressedBytes.`
  return new XttpsError('LIMIT_EXCEEDED', message, { mayHaveExecuted: true })
}

async function open(encoded: Chunks, coding: string): Promise<Reader | undefined> {
  const { start, whole } = await peek(encoded, 0)
  if (!whole) return undefined
  // Some servers leave zlib's header out of "deflate", and `fetch` accepts that.
  const raw = coding === 'deflate' && ((start[0] as number) & 15) !== ZLIB_METHOD
  const decoder = platform.decoders(raw ? 'deflate-raw' : coding) as Decoder
  return (await decoder(whole)).getReader()
}

/** Removes one coding. The limit applies to each, since a small final body could hide a huge one in between. */
function decodeLayer(encoded: Chunks, coding: string, limit: number): Chunks {
  let opening: Promise<Reader | undefined> | undefined
  let size = 0
  const stop = (): void => void opening?.then((reader) => reader?.cancel()).catch(ignore)
  return pulled(async () => {
    opening ??= open(encoded, coding)
    const chunk = (await (await opening)?.read())?.value
    size += chunk?.length ?? 0
    if (size <= limit) return chunk
    stop()
    throw tooLarge(limit)
  }, stop)
}

/** The body without its `Content-Encoding`. As with `fetch`, one with an unknown coding is left as it came. */
export function decodeBody(inbox: Inbox, encoding: string, limit: number): Inbox | Chunks {
  const codings = encoding.split(',').map((name) => name.trim().toLowerCase().replace('x-gzip', 'gzip'))
  if (codings.length > MAX_CODINGS) {
    const message = `The response has more than ${MAX_CODINGS} content codings.`
    throw new XttpsError('LIMIT_EXCEEDED', message, { mayHaveExecuted: true })
  }
  if (!codings.every((coding) => platform.decoders(coding))) return inbox

  // A failure of the body itself, such as the caller's abort, must reach the reader as it is.
  let broken: { reason: unknown } | undefined
  const read = (): Promise<Uint8Array | undefined> =>
    inbox.read().catch((reason) => {
      broken = { reason }
      throw reason
    })
  const decoded = codings
    .reduceRight((body, coding) => decodeLayer(body, coding, limit), pulled(read, ignore))
    .getReader()
  const release = (): void => {
    decoded.cancel().catch(ignore)
    inbox.cancel()
  }
  const next = async (): Promise<Uint8Array | undefined> => {
    try {
      const { value } = await decoded.read()
      if (!value) release()
      // A decoder may cut several chunks from one buffer.
      return value && value.length < value.buffer.byteLength ? new Uint8Array(value) : value
    } catch (cause) {
      const error = asError(cause, 'MALFORMED', 'The response body does not match its Content-Encoding')
      const reason = broken ? broken.reason : amend(error, { mayHaveExecuted: true })
      release()
      throw reason
    }
  }
  cancelWhenCollected(next, inbox)
  return pulledBytes(next, release)
}
