import { type Bytes, concat, fromUtf8, utf8 } from '../../crypto-core/bytes.ts'
import { digest } from '../../crypto-core/digest.ts'
import { fromBase64Url, fromHex, toBase64Url, toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { randomBytes } from '../../crypto-core/random.ts'
import { keyFromSeed, type PrivateKey } from '../../crypto-core/signature.ts'
import { normalizeServiceUrl } from '../certificate/issuing.ts'
import { decodeText } from '../json/text.ts'

const PREFIX = 'xssl1'
const SECRET_BYTES = 32
export const MAX_TOKEN_LENGTH = 8192

/** What an operator hands to a machine, over a channel that both trust. The secret never crosses the network. */
export interface Token {
  readonly url: string
  /** The identity hashes of the roots to trust, newest first. There are two during a rotation. */
  readonly roots: readonly string[]
  readonly secret: Bytes
}

export function newToken(url: string, roots: readonly string[]): Token {
  return { url, roots, secret: randomBytes(SECRET_BYTES) }
}

export function formatToken({ url, roots, secret }: Token): string {
  return [PREFIX, ...[secret, fromHex(roots.join('')), utf8(url)].map((part) => toBase64Url(part))].join('.')
}

/** Reads a token as it was pasted or saved: with a BOM, in quotes, or broken over lines. Errors never show it. */
export function parseToken(input: string | Uint8Array): Token {
  try {
    if (input.length > 2 * MAX_TOKEN_LENGTH) throw new RangeError('too long')
    const text = decodeText(input).replace(/[\s"']/g, '')
    const [, secret = '', pins = '', url = ''] = /^xssl1\.([\w-]{43})\.([\w-]+)\.([\w-]+)$/.exec(text) ?? []
    const roots = toHex(fromBase64Url(pins)).match(/.{1,64}/g) ?? []
    if (text.length > MAX_TOKEN_LENGTH || roots.at(-1)?.length !== 64) throw new RangeError('wrong form')
    return { url: normalizeServiceUrl(fromUtf8(fromBase64Url(url))), roots, secret: fromBase64Url(secret) }
  } catch {
    throw new XttpsError('TOKEN_INVALID', `This is not a whole enrolment token. Copy all of it, from "${PREFIX}." on.`)
  }
}

/**
 * The token's public name, which is the serial of the one certificate that it can become, and the key that proves
 * having it. Both depend on the pinned roots, so a token with altered pins is no token.
 */
export function tokenKeys({ secret, roots }: Token): { serial: string; key: PrivateKey } {
  const derived = digest('sha3-512', concat(secret, fromHex(roots.join(''))), { context: 'XSSL:enroll:token' })
  return { serial: toHex(derived.subarray(0, 16)), key: keyFromSeed('ed25519', derived.subarray(32)) }
}
