// JSON of many megabytes, read and written a short step at a time.
import { type Bytes, equalBytes, utf8 } from '../../crypto-core/bytes.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { batchesOf, type Steps } from '../runtime/steps.ts'
import { checkSize, JSON_LIMITS, parseJson } from './parse.ts'

const STEP_BYTES = 32 * 1024
const [QUOTE, COMMA, BACKSLASH] = [0x22, 0x2c, 0x5c]
const [OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = [0x5b, 0x5d, 0x7b, 0x7d]
const SPACES = [0x20, 0x09, 0x0a, 0x0d]

function irregular(): XttpsError {
  return new XttpsError('MALFORMED', 'The JSON cannot be read in steps.')
}

/**
 * Looks at one step's bytes, from the start of a member. `end` is the container's closing bracket or else its last comma.
 * Where there is neither, the member is long, and `opening` is where its own members start.
 */
function scan(
  bytes: Uint8Array,
  start: number,
  step: number,
): { end: number | undefined; opening: number | undefined } {
  let end: number | undefined
  let opening: number | undefined
  let [depth, inString] = [0, false]
  for (let at = start, limit = Math.min(bytes.length, start + step); at < limit; at++) {
    const byte = bytes[at]
    if (byte === QUOTE) inString = !inString
    else if (inString) at += byte === BACKSLASH ? 1 : 0
    else if (byte === COMMA && depth === 0) end = at
    else if ((byte === OPEN_ARRAY || byte === OPEN_OBJECT) && depth++ === 0) opening ??= at
    else if ((byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) && depth-- === 0) return { end: at, opening }
  }
  return { end, opening }
}

function afterSpaces(bytes: Uint8Array, start: number): number {
  let at = start
  while (SPACES.includes(bytes[at] as number)) at++
  return at
}

/** Reads the array or object that opens at `start`. It only finds the places to cut: `parseJson` judges every piece. */
function* container(bytes: Uint8Array, start: number, maxDepth: number, step: number): Steps<[unknown, number]> {
  const isArray = bytes[start] === OPEN_ARRAY
  const [open, close] = isArray ? ['[', ']'] : ['{', '}']
  const decoder = new TextDecoder('utf-8', { fatal: true, ignoreBOM: true })
  const members: unknown[] = []
  for (let at = start; ; yield) {
    const { end, opening } = scan(bytes, at + 1, step)
    const cut = end ?? opening
    if (cut === undefined) throw irregular()
    // A long member is parsed with an empty array in place of its value.
    const text = open + decoder.decode(bytes.subarray(at + 1, cut)) + (end === undefined ? '[]' : '') + close
    const piece = parseJson(text, { maxDepth }) as object
    const found: unknown[] = isArray ? (piece as unknown[]) : Object.entries(piece)
    if (found.length === 0) throw irregular()
    at = cut
    if (end === undefined) {
      const [value, after] = yield* container(bytes, cut, maxDepth - 1, step)
      found[0] = isArray ? value : [Object.keys(piece)[0], value]
      at = after
    }
    for (const member of found) members.push(member)
    if (bytes[at] === COMMA) continue
    const value = isArray ? members : Object.fromEntries(members as [string, unknown][])
    const hasTwins = !isArray && Object.keys(value).length !== members.length
    if (bytes[at] !== close.charCodeAt(0) || hasTwins) throw irregular()
    return [value, afterSpaces(bytes, at + 1)]
  }
}

/** Gives what `parseJson` gives. Only a mistake, a long string or another encoding than plain UTF-8 takes one long step. */
export function* parseLargeJson(bytes: Uint8Array, maxBytes: number, step: number = STEP_BYTES): Steps<unknown> {
  checkSize(bytes, maxBytes)
  try {
    if (bytes.length > step && bytes[0] === OPEN_OBJECT) {
      const [value, end] = yield* container(bytes, 0, JSON_LIMITS.maxDepth, step)
      if (end === bytes.length) return value
    }
  } catch {
    // The whole text is needed to name the line and column.
  }
  return parseJson(bytes, { maxBytes })
}

/** The text of a long array, in pieces. */
export function* arrayText<T>(items: readonly T[], shape: (item: T) => unknown): Generator<string> {
  let before = '['
  for (const batch of batchesOf(items)) {
    yield before + JSON.stringify(batch.map(shape)).slice(1, -1)
    before = ','
  }
  yield items.length === 0 ? '[]' : ']'
}

/** Joins the pieces of a text, or gives undefined if they pass `maxBytes`. */
export function* joinText(pieces: Iterable<string | Uint8Array>, maxBytes: number): Steps<Bytes | undefined> {
  const parts: Uint8Array[] = []
  let length = 0
  for (const piece of pieces) {
    const part = typeof piece === 'string' ? utf8(piece) : piece
    parts.push(part)
    length += part.length
    if (length > maxBytes) return undefined
    yield
  }
  const bytes = new Uint8Array(length)
  for (const part of parts.reverse()) {
    length -= part.length
    bytes.set(part, length)
    yield
  }
  return bytes
}

export function* isSameText(a: Uint8Array, b: Uint8Array | undefined): Steps<boolean> {
  if (a.length !== b?.length) return false
  for (let at = 0; at < a.length; at += STEP_BYTES) {
    if (!equalBytes(a.subarray(at, at + STEP_BYTES), b.subarray(at, at + STEP_BYTES))) return false
    yield
  }
  return true
}
