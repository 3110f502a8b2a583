import { sha3_256 } from '../../crypto-core/digest.ts'
import { fromBase64Url, toBase64Url, toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { isPlausibleKey, type PublicKey } from '../../crypto-core/signature.ts'
import { canonicalize } from '../json/canonical.ts'
import type { EncodedKey } from './types.ts'

/** A public key in the form that certificates hold. */
export function encodeKey({ algorithm, bytes }: PublicKey): EncodedKey {
  return { algorithm, key: toBase64Url(bytes) }
}

/** The reverse of `encodeKey`. It refuses non-canonical base64url, so that a key has one spelling and one hash. */
export function decodeKey({ algorithm, key }: EncodedKey): PublicKey {
  return { algorithm, bytes: fromBase64Url(key) }
}

/**
 * The name of a key in certificates, policies and revocation lists. It stays the same across renewals of that key.
 *
 * @example
 * identityHash(identity.signer.publicKey) === identity.chain[0].identity_hash
 */
export function identityHash(key: PublicKey | EncodedKey): string {
  const encoded = 'bytes' in key ? encodeKey(key) : key
  return toHex(sha3_256(canonicalize(encoded), 'XSSL:key:id'))
}

/** The checks that are cheap enough for every key that a peer presents: spelling, length and small order. */
export function checkEncodedKey(encoded: EncodedKey): void {
  if (isPlausibleKey(decodeKey(encoded))) return
  throw new XttpsError('KEY_INVALID', `It is not a usable ${encoded.algorithm} key. Generate a new one.`)
}
