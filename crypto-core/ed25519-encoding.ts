import { toHex } from './encoding.ts'

/** The y coordinates of the eight points of small order, big-endian. */
const SMALL_ORDER = [
  '0000000000000000000000000000000000000000000000000000000000000000',
  '0000000000000000000000000000000000000000000000000000000000000001',
  '05fc536d880238b13933c6d305acdfd5f098eff289f4c345b027b2c28f95e826',
  '7a03ac9277fdc74ec6cc392cfa53202a0f67100d760b3cba4fd84d3d706a17c7',
  '7fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffec',
]
const FIELD_PRIME = '7fffffffffffffffffffffffffffffffffffffffffffffffffffffffffffffed'

/**
 * Whether 32 bytes are a non-canonical encoding or a point of small order. Under such a key one signature can fit
 * every message, and libraries disagree about them, so they are refused before any backend is asked.
 */
export function isWeakPoint(encoded: Uint8Array): boolean {
  const bigEndian = new Uint8Array(encoded).reverse()
  bigEndian[0] = (bigEndian[0] as number) & 0x7f
  const y = toHex(bigEndian)
  return y >= FIELD_PRIME || SMALL_ORDER.includes(y)
}
