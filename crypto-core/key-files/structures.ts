// PrivateKeyInfo (RFC 5958) and SubjectPublicKeyInfo (RFC 5280) for the algorithms of this package.
import type { Bytes } from '../bytes.ts'
import { XttpsError } from '../error.ts'
import { BIT_STRING, DerReader, damaged, element, integer, OCTET_STRING, OID, oid, SEQUENCE } from './der.ts'

/** The object identifiers in each AlgorithmIdentifier. */
const IDENTIFIERS = {
  ed25519: ['2b6570'], // 1.3.101.112
  x25519: ['2b656e'], // 1.3.101.110
  'ecdsa-p256': ['2a8648ce3d0201', '2a8648ce3d030107'], // id-ecPublicKey, prime256v1
  'ml-dsa-65': ['608648016503040312'], // 2.16.840.1.101.3.4.3.18
  'ml-kem-768': ['608648016503040402'], // 2.16.840.1.101.3.4.4.2
} as const

export type KeyAlgorithm = keyof typeof IDENTIFIERS

export interface PrivateKeyInfo {
  algorithm: KeyAlgorithm
  seed: Uint8Array
}

const SEED_CHOICE = 0x80
const EC_PARAMETERS = 0xa0

export function unsupportedKey(): XttpsError {
  const known = 'Use Ed25519, ECDSA on the named curve P-256, or ML-DSA-65 to sign, and X25519 to seal.'
  return new XttpsError('UNSUPPORTED', `The key is of another algorithm, such as RSA or another curve. ${known}`)
}

function identifier(algorithm: KeyAlgorithm): Bytes {
  return element(SEQUENCE, ...IDENTIFIERS[algorithm].map(oid))
}

function readAlgorithm(reader: DerReader): KeyAlgorithm {
  const members = reader.sequence()
  const found = [members.oid(), ...(members.nextIs(OID) ? [members.oid()] : [])].join()
  const algorithm = (Object.keys(IDENTIFIERS) as KeyAlgorithm[]).find((name) => IDENTIFIERS[name].join() === found)
  if (!algorithm) throw unsupportedKey()
  return algorithm
}

export function encodePublicKeyInfo(algorithm: KeyAlgorithm, key: Uint8Array): Bytes {
  return element(SEQUENCE, identifier(algorithm), element(BIT_STRING, Uint8Array.of(0), key))
}

export function decodePublicKeyInfo(der: Uint8Array): { algorithm: KeyAlgorithm; bytes: Bytes } {
  const reader = DerReader.of(der)
  const algorithm = readAlgorithm(reader)
  const bits = reader.last(BIT_STRING)
  if (bits[0] !== 0) throw damaged()
  return { algorithm, bytes: new Uint8Array(bits.subarray(1)) }
}

function wrapSeed(algorithm: KeyAlgorithm, seed: Uint8Array): Bytes {
  if (algorithm === 'ecdsa-p256') return element(SEQUENCE, integer(1), element(OCTET_STRING, seed))
  return element(algorithm.startsWith('ml-') ? SEED_CHOICE : OCTET_STRING, seed)
}

export function encodePrivateKeyInfo(algorithm: KeyAlgorithm, seed: Uint8Array): Bytes {
  return element(SEQUENCE, integer(0), identifier(algorithm), element(OCTET_STRING, wrapSeed(algorithm, seed)))
}

/** ECPrivateKey (RFC 5915) after its version. Outside PKCS#8 it has to name its curve itself. */
function readEcScalar(reader: DerReader, curveIsKnown: boolean): Uint8Array {
  const scalar = reader.read(OCTET_STRING)
  const parameters = reader.optional(EC_PARAMETERS)
  const curve = parameters?.[0] === OID ? new DerReader(parameters).oid() : undefined
  if ((parameters || !curveIsKnown) && curve !== IDENTIFIERS['ecdsa-p256'][1]) throw unsupportedKey()
  return scalar
}

function unwrapSeed(algorithm: KeyAlgorithm, wrapped: Uint8Array): Uint8Array {
  const reader = new DerReader(wrapped)
  if (algorithm === 'ecdsa-p256') {
    const members = reader.sequence()
    if (members.integer() !== 1) throw damaged()
    return readEcScalar(members, true)
  }
  if (!algorithm.startsWith('ml-')) return reader.last(OCTET_STRING)
  // The seed alone, the seed with the expanded key (OpenSSL's default), or the expanded key alone.
  if (reader.nextIs(SEED_CHOICE)) return reader.last(SEED_CHOICE)
  if (reader.nextIs(SEQUENCE)) return reader.sequence().read(OCTET_STRING)
  throw new XttpsError('UNSUPPORTED', 'The post-quantum key was saved without its seed. Export it with the seed.')
}

/** Reads PKCS#8, or the bare EC key that `openssl ecparam -genkey` writes. A stored public half is never trusted. */
export function decodePrivateKeyInfo(der: Uint8Array): PrivateKeyInfo {
  const reader = DerReader.of(der)
  const version = reader.integer()
  if (version > 1) throw damaged()
  if (version === 1 && reader.nextIs(OCTET_STRING))
    return { algorithm: 'ecdsa-p256', seed: readEcScalar(reader, false) }
  if (!reader.nextIs(SEQUENCE)) throw unsupportedKey()
  const algorithm = readAlgorithm(reader)
  return { algorithm, seed: unwrapSeed(algorithm, reader.read(OCTET_STRING)) }
}
