import { XttpsError } from '../../crypto-core/error.ts'
import { withheld } from './secrets.ts'

/** JSON and PEM open with ASCII, so a zero in the first two bytes gives UTF-16 away even without a byte-order mark. */
export function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le'
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be'
  return 'utf-8'
}

/**
 * The text of a file saved as UTF-8 or UTF-16, without its byte-order mark.
 *
 * @example
 * decodeText(new Uint8Array([0xff, 0xfe, 0x61, 0x00])) // 'a'
 */
export function decodeText(input: Uint8Array | string): string {
  if (typeof input === 'string') return input.replace(/^\uFEFF+/, '')
  try {
    return decodeText(new TextDecoder(encodingOf(input), { fatal: true }).decode(input))
  } catch {
    throw new XttpsError('MALFORMED', 'The text is neither UTF-8 nor UTF-16. Save it as UTF-8.')
  }
}

/**
 * Text that is safe in a message or on a terminal: control, invisible and direction-changing characters are escaped.
 *
 * @example
 * printable('a\nb') // 'a\\u000ab'
 */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Cs}\u2028\u2029]/gu, (character) => {
    const hex = (character.codePointAt(0) ?? 0).toString(16)
    return hex.length > 4 ? `\\u{${hex}}` : `\\u${hex.padStart(4, '0')}`
  })
}

/** Someone else's text as it appears inside an error message: printable, quoted, short, and never a secret. */
export function quote(text: string): string {
  const whole = withheld(String(text))
  const shown = whole.length > 100 ? `${whole.slice(0, 100)}…` : whole
  return `"${/^[ -~]*$/.test(shown) ? shown : printable(shown)}"`
}

/** Whether the text holds half a surrogate pair, which has no UTF-8 form. */
export function hasLoneSurrogate(text: string): boolean {
  return /[\uD800-\uDFFF]/u.test(text)
}
