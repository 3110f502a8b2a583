// As much of DER (ITU-T X.690) as key files use: one-byte tags, and definite lengths below 65,536.
import { type Bytes, concat } from '../bytes.ts'
import { fromHex, toHex } from '../encoding.ts'
import { XttpsError } from '../error.ts'

export const INTEGER = 0x02
export const BIT_STRING = 0x03
export const OCTET_STRING = 0x04
export const OID = 0x06
export const SEQUENCE = 0x30

export function element(tag: number, ...content: readonly Uint8Array[]): Bytes {
  const length = content.reduce((sum, part) => sum + part.length, 0)
  const header = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff]
  return concat(Uint8Array.of(tag, ...header), ...content)
}

export function integer(value: number): Bytes {
  const bytes = [value & 0xff]
  for (let rest = value; rest >= 0x80; rest >>>= 8) bytes.unshift((rest >>> 8) & 0xff)
  return element(INTEGER, Uint8Array.from(bytes))
}

/** Object identifiers are handled as the hex of their content. */
export function oid(hex: string): Bytes {
  return element(OID, fromHex(hex))
}

export function damaged(): XttpsError {
  return new XttpsError('MALFORMED', 'The key is damaged, or is not PKCS#8 or SPKI. Restore it, or export it again.')
}

/** Reads a run of elements in order. Whatever is not as expected is `MALFORMED`. */
export class DerReader {
  #rest: Uint8Array

  constructor(bytes: Uint8Array) {
    this.#rest = bytes
  }

  /** The members of the one sequence that `bytes` must be. */
  static of(bytes: Uint8Array): DerReader {
    return new DerReader(new DerReader(bytes).last(SEQUENCE))
  }

  nextIs(tag: number): boolean {
    return this.#rest[0] === tag
  }

  read(tag: number): Uint8Array {
    const [found, first = 0, second = 0, third = 0] = this.#rest
    const start = first < 0x80 ? 2 : first - 0x80 + 2
    const length = first < 0x80 ? first : first === 0x81 ? second : (second << 8) | third
    const minimal = first < 0x80 || (first === 0x81 && length >= 0x80) || (first === 0x82 && length >= 0x100)
    if (found !== tag || !minimal || start + length > this.#rest.length) throw damaged()
    const content = this.#rest.subarray(start, start + length)
    this.#rest = this.#rest.subarray(start + length)
    return content
  }

  /** Reads an element that nothing may follow. */
  last(tag: number): Uint8Array {
    const content = this.read(tag)
    if (this.#rest.length > 0) throw damaged()
    return content
  }

  optional(tag: number): Uint8Array | undefined {
    return this.nextIs(tag) ? this.read(tag) : undefined
  }

  sequence(): DerReader {
    return new DerReader(this.read(SEQUENCE))
  }

  oid(): string {
    return toHex(this.read(OID))
  }

  /** A non-negative integer. Huge ones lose precision, and fail their caller's limit. */
  integer(): number {
    const content = this.read(INTEGER)
    if ((content[0] ?? 0x80) >= 0x80) throw damaged()
    return content.reduce((value, byte) => value * 256 + byte, 0)
  }
}
