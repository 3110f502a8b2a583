import type { Bytes } from './bytes.ts'
import { toHex } from './encoding.ts'
import { randomBytes } from './random.ts'

const ORDER = 'ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551'

/** Whether 32 big-endian bytes are a P-256 private key. All but one string in 2^32 are. */
export function isP256Scalar(bytes: Uint8Array): boolean {
  return bytes.some((byte) => byte !== 0) && toHex(bytes) < ORDER
}

export function randomP256Scalar(): Bytes {
  for (;;) {
    const candidate = randomBytes(32)
    if (isP256Scalar(candidate)) return candidate
  }
}
