import crypto from 'node:crypto'
import { type Bytes, concat } from '../../bytes.ts'
import { withoutStackTraces } from '../../stackless.ts'
import type { CipherScheme, Hasher, HashName, Parts } from '../types.ts'
import { fromLatin1, hastenCollection, joinBriefly, plain, withKey } from './buffers.ts'

const POOL_LENGTH = 4096
const MAX_POOLED = 256
const pool = new Uint8Array(POOL_LENGTH)
let poolUsed = POOL_LENGTH

/** A call into OpenSSL costs the same for 16 bytes as for 4,096. Bytes leave the pool by copy, and are wiped in it. */
export function randomBytes(length: number): Bytes {
  if (length > MAX_POOLED) return crypto.randomFillSync(new Uint8Array(length))
  if (poolUsed + length > POOL_LENGTH) {
    crypto.randomFillSync(pool)
    poolUsed = 0
  }
  const start = poolUsed
  poolUsed += length
  const bytes = pool.slice(start, poolUsed)
  pool.fill(0, start, poolUsed)
  return bytes
}

function digestOf(hasher: crypto.Hash | crypto.Hmac, parts: Parts): Bytes {
  for (const part of parts) hasher.update(part)
  return fromLatin1(hasher.digest('binary'))
}

export function hash(name: HashName, parts: Parts): Bytes {
  const joined = joinBriefly(parts)
  if (!joined) return digestOf(crypto.createHash(name), parts)
  const digest = crypto.hash(name, joined, 'binary')
  joined.fill(0)
  return fromLatin1(digest)
}

export function createHash(name: HashName): Hasher {
  const hasher = crypto.createHash(name)
  return { update: (data) => hasher.update(data), digest: () => digestOf(hasher, []) }
}

export function sha256Word(input: Bytes, offset: number): () => number {
  return () => {
    const digest = crypto.hash('sha256', input, 'binary')
    let word = 0
    for (let i = offset; i < offset + 4; i++) word = (word << 8) | digest.charCodeAt(i)
    return word >>> 0
  }
}

const TAG = { authTagLength: 16 }

/** Most keys of the HTTP carrier seal one record, and a KeyObject pays only for one that goes on to seal more. */
const USES_BEFORE_KEY_OBJECT = 2

/** Gives each new cipher the key in the form that is cheapest by then. */
function keying(givenKey: Uint8Array): <Cipher>(create: (key: crypto.CipherKey) => Cipher) => Cipher {
  const raw = new Uint8Array(givenKey)
  let object: crypto.KeyObject | undefined
  let uses = 0
  return (create) => {
    // Node 24 finds out that a key is raw by catching two exceptions, whose stack traces cost more than the cipher.
    if (uses++ < USES_BEFORE_KEY_OBJECT) return withoutStackTraces(() => withKey(raw, create))
    object ??= withKey(raw, (lent) => crypto.createSecretKey(lent))
    return create(object)
  }
}

export function nativeCipher(algorithm: 'aes-256-gcm' | 'chacha20-poly1305'): CipherScheme {
  // The two have the same interface, under different overloads.
  const name = algorithm as crypto.CipherGCMTypes
  return (givenKey) => {
    const keyed = keying(givenKey)
    return {
      seal(nonce, aad, plaintext) {
        const cipher = keyed((lent) => crypto.createCipheriv(name, lent, nonce, TAG))
        cipher.setAAD(joinBriefly(aad) ?? concat(...aad))
        const ciphertext = cipher.update(plaintext)
        cipher.final()
        return { ciphertext: plain(ciphertext), tag: plain(cipher.getAuthTag()) }
      },
      open(nonce, aad, sealed) {
        const end = sealed.length - TAG.authTagLength
        const decipher = keyed((lent) => crypto.createDecipheriv(name, lent, nonce, TAG))
        decipher.setAuthTag(sealed.subarray(end))
        decipher.setAAD(joinBriefly(aad) ?? concat(...aad))
        const plaintext = decipher.update(sealed.subarray(0, end))
        decipher.final()
        hastenCollection(plaintext.length)
        return plain(plaintext)
      },
    }
  }
}

export function aesCbc(direction: 'encrypt' | 'decrypt', key: Uint8Array, iv: Uint8Array, data: Uint8Array): Bytes {
  const name = `aes-${key.length * 8}-cbc`
  const cipher = direction === 'encrypt' ? crypto.createCipheriv(name, key, iv) : crypto.createDecipheriv(name, key, iv)
  cipher.setAutoPadding(false)
  return concat(cipher.update(data), cipher.final())
}
