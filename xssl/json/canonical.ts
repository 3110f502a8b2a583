import { type Bytes, utf8 } from '../../crypto-core/bytes.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { JSON_LIMITS } from './parse.ts'
import { hasLoneSurrogate } from './text.ts'

function serialize(value: unknown, depth: number): string {
  if (value === null || typeof value === 'boolean' || Number.isFinite(value)) return String(value)
  if (typeof value === 'string' && !hasLoneSurrogate(value)) return JSON.stringify(value)
  if (depth >= JSON_LIMITS.maxDepth) {
    throw new XttpsError('LIMIT_EXCEEDED', `The value nests deeper than ${JSON_LIMITS.maxDepth} levels. Flatten it.`)
  }
  if (Array.isArray(value)) return `[${Array.from(value, (item) => serialize(item, depth + 1)).join(',')}]`
  if (Object.prototype.toString.call(value) !== '[object Object]') {
    throw new XttpsError(
      'INVALID_ARGUMENT',
      'A value has no JSON form. Use plain objects, arrays, well-formed strings, finite numbers, booleans and null.',
    )
  }
  const object = value as Record<string, unknown>
  let members = ''
  // The default order compares UTF-16 code units, as RFC 8785 asks.
  for (const name of Object.keys(object).sort()) {
    if (object[name] === undefined) continue
    members += `${members && ','}${serialize(name, depth)}:${serialize(object[name], depth + 1)}`
  }
  return `{${members}}`
}

/**
 * The canonical JSON of a value (RFC 8785), in UTF-8. Members that are `undefined` are left out.
 *
 * @example
 * canonicalize({ b: 1, a: 2 }) // the bytes of '{"a":2,"b":1}'
 */
export function canonicalize(value: unknown): Bytes {
  return utf8(serialize(value, 0))
}

/** A copy that shares nothing with the original and holds only what JSON can, with its members in their order. */
export function copyJson(value: unknown): unknown {
  serialize(value, 0)
  return JSON.parse(JSON.stringify(value))
}

/** Freezes parsed JSON throughout, so that what was checked once stays as it was checked. */
export function deepFreeze<T>(value: T): T {
  if (typeof value !== 'object' || value === null) return value
  for (const member of Object.values(value)) deepFreeze(member)
  return Object.freeze(value)
}
