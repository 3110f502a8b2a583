// Checksums are not verified: with offloading, and on loopback, a capture holds wrong ones for good packets.
import { viewOf } from '../../../../crypto-core/bytes.ts'
import { MAX_NESTED_HEADERS } from '../limits.ts'

const TCP = 6
const FRAGMENT = 44
const AUTHENTICATION = 51
/** Hop-by-hop options, routing and destination options. */
const PLAIN_EXTENSIONS = [0, 43, 60]

/** Why a frame gives no segment: it is not TCP, its headers are broken, or it is part of an IP packet. */
export type Skipped = 'other' | 'damaged' | 'fragment'

export interface Segment {
  /** `address:port`, with an IPv6 address in brackets. */
  source: string
  destination: string
  sequence: number
  /** The next byte expected from the other side, if the segment says. */
  acknowledged: number | undefined
  syn: boolean
  fin: boolean
  reset: boolean
  payload: Uint8Array
  /** Bytes of payload that were sent, and cut off by the snapshot length. */
  cut: number
}

export function readIp(bytes: Uint8Array): Segment | Skipped {
  const version = (bytes[0] ?? 0) >> 4
  if (version === 4) return readIpv4(bytes)
  return version === 6 ? readIpv6(bytes) : 'damaged'
}

function readIpv4(bytes: Uint8Array): Segment | Skipped {
  if (bytes.length < 20) return 'damaged'
  const view = viewOf(bytes)
  if (view.getUint8(9) !== TCP) return 'other'
  if ((view.getUint16(6) & 0x3fff) !== 0) return 'fragment'
  const start = (view.getUint8(0) & 15) * 4
  if (start < 20) return 'damaged'
  // Segmentation offload leaves the length at zero.
  const end = view.getUint16(2) || bytes.length
  return readTcp(
    bytes.subarray(start, end),
    end - start,
    bytes.subarray(12, 16).join('.'),
    bytes.subarray(16, 20).join('.'),
  )
}

function readIpv6(bytes: Uint8Array): Segment | Skipped {
  if (bytes.length < 40) return 'damaged'
  const view = viewOf(bytes)
  let next = view.getUint8(6)
  let start = 40
  for (let headers = 0; next !== TCP; headers++) {
    const known = next === FRAGMENT || next === AUTHENTICATION || PLAIN_EXTENSIONS.includes(next)
    if (!known || headers === MAX_NESTED_HEADERS) return 'other'
    if (bytes.length < start + 8) return 'damaged'
    if (next === FRAGMENT && (view.getUint16(start + 2) & 0xfff9) !== 0) {
      return view.getUint8(start) === TCP ? 'fragment' : 'other'
    }
    const units = view.getUint8(start + 1)
    const length = next === AUTHENTICATION ? (units + 2) * 4 : (units + 1) * 8
    next = view.getUint8(start)
    start += length
  }
  const end = view.getUint16(4) === 0 ? bytes.length : 40 + view.getUint16(4)
  return readTcp(bytes.subarray(start, end), end - start, ipv6Text(view, 8), ipv6Text(view, 24))
}

/** In brackets, with the longest run of zero groups left out. */
function ipv6Text(view: DataView, offset: number): string {
  const full = Array.from({ length: 8 }, (_, group) => view.getUint16(offset + 2 * group).toString(16)).join(':')
  return new URL(`http://[${full}]`).hostname
}

function readTcp(bytes: Uint8Array, sentLength: number, from: string, to: string): Segment | Skipped {
  if (bytes.length < 20) return 'damaged'
  const view = viewOf(bytes)
  const start = (view.getUint8(12) >> 4) * 4
  if (start < 20 || start > sentLength) return 'damaged'
  const flags = view.getUint8(13)
  const payload = bytes.subarray(start)
  return {
    source: `${from}:${view.getUint16(0)}`,
    destination: `${to}:${view.getUint16(2)}`,
    sequence: view.getUint32(4),
    acknowledged: flags & 0x10 ? view.getUint32(8) : undefined,
    syn: (flags & 0x02) !== 0,
    fin: (flags & 0x01) !== 0,
    reset: (flags & 0x04) !== 0,
    payload,
    cut: sentLength - start - payload.length,
  }
}
