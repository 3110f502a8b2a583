import { backend } from '#backend'
import { requireBytes } from './arguments.ts'
import { type Bytes, concat, equalBytes } from './bytes.ts'
import type { Recipient } from './ecies.ts'
import { XttpsError } from './error.ts'
import { damaged } from './key-files/der.ts'
import { decodeKeyFile, type Encoded, encodeKeyFile, type KeyFormat } from './key-files/pem.ts'
import { decodePublicKeyInfo, encodePublicKeyInfo, unsupportedKey } from './key-files/structures.ts'
import { checkPublicKey, type PublicKey } from './signature.ts'

/**
 * The key as SubjectPublicKeyInfo, byte for byte as OpenSSL writes it: PEM text by default.
 *
 * @example
 * await writeFile('key.pub.pem', exportPublicKey(key.publicKey))
 */
export function exportPublicKey<Format extends KeyFormat = 'pem'>(
  key: PublicKey | Recipient,
  options: { format?: Format | undefined } = {},
): Encoded<Format> {
  if (key.algorithm === 'x25519') requireBytes('X25519 key', key.bytes, 32)
  else checkPublicKey(key)
  // Readers must accept an uncompressed point, and need not accept a compressed one (RFC 5480 section 2.2).
  const bytes = key.algorithm === 'ecdsa-p256' ? backend.decompressP256(key.bytes) : key.bytes
  return encodeKeyFile('PUBLIC KEY', encodePublicKeyInfo(key.algorithm, bytes), options.format)
}

function compress(point: Bytes): Bytes {
  const compressed = concat(Uint8Array.of(2 + ((point[64] as number) & 1)), point.subarray(1, 33))
  checkPublicKey({ algorithm: 'ecdsa-p256', bytes: compressed })
  if (equalBytes(backend.decompressP256(compressed), point)) return compressed
  throw new XttpsError('KEY_INVALID', 'The public key is not a point on P-256, so it is damaged.')
}

/**
 * Reads a signature key from SubjectPublicKeyInfo in PEM or DER, and refuses a weak one.
 *
 * @example
 * const signer = { publicKey: importPublicKey(pemFromKms), sign: (message) => kms.sign(message) }
 */
export function importPublicKey(input: string | Uint8Array): PublicKey {
  const { algorithm, bytes } = decodePublicKeyInfo(decodeKeyFile(input, 'public'))
  if (algorithm === 'ml-kem-768') throw unsupportedKey()
  if (algorithm === 'x25519') {
    throw new XttpsError('WRONG_FILE_KIND', 'A signature key is needed, but this X25519 key is only for sealing.')
  }
  const key = { algorithm, bytes: algorithm === 'ecdsa-p256' && bytes.length === 65 ? compress(bytes) : bytes }
  checkPublicKey(key)
  return key
}

/** `importPublicKey` for the X25519 key that messages are sealed to. */
export function importRecipient(input: string | Uint8Array): Recipient {
  const { algorithm, bytes } = decodePublicKeyInfo(decodeKeyFile(input, 'public'))
  if (algorithm !== 'x25519') {
    throw new XttpsError('WRONG_FILE_KIND', `Sealing needs an X25519 key, but this is an ${algorithm} key.`)
  }
  if (bytes.length !== 32) throw damaged()
  return { algorithm, bytes }
}
