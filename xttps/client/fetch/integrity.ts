import { toBase64Url } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { type Chunks, peek, pulledBytes } from '../../platform/chunks.ts'
import { tooLarge } from './decode.ts'

/** What the `integrity` option asks for: any of these digests, all of the strongest algorithm that it names. */
export interface Integrity {
  bits: number
  digests: string[]
}

/** Where `fetch` would skip the check for want of a known algorithm, this refuses before anything is sent. */
export function parseIntegrity(metadata: string): Integrity {
  const entries = [...metadata.matchAll(/(?:^|\s)sha(256|384|512)-([\w+/-]*)/gi)]
  if (entries.length === 0) {
    throw new XttpsError('INVALID_ARGUMENT', '`integrity` must be sha256-, sha384- or sha512- and a base64 digest.')
  }
  if (!globalThis.crypto.subtle) throw new XttpsError('UNSUPPORTED', '`integrity` needs a secure context.')
  const bits = entries.reduce((most, [, size]) => Math.max(most, Number(size)), 0)
  const strongest = entries.filter(([, size]) => Number(size) === bits)
  return { bits, digests: strongest.map(([, , text = '']) => text.replaceAll('+', '-').replaceAll('/', '_')) }
}

/** Holds the whole body back until its digest is known to be right. */
export async function checkIntegrity(body: Chunks, { bits, digests }: Integrity, limit: number): Promise<Chunks> {
  const { start, whole } = await peek(body, limit)
  if (whole) {
    whole.cancel().catch(ignore)
    throw tooLarge(limit)
  }
  const digest = await crypto.subtle.digest(`SHA-${bits}`, start as BufferSource)
  if (!digests.includes(toBase64Url(new Uint8Array(digest)))) {
    const message = 'The response body does not have the digest that `integrity` states.'
    throw new XttpsError('INTEGRITY_MISMATCH', message, { mayHaveExecuted: true })
  }
  const unread = start.length > 0 ? [start] : []
  return pulledBytes(async () => unread.pop(), ignore)
}
