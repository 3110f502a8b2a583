import crypto from 'node:crypto'
import { type Bytes, plainView } from '../../bytes.ts'
import type { Cipher, CipherScheme, Parts } from '../types.ts'
import { calls } from './calls.ts'

const TAG = { authTagLength: 16 }

class NativeCipher implements Cipher {
  readonly #name: crypto.CipherGCMTypes
  readonly #key: crypto.KeyObject | Uint8Array

  constructor(name: crypto.CipherGCMTypes, key: Uint8Array) {
    this.#name = name
    this.#key = calls().keep(key)
  }

  seal(nonce: Uint8Array, aad: Parts, plaintext: Uint8Array): { ciphertext: Bytes; tag: Bytes } {
    const cipher = this.#withKey((key) => crypto.createCipheriv(this.#name, key, nonce, TAG))
    calls().lend(aad, (joined) => cipher.setAAD(joined))
    const ciphertext = cipher.update(plaintext)
    cipher.final()
    return { ciphertext: plainView(ciphertext), tag: plainView(cipher.getAuthTag()) }
  }

  open(nonce: Uint8Array, aad: Parts, sealed: Uint8Array): Bytes {
    const end = sealed.length - TAG.authTagLength
    const decipher = this.#withKey((key) => crypto.createDecipheriv(this.#name, key, nonce, TAG))
    decipher.setAuthTag(sealed.subarray(end))
    calls().lend(aad, (joined) => decipher.setAAD(joined))
    const plaintext = decipher.update(sealed.subarray(0, end))
    decipher.final()
    return plainView(plaintext)
  }

  #withKey<Result>(create: (key: crypto.CipherKey) => Result): Result {
    return this.#key instanceof Uint8Array ? calls().lend([this.#key], create) : create(this.#key)
  }
}

export function nativeCipher(algorithm: 'aes-256-gcm' | 'chacha20-poly1305'): CipherScheme {
  // The two have the same interface, under different overloads.
  return (key) => new NativeCipher(algorithm as crypto.CipherGCMTypes, key)
}
