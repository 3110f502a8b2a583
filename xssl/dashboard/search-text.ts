// What a search box means, on every page.
import { plainHex } from '../certificate/names.ts'

const MAX_SEARCH = 200
/** Fewer digits with a separator among them are more likely a name, such as `db-01`. */
const MIN_SEPARATED_DIGITS = 6
/** The combining accents of the Latin, Greek and Cyrillic scripts, as a range for a character class. */
export const ACCENTS = '\u0300-\u036f'
const ACCENT = /* @__PURE__ */ new RegExp(`[${ACCENTS}]`, 'g')

export interface SearchText {
  typed: string
  folded: string
  /** Set where the text could be the start of a serial or a fingerprint. */
  digits: string | undefined
}

export interface Searchable {
  names: readonly string[]
  roles?: readonly string[] | undefined
  metadata?: object | undefined
  /** Serials and fingerprints. */
  numbers?: readonly string[] | undefined
}

/** Without case and accents. Turkish has an i without a dot, and Greek a second sigma for the end of a word. */
export function fold(text: string): string {
  if (/^[ -~]*$/.test(text)) return text.toLowerCase()
  const plain = text.toLowerCase().normalize('NFD').replace(ACCENT, '').normalize('NFC')
  return plain.replaceAll('ı', 'i').replaceAll('ς', 'σ')
}

export function searchIn(query: URLSearchParams): SearchText {
  const typed = (query.get('q') ?? '').trim().slice(0, MAX_SEARCH).normalize('NFC')
  const digits = plainHex(typed)
  const isNumber = digits && (digits.length === typed.length || digits.length >= MIN_SEPARATED_DIGITS)
  return { typed, folded: fold(typed), digits: isNumber ? digits : undefined }
}

/** Each value at any depth, as `key=value` with the key that is nearest to it. */
function pairsIn(value: unknown, key: string): string[] {
  if (Array.isArray(value)) return value.flatMap((each) => pairsIn(each, key))
  if (typeof value !== 'object' || value === null) return [`${key}=${value}`]
  return Object.entries(value).flatMap(([name, each]) => pairsIn(each, name))
}

/** `team: ops` and `team=ops` are one pair. */
function asPair(text: string): string {
  return text.replace(/ *[:=] */g, '=')
}

export function isMatch({ folded, digits }: SearchText, { names, roles = [], metadata, numbers }: Searchable): boolean {
  const mentions = (text: string): boolean => fold(text).includes(folded)
  if (folded === '' || names.some(mentions) || roles.some(mentions)) return true
  if (digits && numbers?.some((number) => number.startsWith(digits))) return true
  const pairs = metadata ? pairsIn(metadata, '') : []
  // The pages show metadata as JSON, so that is what gets copied.
  if (metadata && mentions(JSON.stringify(metadata))) return true
  if (pairs.some((pair) => mentions(pair.slice(pair.indexOf('=') + 1)))) return true
  const wanted = asPair(folded)
  const claims = [...pairs, ...roles.map((role) => `role=${role}`)]
  return wanted.includes('=') && claims.some((claim) => asPair(fold(claim)).startsWith(wanted))
}
