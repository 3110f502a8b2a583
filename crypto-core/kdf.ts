import { backend } from '#backend'
import { checkRange, requireBytes } from './arguments.ts'
import type { Bytes } from './bytes.ts'

const HASH_LENGTH = 32
const FIRST_BLOCK = /* @__PURE__ */ Uint8Array.of(1)

/**
 * HMAC-SHA256 over the parts, end to end. Check one with `equalBytes`.
 *
 * @example
 * const mac = hmacSha256(key, header, body)
 */
export function hmacSha256(key: Uint8Array, ...parts: readonly Uint8Array[]): Bytes {
  requireBytes('key', key)
  for (const part of parts) requireBytes('data', part)
  return backend.hmacSha256(key, parts)
}

/** The first step of HKDF-SHA256 (RFC 5869): a uniform key from a shared secret. */
export function hkdfExtract(salt: Uint8Array, ikm: Uint8Array): Bytes {
  return hmacSha256(salt, ikm)
}

/**
 * The second step of HKDF-SHA256: up to 8,160 bytes for the purpose that `info` names.
 *
 * @example
 * const key = hkdfExpand(hkdfExtract(salt, secret), label, 32)
 */
export function hkdfExpand(prk: Uint8Array, info: Uint8Array, length: number): Bytes {
  checkRange('The HKDF output length', length, 0, 255 * HASH_LENGTH)
  let block = hmacSha256(prk, info, FIRST_BLOCK)
  if (length === HASH_LENGTH) return block
  const output = new Uint8Array(length)
  for (let at = 0; at < length; at++) {
    if (at > 0 && at % HASH_LENGTH === 0) block = hmacSha256(prk, block, info, Uint8Array.of(at / HASH_LENGTH + 1))
    output[at] = block[at % HASH_LENGTH] as number
  }
  return output
}
