import { viewOf } from '../../../../crypto-core/bytes.ts'
import { MAX_NESTED_HEADERS } from '../limits.ts'
import type { CapturedFrame } from './format.ts'
import { readIp, type Segment, type Skipped } from './ip.ts'

const IP_TYPES = [0x0800, 0x86dd]
const VLAN_TYPES = [0x8100, 0x88a8, 0x9100]
/** AF_INET, and AF_INET6 as Linux, Windows, NetBSD, FreeBSD and macOS number it. */
const IP_FAMILIES = [2, 10, 23, 24, 28, 30]

type Unwrap = (bytes: Uint8Array) => Uint8Array | Skipped

function typed(typeOffset: number, headerLength: number): Unwrap {
  return (bytes) => {
    if (bytes.length < headerLength) return 'damaged'
    const view = viewOf(bytes)
    let type = view.getUint16(typeOffset)
    let start = headerLength
    for (let tags = 0; tags < MAX_NESTED_HEADERS && VLAN_TYPES.includes(type); tags++) {
      if (bytes.length < start + 4) return 'damaged'
      type = view.getUint16(start + 2)
      start += 4
    }
    return IP_TYPES.includes(type) ? bytes.subarray(start) : 'other'
  }
}

/** The family is in the byte order of the machine that captured, which need not be the file's. */
function loopback(bytes: Uint8Array): Uint8Array | Skipped {
  if (bytes.length < 4) return 'damaged'
  const view = viewOf(bytes)
  return IP_FAMILIES.includes(Math.min(view.getUint32(0), view.getUint32(0, true))) ? bytes.subarray(4) : 'other'
}

const raw: Unwrap = (bytes) => bytes

const LINK_TYPES: Readonly<Record<number, Unwrap>> = {
  0: loopback,
  1: typed(12, 14), // Ethernet
  12: raw, // DLT_RAW of most systems, in files that predate LINKTYPE_RAW
  14: raw, // OpenBSD's
  101: raw,
  108: loopback,
  113: typed(14, 16), // Linux cooked capture, SLL
  228: raw,
  229: raw,
  276: typed(0, 20), // SLL2
}

/** The TCP segment in a frame, or the reason that there is none. */
export function readSegment({ linkType, bytes }: CapturedFrame): Segment | Skipped | 'unsupported' {
  const packet = LINK_TYPES[linkType]?.(bytes) ?? 'unsupported'
  return typeof packet === 'string' ? packet : readIp(packet)
}
