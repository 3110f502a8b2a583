import type { ed25519 } from '@noble/curves/ed25519.js'
import { type Bytes, concat, equalBytes } from '../../bytes.ts'
import { toHex } from '../../encoding.ts'
import type { SignatureScheme } from '../types.ts'

function littleEndian(bytes: Uint8Array): bigint {
  return BigInt(`0x${toHex(new Uint8Array(bytes).reverse())}`)
}

/** Either of noble's two packages: the small one loads sooner, and the other shares its arithmetic with X25519. */
interface Curve {
  Point: { fromBytes(encoded: Uint8Array, zip215: boolean): { isTorsionFree(): boolean } }
}

export function isInPrimeSubgroup({ Point }: Curve, encoded: Uint8Array): boolean {
  try {
    return Point.fromBytes(encoded, false).isTorsionFree()
  } catch {
    return false
  }
}

export function nobleEd25519(noble: typeof ed25519, sha512: (message: Uint8Array) => Bytes): SignatureScheme {
  const { Point } = noble
  const order = Point.Fn.ORDER
  return {
    keyPair: (seed) => ({
      publicKey: noble.getPublicKey(seed) as Bytes,
      sign: (message) => noble.sign(message, seed) as Bytes,
    }),
    // noble's own verify multiplies by the cofactor, and so accepts signatures that OpenSSL refuses. This is the
    // stricter equation of RFC 8032 section 5.1.7 on noble's arithmetic: R must be the encoding of [S]B - [k]A.
    verify(publicKey, message, signature) {
      const R = signature.subarray(0, 32)
      const S = littleEndian(signature.subarray(32))
      if (S >= order) return false
      const k = littleEndian(sha512(concat(R, publicKey, message))) % order
      const A = Point.fromBytes(publicKey, false)
      return equalBytes(Point.BASE.multiplyUnsafe(S).subtract(A.multiplyUnsafe(k)).toBytes(), R)
    },
    isValidKey: (publicKey) => isInPrimeSubgroup(noble, publicKey),
  }
}
