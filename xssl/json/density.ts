import { XttpsError } from '../../crypto-core/error.ts'

const QUOTE = 0x22
const COMMA = 0x2c
const BRACKET = 0x5b
const BACKSLASH = 0x5c
const BRACE = 0x7b

/** So few values are cheap however they are written. */
const FREE_VALUES = 65_536
const MIN_CHARACTERS_PER_VALUE = 16

/** About how many values a JSON text holds. Strings do not count by what is in them, which others may have chosen. */
export function countValues(text: string): number {
  let values = 0
  let inString = false
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code === QUOTE) inString = !inString
    else if (inString) at += code === BACKSLASH ? 1 : 0
    else if (code === COMMA || code === BRACKET || code === BRACE) values++
  }
  return values
}

/** Megabytes of `{},` would parse into gigabytes before any signature is seen. Our large documents are far sparser. */
export function checkDensity(text: string): void {
  if (countValues(text) > FREE_VALUES + text.length / MIN_CHARACTERS_PER_VALUE) {
    throw new XttpsError('LIMIT_EXCEEDED', 'The input holds more values than a revocation list of its size can.')
  }
}
