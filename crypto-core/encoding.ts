import type { Bytes } from './bytes.ts'
import { XttpsError } from './error.ts'

/** An RFC 4648 encoding. Decoding is strict, so that bytes have one spelling (hex aside, which has two cases). */
interface Radix {
  name: string
  bits: number
  digits: Bytes
  /** The value of each ASCII character, or -1. */
  values: Int8Array
}

function radix(name: string, alphabet: string): Radix {
  const digits = Uint8Array.from(alphabet, (digit) => digit.charCodeAt(0))
  const values = new Int8Array(128).fill(-1)
  for (const [value, code] of digits.entries()) values[code] = value
  return { name, bits: Math.log2(digits.length), digits, values }
}

const ALPHANUMERIC = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789'
const HEX = /* @__PURE__ */ radix('hex', '0123456789abcdef')
const BASE64 = /* @__PURE__ */ radix('base64', `${ALPHANUMERIC}+/`)
const BASE64URL = /* @__PURE__ */ radix('unpadded base64url', `${ALPHANUMERIC}-_`)
const ascii = /* @__PURE__ */ new TextDecoder()
/** Up to here `String.fromCharCode` beats a `TextDecoder` call. */
const SHORT_TEXT = 256

function encode({ bits, digits }: Radix, bytes: Uint8Array): string {
  const length = Math.ceil((bytes.length * 8) / bits)
  const codes = length <= SHORT_TEXT ? new Array<number>(length) : new Uint8Array(length)
  const mask = digits.length - 1
  let carry = 0
  let held = 0
  let at = 0
  for (let i = 0; i < bytes.length; i++) {
    carry = (carry << 8) | (bytes[i] as number)
    for (held += 8; held >= bits; held -= bits) codes[at++] = digits[(carry >> (held - bits)) & mask] as number
  }
  if (held > 0) codes[at] = digits[(carry << (bits - held)) & mask] as number
  return Array.isArray(codes) ? String.fromCharCode(...codes) : ascii.decode(codes)
}

// The message never quotes the text, which may be a key.
function malformed(name: string, reason: string): XttpsError {
  return new XttpsError('MALFORMED', `The text is not ${name}: ${reason}.`)
}

function decode({ name, bits, values }: Radix, text: string): Bytes {
  const bytes = new Uint8Array(Math.floor((text.length * bits) / 8))
  let carry = 0
  let held = 0
  let at = 0
  for (let i = 0; i < text.length; i++) {
    const value = values[text.charCodeAt(i)] ?? -1
    if (value < 0) throw malformed(name, `character ${i + 1} is outside its alphabet`)
    carry = (carry << bits) | value
    held += bits
    if (held >= 8) {
      held -= 8
      bytes[at++] = carry >> held
    }
  }
  if (held >= bits) throw malformed(name, 'it ends in the middle of a byte')
  if ((carry & ((1 << held) - 1)) !== 0) throw malformed(name, 'its last character is not the canonical one')
  return bytes
}

/**
 * Lower-case hex.
 *
 * @example
 * toHex(Uint8Array.of(1, 255)) // '01ff'
 */
export function toHex(bytes: Uint8Array): string {
  return encode(HEX, bytes)
}

/** Reads hex in either case, without prefix or separators. Throws `MALFORMED`. */
export function fromHex(text: string): Bytes {
  return decode(HEX, text.toLowerCase())
}

/** Standard base64, padded. */
export function toBase64(bytes: Uint8Array): string {
  return encode(BASE64, bytes).padEnd(Math.ceil(bytes.length / 3) * 4, '=')
}

/** Reads exactly what `toBase64` writes. Throws `MALFORMED`. */
export function fromBase64(text: string): Bytes {
  if (text.length % 4 !== 0) throw malformed(BASE64.name, 'its length is not a multiple of four')
  const padding = text.endsWith('==') ? 2 : Number(text.endsWith('='))
  return decode(BASE64, text.slice(0, text.length - padding))
}

/** URL-safe base64, unpadded. */
export function toBase64Url(bytes: Uint8Array): string {
  return encode(BASE64URL, bytes)
}

/** Reads exactly what `toBase64Url` writes. Throws `MALFORMED`. */
export function fromBase64Url(text: string): Bytes {
  return decode(BASE64URL, text)
}
