import { XttpsError } from './error.ts'

/** Bytes that web APIs accept as they are. Results have this type; inputs may be any `Uint8Array`. */
export type Bytes = Uint8Array<ArrayBuffer>

const encoder = /* @__PURE__ */ new TextEncoder()
const decoder = /* @__PURE__ */ new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })

/** A copy of the parts, end to end. */
export function concat(...parts: readonly Uint8Array[]): Bytes {
  return concatAll(parts)
}

/** The same for a list, which may be longer than a call takes arguments. */
export function concatAll(parts: readonly Uint8Array[]): Bytes {
  let length = 0
  for (const part of parts) length += part.length
  const joined = new Uint8Array(length)
  let offset = 0
  for (const part of parts) {
    joined.set(part, offset)
    offset += part.length
  }
  return joined
}

export function utf8(text: string): Bytes {
  return encoder.encode(text)
}

/** Decodes UTF-8 exactly: a byte order mark is kept, and an invalid sequence is `MALFORMED`. */
export function fromUtf8(bytes: Uint8Array): string {
  try {
    return decoder.decode(bytes)
  } catch {
    throw new XttpsError('MALFORMED', 'The text is not valid UTF-8.')
  }
}

/**
 * Compares in a time that depends on the lengths only.
 *
 * @example
 * if (!equalBytes(expectedMac, receivedMac)) throw new Error('forged')
 */
export function equalBytes(a: Uint8Array, b: Uint8Array): boolean {
  if (a.length !== b.length) return false
  let difference = 0
  for (let i = 0; i < a.length; i++) difference |= (a[i] as number) ^ (b[i] as number)
  return difference === 0
}

/** The same memory as a plain Uint8Array. A Buffer's `slice` and `toJSON` would surprise portable code. */
export function plainView(view: ArrayBufferView): Bytes {
  return new Uint8Array(view.buffer as ArrayBuffer, view.byteOffset, view.byteLength)
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength)
}
