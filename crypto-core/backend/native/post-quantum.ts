// ML-KEM and ML-DSA as Node has them from 24.7 on.
import crypto, { type KeyObject } from 'node:crypto'
import type { Bytes } from '../../bytes.ts'
import { decodePublicKeyInfo, encodePrivateKeyInfo, encodePublicKeyInfo } from '../../key-files/structures.ts'
import type { Kem, SignatureScheme } from '../types.ts'
import { plain } from './buffers.ts'
import { cachingImports, privateFromDer, publicFromDer } from './key-objects.ts'

type Algorithm = 'ml-dsa-65' | 'ml-kem-768'

/** Missing from the types of Node 20. */
const kem = crypto as unknown as {
  encapsulate(key: KeyObject): { sharedKey: Buffer; ciphertext: Buffer }
  decapsulate(key: KeyObject, ciphertext: Uint8Array): Buffer
}

function keyPair(algorithm: Algorithm, seed: Bytes): { privateKey: KeyObject; publicKey: Bytes } {
  const privateKey = privateFromDer(encodePrivateKeyInfo(algorithm, seed))
  const info = crypto.createPublicKey(privateKey).export({ format: 'der', type: 'spki' })
  return { privateKey, publicKey: decodePublicKeyInfo(info).bytes }
}

function importPublicKey(algorithm: Algorithm, bytes: Uint8Array): KeyObject {
  return publicFromDer(encodePublicKeyInfo(algorithm, bytes))
}

const mlDsaKey = cachingImports((bytes) => importPublicKey('ml-dsa-65', bytes))

export const mlDsa65: SignatureScheme = {
  keyPair(seed) {
    const { privateKey, publicKey } = keyPair('ml-dsa-65', seed)
    return { publicKey, sign: (message) => plain(crypto.sign(null, message, privateKey)) }
  },
  verify: (publicKey, message, signature) => crypto.verify(null, message, mlDsaKey(publicKey), signature),
  isValidKey: () => true,
}

export const mlKem768: Kem = {
  keyPair(seed) {
    const { privateKey, publicKey } = keyPair('ml-kem-768', seed)
    return { publicKey, decapsulate: (ciphertext) => plain(kem.decapsulate(privateKey, ciphertext)) }
  },
  encapsulate(publicKey) {
    const { ciphertext, sharedKey } = kem.encapsulate(importPublicKey('ml-kem-768', publicKey))
    return { ciphertext: plain(ciphertext), secret: plain(sharedKey) }
  },
}
