import { XttpsError } from '../../crypto-core/error.ts'
import { locateMistake } from './locate.ts'
import { decodeText, hasLoneSurrogate } from './text.ts'

export interface JsonLimits {
  /** 1 MiB by default. */
  maxBytes?: number | undefined
  /** How deep arrays and objects may nest; 32 by default. */
  maxDepth?: number | undefined
}

export const JSON_LIMITS = { maxBytes: 1_048_576, maxDepth: 32 } as const

/** Counts the members written in the text, and bounds its nesting before anything is built from it. */
function countWritten(text: string, maxDepth: number): number {
  let members = 0
  let depth = 0
  let inString = false
  for (let at = 0; at < text.length; at++) {
    const character = text[at]
    if (character === '"') inString = !inString
    else if (inString) at += character === '\\' ? 1 : 0
    else if (character === ':') members++
    else if (character === '}' || character === ']') depth--
    else if ((character === '{' || character === '[') && ++depth > maxDepth) {
      throw new XttpsError('LIMIT_EXCEEDED', `The JSON nests deeper than ${maxDepth} levels. Flatten it.`)
    }
  }
  return members
}

/** Counts the members that survived parsing, and refuses values that have no canonical form. */
function countParsed(value: unknown): number {
  if (typeof value === 'string' ? hasLoneSurrogate(value) : value === Infinity || value === -Infinity) {
    throw new XttpsError('MALFORMED', 'The JSON holds half a surrogate pair or a number out of range. Correct it.')
  }
  if (typeof value !== 'object' || value === null) return 0
  let members = 0
  if (Array.isArray(value)) for (const item of value) members += countParsed(item)
  else for (const name of Object.keys(value)) members += 1 + countParsed(name) + countParsed(Reflect.get(value, name))
  return members
}

/** Refuses an input past its limit of size. A string is measured in code units, which are never more than its bytes. */
export function checkSize(input: Uint8Array | string, maxBytes: number = JSON_LIMITS.maxBytes): void {
  if (input.length > maxBytes) {
    throw new XttpsError(
      'LIMIT_EXCEEDED',
      `The input is larger than ${maxBytes} bytes. Check that it is the right one.`,
    )
  }
}

/**
 * Parses JSON that every other parser reads alike (RFC 7493): no duplicate members, no lone surrogates.
 *
 * @example
 * parseJson('{"a":1,"a":2}') // throws MALFORMED, naming the line and column
 */
export function parseJson(input: Uint8Array | string, limits: JsonLimits = {}): unknown {
  checkSize(input, limits.maxBytes)
  const text = decodeText(input)
  const written = countWritten(text, limits.maxDepth ?? JSON_LIMITS.maxDepth)
  let value: unknown
  try {
    value = JSON.parse(text)
  } catch {
    // The engine's message quotes the text, which may hold a private key.
    throw new XttpsError('MALFORMED', locateMistake(text))
  }
  // A duplicate overwrites its twin, so it shows as a member written but not parsed.
  if (countParsed(value) !== written) throw new XttpsError('MALFORMED', locateMistake(text))
  return value
}
