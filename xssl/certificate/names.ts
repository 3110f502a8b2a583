import { XttpsError } from '../../crypto-core/error.ts'
import { hasLoneSurrogate, quote } from '../json/text.ts'
import { normalizeIp, readIp } from './address.ts'
import type { Certificate } from './types.ts'

export { normalizeCidr, normalizeIp } from './address.ts'

const LABELS = /^(?:[a-z\d_-]{1,63}\.)*[a-z\d_-]{1,63}$/
/** URLs read a host that ends in a number as an IPv4 address. */
const ENDS_IN_NUMBER = /(?:^|\.)(?:\d+|0x[\da-f]*)$/
const MAX_NAME = 253

/** IDNA by the URL parser. ASCII that it would take for a port, a path or an escape never reaches it. */
function toAscii(name: string): string {
  if (/^[\w.-]*$/.test(name)) return name.toLowerCase()
  if (name.length > 4 * MAX_NAME || /[^\w.\u00a1-\uffff-]/.test(name)) return ''
  try {
    return new URL(`http://${name}`).hostname
  } catch {
    return ''
  }
}

function readDomain(text: string): string | undefined {
  const name = toAscii(text).replace(/\.$/, '')
  return name.length <= MAX_NAME && LABELS.test(name) && !ENDS_IN_NUMBER.test(name) ? name : undefined
}

function notAName(text: string, remedy: string): never {
  const hint = readIp(text) === undefined ? remedy : 'Give it as an IP address instead.'
  throw new XttpsError('INVALID_ARGUMENT', `${quote(text)} is not a DNS name. ${hint}`)
}

/** A domain in lower-case ASCII without a trailing dot, as constraints hold it. */
export function normalizeDomain(text: string): string {
  return readDomain(text.trim()) ?? notAName(text, 'Write a domain like example.test, which covers all names below it.')
}

/** Like `normalizeDomain`, but the leftmost label may be a wildcard. */
export function normalizeDnsName(text: string): string {
  const name = text.trim()
  const wildcard = name.startsWith('*.') ? '*.' : ''
  const domain = readDomain(name.slice(wildcard.length))
  return (
    wildcard + (domain ?? notAName(text, 'Write it like api.example.test or *.example.test, without scheme or port.'))
  )
}

/**
 * The one spelling of a host, whether a DNS name or an IP address.
 *
 * @example
 * normalizeHost('Bücher.Example.') // 'xn--bcher-kva.example'
 * normalizeHost('[0:0::1]') // '::1'
 */
export function normalizeHost(host: string): string {
  const text = host.trim()
  return (
    readIp(text) ?? readDomain(text) ?? notAName(host, 'Give a host name or an IP address, without scheme or port.')
  )
}

/**
 * Whether a certificate names a host. Addresses match only `ip`, names only `dns`, and the subject never.
 *
 * @example
 * namesHost(certificate, 'API.example.test.')
 */
export function namesHost(certificate: Certificate, host: string): boolean {
  const { dns = [], ip = [] } = certificate.extensions
  const address = readIp(host)
  if (address !== undefined) return ip.some((entry) => normalizeIp(entry) === address)
  const name = readDomain(host)
  if (name === undefined) return false
  const wildcard = name.replace(/^[^.]+\./, '*.')
  return dns.map(normalizeDnsName).some((entry) => entry === name || entry === wildcard)
}

/** A subject or role in NFC. */
export function normalizeSubject(text: string): string {
  const subject = typeof text === 'string' ? text.normalize('NFC') : ''
  // biome-ignore lint/suspicious/noControlCharactersInRegex: they are what it refuses
  if (/^[^\0-\x1f\x7f-\x9f]{1,256}$/u.test(subject) && subject.trim() && !hasLoneSurrogate(subject)) return subject
  throw new XttpsError(
    'INVALID_ARGUMENT',
    `${quote(text)} cannot be a subject or role. Use 1 to 256 characters, none of them a control character.`,
  )
}

/** Hexadecimal digits as people type them, without separators and in lower case. Undefined for any other text. */
export function plainHex(text: string): string | undefined {
  const hex = text
    .toLowerCase()
    .replace(/[\s:-]/g, '')
    .replace(/^0x/, '')
  return /^[\da-f]+$/.test(hex) ? hex : undefined
}

function readHex(text: string, digits: number): string | undefined {
  const hex = plainHex(text)
  return hex?.length === digits ? hex : undefined
}

/** A serial as people type it (any case, colons, dashes, spaces, 0x), or undefined if the text is not one. */
export function normalizeSerial(text: string): string | undefined {
  return readHex(text, 32)
}

/** The same for a fingerprint or an identity hash. */
export function normalizeDigest(text: string): string | undefined {
  return readHex(text, 64)
}
