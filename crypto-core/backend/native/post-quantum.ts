// ML-KEM and ML-DSA as Node has them from 24.7 on.

import crypto, { type KeyObject } from 'node:crypto'
import { plainView } from '../../bytes.ts'
import { decodePublicKeyInfo, encodePrivateKeyInfo, encodePublicKeyInfo } from '../../key-files/structures.ts'
import type { Kem, KemKey, SignatureScheme } from '../types.ts'
import {
  generateKeyPair,
  generateWithEncoding,
  jwkText,
  type KeyPair,
  privateFromDer,
  publicFromDer,
  publicFromJwk,
} from './key-objects.ts'

/** Missing from the types of Node 20. */
const kem = crypto as unknown as {
  encapsulate(key: KeyObject): { sharedKey: Buffer; ciphertext: Buffer }
  decapsulate(key: KeyObject, ciphertext: Uint8Array): Buffer
}

const mlDsaKey = (bytes: Uint8Array): crypto.KeyObject => publicFromDer(encodePublicKeyInfo('ml-dsa-65', bytes))

export const mlDsa65: SignatureScheme = {
  keyPair(seed) {
    const privateKey = privateFromDer(encodePrivateKeyInfo('ml-dsa-65', seed))
    const { bytes } = decodePublicKeyInfo(crypto.createPublicKey(privateKey).export({ format: 'der', type: 'spki' }))
    return { publicKey: bytes, sign: (message) => plainView(crypto.sign(null, message, privateKey)) }
  },
  verify: (publicKey, message, signature) => crypto.verify(null, message, mlDsaKey(publicKey), signature),
  isValidKey: () => true,
}

function kemKey({ privateKey, publicKey }: KeyPair): KemKey {
  return { publicKey, decapsulate: (ciphertext) => plainView(kem.decapsulate(privateKey, ciphertext)) }
}

function encapsulate(publicKey: KeyObject): ReturnType<Kem['encapsulate']> {
  const { ciphertext, sharedKey } = kem.encapsulate(publicKey)
  return { ciphertext: plainView(ciphertext), secret: plainView(sharedKey) }
}

export const mlKem768ByJwk: Kem = {
  generate: () => kemKey(generateKeyPair('ml-kem-768', 'pub')),
  encapsulate: (bytes) => encapsulate(publicFromJwk({ kty: 'AKP', alg: 'ML-KEM-768', pub: jwkText(bytes) })),
}

/** Slower, for the releases that have ML-KEM but no JWK form of it. */
export const mlKem768ByDer: Kem = {
  generate() {
    const pair = generateWithEncoding<Buffer>('ml-kem-768', { publicKeyEncoding: { format: 'der', type: 'spki' } })
    return kemKey({ privateKey: pair.privateKey, publicKey: decodePublicKeyInfo(pair.publicKey).bytes })
  },
  encapsulate: (bytes) => encapsulate(publicFromDer(encodePublicKeyInfo('ml-kem-768', bytes))),
}
