import { type Context, tag } from '../contexts/index.ts'
import type { Bytes } from './bytes.ts'
import { XttpsError } from './error.ts'

export interface ContextOptions {
  /** What the result is for. Under another context it does not verify. */
  context?: Context | undefined
}

const tags = /* @__PURE__ */ new Map<Context | undefined, Bytes>()

/** The tag of a context. The bytes are shared, so they never leave this layer. */
export function tagOf(context: Context | undefined): Bytes {
  let bytes = tags.get(context)
  if (bytes) return bytes
  try {
    bytes = tag(context)
  } catch (cause) {
    throw new XttpsError('INVALID_ARGUMENT', (cause as Error).message, { cause })
  }
  tags.set(context, bytes)
  return bytes
}

/** Text in place of bytes would be hashed by one backend, refused by the other, and copied as zeros by `concat`. */
export function requireBytes(name: string, value: Uint8Array, length?: number): void {
  if (!ArrayBuffer.isView(value) || value.BYTES_PER_ELEMENT !== 1) {
    throw new XttpsError('INVALID_ARGUMENT', `The ${name} must be a Uint8Array. Encode text with TextEncoder.`)
  }
  if (length !== undefined && value.length !== length) {
    throw new XttpsError('INVALID_ARGUMENT', `The ${name} must be ${length} bytes long, not ${value.length}.`)
  }
}

export function requireInteger(name: string, value: number, min: number, max: number): void {
  if (!Number.isInteger(value) || value < min || value > max) {
    throw new XttpsError('INVALID_ARGUMENT', `The ${name} must be a whole number from ${min} to ${max}.`)
  }
}

export function requireKnown(name: string, value: string, known: readonly string[]): void {
  if (!known.includes(value)) {
    throw new XttpsError('UNSUPPORTED', `The ${name} is not known. Use one of: ${known.join(', ')}.`)
  }
}

/** Refuses an option that does not exist: a mistyped security setting must not be ignored. */
export function checkNames(what: string, options: object, known: readonly string[]): void {
  // The value is not shown, since it may be a password in the wrong place.
  if (typeof options !== 'object' || options === null) {
    throw new XttpsError('INVALID_ARGUMENT', `${what} takes its options as an object: { ${known.join(', ')} }.`)
  }
  for (const name of Object.keys(options)) {
    if (known.includes(name)) continue
    throw new XttpsError('INVALID_ARGUMENT', `${what} has no option "${name}". It takes: ${known.join(', ')}.`)
  }
}
