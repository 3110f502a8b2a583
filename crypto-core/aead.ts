import { backend } from '#backend'
import type { Context } from '../contexts/index.ts'
import { requireBytes, requireKnown, tagOf } from './arguments.ts'
import { type Bytes, concat } from './bytes.ts'
import { XttpsError } from './error.ts'
import { release } from './release.ts'

export const AEAD_ALGORITHMS = ['aes-256-gcm', 'chacha20-poly1305'] as const
export type AeadAlgorithm = (typeof AEAD_ALGORITHMS)[number]

export const AEAD_KEY_LENGTH = 32
export const NONCE_LENGTH = 12
export const TAG_LENGTH = 16

/** Authenticated encryption under one key. A nonce has 12 bytes, and must never be used twice with a key. */
export interface Aead {
  /** The ciphertext, followed by its 16-byte tag. */
  seal(nonce: Uint8Array, aad: Uint8Array, plaintext: Uint8Array): Bytes
  /** `seal` without the copy that joins the two. */
  sealDetached(nonce: Uint8Array, aad: Uint8Array, plaintext: Uint8Array): { ciphertext: Bytes; tag: Bytes }
  /** The plaintext. Throws `DECRYPTION_FAILED` unless all of it authenticates. */
  open(nonce: Uint8Array, aad: Uint8Array, sealed: Uint8Array): Bytes
}

function checkInputs(nonce: Uint8Array, aad: Uint8Array, data: Uint8Array): void {
  requireBytes('nonce', nonce, NONCE_LENGTH)
  requireBytes('associated data', aad)
  requireBytes('data', data)
}

/**
 * A cipher for a 32-byte key, which is copied. The context's tag precedes all associated data.
 *
 * @example
 * const aead = createAead('aes-256-gcm', key, 'APP:message')
 * aead.open(nonce, header, aead.seal(nonce, header, plaintext))
 */
export function createAead(algorithm: AeadAlgorithm, key: Uint8Array, context?: Context): Aead {
  requireKnown('cipher', algorithm, AEAD_ALGORITHMS)
  requireBytes('key', key, AEAD_KEY_LENGTH)
  const prefix = tagOf(context)
  const cipher = backend.ciphers[algorithm]()(key)

  function sealDetached(nonce: Uint8Array, aad: Uint8Array, plaintext: Uint8Array): { ciphertext: Bytes; tag: Bytes } {
    checkInputs(nonce, aad, plaintext)
    return cipher.seal(nonce, [prefix, aad], plaintext)
  }
  return {
    sealDetached,
    seal(nonce: Uint8Array, aad: Uint8Array, plaintext: Uint8Array): Bytes {
      const { ciphertext, tag } = sealDetached(nonce, aad, plaintext)
      const sealed = concat(ciphertext, tag)
      release(ciphertext)
      return sealed
    },
    open(nonce: Uint8Array, aad: Uint8Array, sealed: Uint8Array): Bytes {
      checkInputs(nonce, aad, sealed)
      try {
        if (sealed.length >= TAG_LENGTH) return cipher.open(nonce, [prefix, aad], sealed)
      } catch {
        // Every failure looks the same, whichever backend found it.
      }
      throw new XttpsError('DECRYPTION_FAILED', 'The data does not authenticate: it was altered, or the key is wrong.')
    },
  }
}

/** The plaintext, or undefined unless all of it authenticates. For a caller that words its own refusal. */
export function tryOpen(aead: Aead, nonce: Uint8Array, aad: Uint8Array, sealed: Uint8Array): Bytes | undefined {
  try {
    return aead.open(nonce, aad, sealed)
  } catch {
    return undefined
  }
}
