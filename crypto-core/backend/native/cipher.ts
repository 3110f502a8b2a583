import crypto from 'node:crypto'
import { type Bytes, concat } from '../../bytes.ts'
import { once } from '../../once.ts'
import type { Cipher, CipherScheme, Parts } from '../types.ts'
import { joinBriefly, plain, withKey } from './buffers.ts'

const TAG = { authTagLength: 16 }

/**
 * Most keys of the HTTP carrier seal one record, and a KeyObject pays only for one that goes on to seal more. But where
 * KeyObjects hide their state, as in Node 24, each raw key is recognised by two caught exceptions, which cost more.
 */
const usesOfRawKey = once(() =>
  Object.getOwnPropertySymbols(crypto.createSecretKey(new Uint8Array(1))).length ? 2 : 0,
)

class NativeCipher implements Cipher {
  readonly #name: crypto.CipherGCMTypes
  readonly #raw: Uint8Array
  #object: crypto.KeyObject | undefined
  #uses = 0

  constructor(name: crypto.CipherGCMTypes, key: Uint8Array) {
    this.#name = name
    this.#raw = new Uint8Array(key)
  }

  seal(nonce: Uint8Array, aad: Parts, plaintext: Uint8Array): { ciphertext: Bytes; tag: Bytes } {
    const cipher = this.#keyed((key) => crypto.createCipheriv(this.#name, key, nonce, TAG))
    cipher.setAAD(joinBriefly(aad) ?? concat(...aad))
    const ciphertext = cipher.update(plaintext)
    cipher.final()
    return { ciphertext: plain(ciphertext), tag: plain(cipher.getAuthTag()) }
  }

  open(nonce: Uint8Array, aad: Parts, sealed: Uint8Array): Bytes {
    const end = sealed.length - TAG.authTagLength
    const decipher = this.#keyed((key) => crypto.createDecipheriv(this.#name, key, nonce, TAG))
    decipher.setAuthTag(sealed.subarray(end))
    decipher.setAAD(joinBriefly(aad) ?? concat(...aad))
    const plaintext = decipher.update(sealed.subarray(0, end))
    decipher.final()
    return plain(plaintext)
  }

  /** Gives the key in the form that is cheapest by now. */
  #keyed<Result>(create: (key: crypto.CipherKey) => Result): Result {
    if (this.#uses++ < usesOfRawKey()) return withKey(this.#raw, create)
    this.#object ??= withKey(this.#raw, (lent) => crypto.createSecretKey(lent))
    return create(this.#object)
  }
}

export function nativeCipher(algorithm: 'aes-256-gcm' | 'chacha20-poly1305'): CipherScheme {
  // The two have the same interface, under different overloads.
  return (key) => new NativeCipher(algorithm as crypto.CipherGCMTypes, key)
}
