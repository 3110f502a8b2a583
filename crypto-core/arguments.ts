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

/** The one form in which an option is refused. The value is never shown, since it may be a secret in the wrong place. */
export function checkOption(name: string, holds: boolean, expected: string): asserts holds {
  if (!holds) throw new XttpsError('INVALID_ARGUMENT', `${name} must be ${expected}.`)
}

export function checkRange(name: string, value: number, min: number, max: number): number {
  if (Number.isInteger(value) && value >= min && value <= max) return value
  const given = typeof value === 'number' ? value : `a ${typeof value}`
  throw new XttpsError('INVALID_ARGUMENT', `${name} must be a whole number from ${min} to ${max}, not ${given}.`)
}

/** For an option that names one of a fixed set. */
export function checkChoice<Name>(option: string, list: readonly Name[], name: Name): Name {
  if (list.includes(name)) return name
  throw new XttpsError('INVALID_ARGUMENT', `${option} must be one of ${list.join(', ')}, not ${JSON.stringify(name)}.`)
}

/** For an option that lists some of a fixed set. Where it is absent, it lists them all. */
export function checkChoices<Name>(option: string, list: readonly Name[], names?: readonly Name[]): readonly Name[] {
  if (names === undefined) return list
  checkOption(option, Array.isArray(names) && names.length > 0, `a list of at least one of ${list.join(', ')}`)
  return names.map((name) => checkChoice(option, list, name))
}

/** For an algorithm or a format, which a later release may know. */
export function requireKnown(name: string, value: string, known: readonly string[]): void {
  if (!known.includes(value)) {
    throw new XttpsError('UNSUPPORTED', `The ${name} is not known. Use one of: ${known.join(', ')}.`)
  }
}

/** A promise, a Map or a list shows no names, and would pass for `{}`. Objects of other realms count too. */
function isRecord(value: unknown): boolean {
  const kind = Object.prototype.toString.call(value)
  if (kind === '[object Object]' || kind === '[object Module]') return true
  // A class of the user's may have a tag of its own.
  if (typeof value !== 'object' || value === null || Symbol.iterator in value || 'then' in value) return false
  return Object.keys(value).length > 0
}

/** Refuses an option that does not exist: a mistyped security setting must not be ignored. */
export function checkNames(what: string, options: object, known: readonly string[]): void {
  // The value is not shown, since it may be a password in the wrong place.
  if (!isRecord(options)) {
    const hint = options instanceof Promise ? ' This is a promise: await it first.' : ''
    throw new XttpsError('INVALID_ARGUMENT', `${what} takes its options as an object: { ${known.join(', ')} }.${hint}`)
  }
  for (const name of Object.keys(options)) {
    if (known.includes(name)) continue
    throw new XttpsError(
      'INVALID_ARGUMENT',
      `${what} has no option ${JSON.stringify(name)}. It takes: ${known.join(', ')}.`,
    )
  }
}
