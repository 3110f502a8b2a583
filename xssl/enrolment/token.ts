import { type Bytes, concat, fromUtf8, utf8 } from '../../crypto-core/bytes.ts'
import { digest, sha256 } from '../../crypto-core/digest.ts'
import { fromBase64Url, fromHex, toBase64Url, toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { randomBytes } from '../../crypto-core/random.ts'
import { keyFromSeed, type PrivateKey } from '../../crypto-core/signature.ts'
import { normalizeServiceUrl } from '../certificate/issuing.ts'
import { decodeBase64 } from '../json/base64.ts'
import { secretIn } from '../json/secrets.ts'
import { decodeText } from '../json/text.ts'

const PREFIX = 'xssl1'
const SECRET_BYTES = 32
export const MAX_TOKEN_LENGTH = 8192

const START = /xssl1\.[\w-]{43}/g
const PARTS = /xssl1\.([\w-]{43})\.([\w-]+)\.([\w-]+)(.*)/
/** What mail, chat, terminals and shells put within a long word: spaces, invisible characters, quotes and margins. */
const DECORATION = /[\s\p{Cf}"'>|\u2502\\]/gu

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

/** Detects copying mistakes. Forgery is for the authority to detect. */
function checksumOf({ url, roots, secret }: Token): string {
  return toHex(sha256(concat(secret, utf8(`${roots.join('')} ${url}`)))).slice(0, 8)
}

/**
 * The last part is ` URL/CHECKSUM/..`, which readers that know no checksum take for the URL alone. The space says that
 * a checksum must follow, so a token that lost its end cannot pass for one that never had any. More spaces make the
 * length a multiple of three, so that text which follows the token changes none of its bytes.
 */
export function formatToken(token: Token): string {
  const checked = `${token.url}/${checksumOf(token)}/..`
  return plainToken({ ...token, url: ' '.repeat(3 - (checked.length % 3)) + checked })
}

/** The token without a checksum. */
export function plainToken({ url, roots, secret }: Token): string {
  return [PREFIX, ...[secret, fromHex(roots.join('')), utf8(url)].map((part) => toBase64Url(part))].join('.')
}

/**
 * Reads a token as it was pasted or saved: in quotes or a code block, broken over lines, quoted in a mail, among other
 * words. One that is cut or altered is refused, since it would name another host. Errors never show it.
 */
export function parseToken(input: string | Uint8Array): Token {
  const text = bare(input)
  if (new Set(text.match(START)).size > 1) throw invalid('There are several enrolment tokens here. Give one.')
  const token = readToken(text)
  if (token) return token
  if (input?.length === 0) throw invalid('The enrolment token is empty.')
  if (secretIn(text) === 'an OpenID Connect token') {
    throw invalid('This is an OpenID Connect token. Give its file to --oidc-token-file, or use oidcIdentity.')
  }
  throw invalid(
    `This is not a whole enrolment token: it is incomplete or altered. Copy all of it, from "${PREFIX}." on.`,
  )
}

function invalid(message: string): XttpsError {
  return new XttpsError('TOKEN_INVALID', message)
}

function bare(input: string | Uint8Array): string {
  try {
    return input.length > 2 * MAX_TOKEN_LENGTH ? '' : decodeText(input).replace(DECORATION, '')
  } catch (error) {
    if (error instanceof XttpsError && input instanceof Uint8Array) throw invalid(error.message)
    return ''
  }
}

function readToken(text: string): Token | undefined {
  const [, secret = '', pins = '', last = '', after = ''] = PARTS.exec(text) ?? []
  const [, checked, checksum] = /^ +(\S+?)\/([\da-f]{8})\/\.\./.exec(decodeBase64(last)) ?? []
  try {
    const url = checked ?? fromUtf8(fromBase64Url(last))
    const roots = toHex(fromBase64Url(pins)).match(/.{1,64}/g) ?? []
    const token = { url: normalizeServiceUrl(url), roots, secret: fromBase64Url(secret) }
    // Without a checksum, all that shows a cut is a URL that no authority would write, or more after a gap.
    const isWhole = checked ? checksum === checksumOf({ ...token, url }) : url === token.url && !/\w|\.\.|…/.test(after)
    return isWhole && roots.at(-1)?.length === 64 && pins.length + url.length <= MAX_TOKEN_LENGTH ? token : undefined
  } catch {
    return undefined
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
