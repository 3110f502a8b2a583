import { XttpsError } from '../../crypto-core/error.ts'
import { quote } from '../json/text.ts'

/** Decimal without leading zeros only: other programs read 010 as 8, or as 10. */
const IPV4 = /^(?:(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)(?:\.(?!$)|$)){4}$/

/** The one spelling of an IP address, or undefined for other text. An IPv4-mapped address is its IPv4 address. */
export function readIp(text: string): string | undefined {
  if (IPV4.test(text)) return text
  const bare = text.replace(/^\[(.*)\]$/, '$1')
  if (!/^[\da-f]*:[\da-f:.]+$/i.test(bare)) return undefined
  let address: string
  try {
    address = new URL(`http://[${bare}]`).hostname.slice(1, -1)
  } catch {
    return undefined
  }
  if (!/^::ffff:\w+:\w+$/.test(address)) return address
  const groups = address.split(':').slice(-2)
  return groups.flatMap((group) => [Number(`0x${group}`) >> 8, Number(`0x${group}`) & 255]).join('.')
}

/** The one spelling of an IP address. */
export function normalizeIp(text: string): string {
  const address = readIp(text.trim())
  if (address !== undefined) return address
  throw new XttpsError(
    'INVALID_ARGUMENT',
    `${quote(text)} is not an IP address. Write it like 192.0.2.1 or 2001:db8::1.`,
  )
}

/** A normalised address as 32 or 128 binary digits. */
function bitsOf(address: string): string {
  if (!address.includes(':'))
    return address.replace(/(\d+)\.?/g, (_, part) => Number(part).toString(2).padStart(8, '0'))
  const [head = '', tail = ''] = address
    .split('::')
    .map((half) => half.replace(/(\w+):?/g, (_, group) => Number(`0x${group}`).toString(2).padStart(16, '0')))
  return head.padEnd(128 - tail.length, '0') + tail
}

/** The one spelling of a CIDR range. An address alone is a range of one. */
export function normalizeCidr(text: string): string {
  const [, written = '', length] = /^([^/]*)(?:\/(0|[1-9]\d{0,2}))?$/.exec(text.trim()) ?? []
  const address = readIp(written)
  if (address !== undefined) {
    const bits = bitsOf(address)
    const unmapped = written.includes(':') && bits.length === 32 ? 96 : 0
    const prefix = length === undefined ? bits.length : Number(length) - unmapped
    // Bits past the prefix mean a slip in one or the other, and masking them could widen what was meant.
    if (prefix >= 0 && prefix <= bits.length && !bits.includes('1', prefix)) return `${address}/${prefix}`
  }
  throw new XttpsError(
    'INVALID_ARGUMENT',
    `${quote(text)} is not an IP range. Write its first address and its prefix length, like 10.0.0.0/8.`,
  )
}

/** An address or range as its family and its significant bits. A range covers the addresses that start as it does. */
export function prefixOf(normalized: string): string {
  const [address = '', length = '128'] = normalized.split('/')
  const bits = bitsOf(address)
  return `${bits.length}:${bits.slice(0, Number(length))}`
}
