// Adapters from noble to the backend's shapes. They take noble as an argument, because the native backend loads it late.
import type { gcm } from '@noble/ciphers/aes.js'
import type { x25519 } from '@noble/curves/ed25519.js'
import type { p256 } from '@noble/curves/nist.js'
import type { ml_dsa65 } from '@noble/post-quantum/ml-dsa.js'
import type { ml_kem768 } from '@noble/post-quantum/ml-kem.js'
import { type Bytes, concat } from '../../bytes.ts'
import type { AgreementKey, AgreementScheme, CipherScheme, Hasher, Kem, Parts, SignatureScheme } from '../types.ts'

type Random = (length: number) => Bytes
type NobleAead = (key: Uint8Array, nonce: Uint8Array, aad: Uint8Array) => ReturnType<typeof gcm>

export function nobleCipher(aead: NobleAead): CipherScheme {
  return (givenKey) => {
    const key = new Uint8Array(givenKey)
    return {
      seal(nonce, aad, plaintext) {
        const sealed = aead(key, nonce, concat(...aad)).encrypt(plaintext) as Bytes
        return { ciphertext: sealed.subarray(0, plaintext.length), tag: sealed.subarray(plaintext.length) }
      },
      open: (nonce, aad, sealed) => aead(key, nonce, concat(...aad)).decrypt(sealed) as Bytes,
    }
  }
}

export function nobleEcdsa(curve: typeof p256): SignatureScheme {
  return {
    keyPair: (scalar) => ({
      publicKey: curve.getPublicKey(scalar, true) as Bytes,
      sign: (message) => curve.sign(message, scalar, { extraEntropy: true }) as Bytes,
    }),
    // OpenSSL and most key services make high-S signatures half the time.
    verify: (publicKey, message, signature) => curve.verify(signature, message, publicKey, { lowS: false }),
    isValidKey: (publicKey) => curve.utils.isValidPublicKey(publicKey, true),
  }
}

export function nobleMlDsa(dsa: typeof ml_dsa65): SignatureScheme {
  return {
    keyPair(seed) {
      const { publicKey, secretKey } = dsa.keygen(seed)
      return { publicKey: publicKey as Bytes, sign: (message) => dsa.sign(message, secretKey) as Bytes }
    },
    verify: (publicKey, message, signature) => dsa.verify(signature, message, publicKey),
    // Every string of the right length encodes an ML-DSA key.
    isValidKey: () => true,
  }
}

export function nobleX25519(curve: typeof x25519, randomBytes: Random): AgreementScheme {
  return (secret = randomBytes(32)) => ({
    publicKey: curve.getPublicKey(secret) as Bytes,
    agree: (peer) => curve.getSharedSecret(secret, peer) as Bytes,
  })
}

export function nobleEcdh(curve: typeof p256): (scalar: Bytes) => AgreementKey {
  return (scalar) => ({
    publicKey: curve.getPublicKey(scalar, false) as Bytes,
    agree: (peer) => curve.getSharedSecret(scalar, peer, true).slice(1),
  })
}

export function nobleMlKem(kem: typeof ml_kem768, randomBytes: Random): Kem {
  return {
    generate() {
      const { publicKey, secretKey } = kem.keygen(randomBytes(64))
      return {
        publicKey: publicKey as Bytes,
        decapsulate: (ciphertext) => kem.decapsulate(ciphertext, secretKey) as Bytes,
      }
    },
    encapsulate(publicKey) {
      const { cipherText, sharedSecret } = kem.encapsulate(publicKey, randomBytes(32))
      return { ciphertext: cipherText as Bytes, secret: sharedSecret as Bytes }
    },
  }
}

export function digestOf(hasher: Hasher, parts: Parts): Bytes {
  for (const part of parts) hasher.update(part)
  return hasher.digest()
}
