// Recognises secrets in what people type, so that one given in the wrong place is named and never shown.
import { decodeBase64 } from './base64.ts'

/** No secret in base64 is shorter, and most text is. */
const FEWEST_DIGITS = 24
/** Peers' text comes here too, so only the two ends of a long one are searched. An identity's key is at its end. */
const SEARCHED = 8192

/** People leave a password's characters unescaped, so it may hold any. In most URLs, a number that ends there is a port. */
const IN_ANY_URL = /\w:\/\/[^\s/:"[]*:(?!\d{1,5}(?:[/?#\s]|["']\W))(?:(?!:\/\/).)+?@/
/** A database's URL has no other use for an `@` after a colon. It may have lost a slash, by being taken for a path. */
const IN_DATABASE_URL = /(?:postgres(?:ql)?|rediss?):\/+[^/:]*:(?:(?!", ?").){1,256}@/i
const IN_QUERY = /[?&](?:ssl)?password=[^&]/i

const SIGNS = {
  // PEM, a JSON Web Key, and the first fields of DER without their zeros: PKCS#8, SEC1, PKCS#1 and PBES2.
  'a private key':
    // biome-ignore lint/suspicious/noControlCharactersInRegex: they are the bytes of DER
    /PRIVATE\sKEY--|^(?=.*"kty").*"d"\s*:\s*"[\w-]{32}|\x02\x01\x01?\x30.\x06.(?:\x2b\x65|[\x2a\x60]\x86\x48)|\x30.{1,2}\x02\x01\x01\x04[\x20\x30\x42]|\x30\x82..\x02\x01\x02\x82|\x2a\x86\x48\x86\xf7\x0d\x01\x05\x0d/s,
  'an enrolment token': /xssl1\.[\w-]{16}/,
  'an OpenID Connect token': /(?<![\w-])eyJ[\w-]{8,}\.eyJ/,
  'a URL with a password': {
    test: (text: string): boolean => [IN_ANY_URL, IN_DATABASE_URL, IN_QUERY].some((form) => form.test(text)),
  },
  // In a PKCS#11 URI, or in a signer's command that was given for its file.
  'a PIN': /[:;?&]pin-value=|\s--(?:so-)?pin[ =]\w|"--pin",/,
} as const

export type SecretKind = keyof typeof SIGNS

/**
 * The kind of secret that the text holds, as it is, percent-encoded, in base64 or in hex.
 *
 * @example
 * secretIn('postgres://ca:hunter2@db/ca') // 'a URL with a password'
 */
export function secretIn(whole: string): SecretKind | undefined {
  const text = whole.length > 2 * SEARCHED ? whole.slice(0, SEARCHED) + whole.slice(-SEARCHED) : whole
  const decoded = fromBase64(text)
  // Kubernetes encodes a secret, and people give it one that is encoded already.
  const twice = decoded.filter((reading) => /[\w+/-]{48}/.test(reading)).flatMap(fromBase64)
  const readings = [text, ...fromPercent(text), ...decoded, ...twice, ...fromHex(text)]
  return (Object.keys(SIGNS) as SecretKind[]).find((kind) => readings.some((reading) => SIGNS[kind].test(reading)))
}

/** Whatever stands before the base64 shifts it by up to three digits. Without its zeros, UTF-16 reads as ASCII does. */
function fromBase64(text: string): string[] {
  const digits = text.replace(/\\[nr]|[^\w+/-]/g, '')
  const shifts = digits.length < FEWEST_DIGITS ? [] : [0, 1, 2, 3]
  return shifts.map((skipped) => decodeBase64(digits.slice(skipped)).replaceAll('\0', ''))
}

/** Only where a whole URL is encoded: in any other, an escape is how a character avoids its meaning. */
function fromPercent(text: string): string[] {
  const characterOf = (escaped: string): string => String.fromCharCode(Number.parseInt(escaped.slice(1), 16))
  return /%3a%2f/i.test(text) ? [text.replace(/%[\da-f]{2}/gi, characterOf)] : []
}

/** Only runs that are longer than a digest. */
function fromHex(text: string): string[] {
  const byteOf = (pair: string): string => (pair === '00' ? '' : String.fromCharCode(Number.parseInt(pair, 16)))
  return (text.match(/[\da-f]{66,}/gi) ?? []).map((run) => run.slice(run.length % 2).replace(/../g, byteOf))
}

/** The text, unless it holds a secret. */
export function withheld(text: string): string {
  const kind = secretIn(text)
  return kind ? `[${kind}, not shown]` : text
}
