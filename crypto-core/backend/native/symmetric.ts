import crypto from 'node:crypto'
import { type Bytes, concat } from '../../bytes.ts'
import { fastOr } from '../../fast-paths.ts'
import { shortHmac } from '../fast/hmac.ts'
import type { Hasher, HashName, Parts } from '../types.ts'
import { calls, digestOf } from './calls.ts'

export const randomBytes = (length: number): Bytes => calls().randomBytes(length)
export const hash = (name: HashName, parts: Parts): Bytes => calls().hash(name, parts)

export function plainHmac(key: Uint8Array, parts: Parts): Bytes {
  return digestOf(crypto.createHmac('sha256', key), parts)
}

const hmac = fastOr('hmac', plainHmac, () => shortHmac(plainHmac))

export const hmacSha256 = (key: Uint8Array, parts: Parts): Bytes => hmac()(key, parts)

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

export function aesCbc(direction: 'encrypt' | 'decrypt', key: Uint8Array, iv: Uint8Array, data: Uint8Array): Bytes {
  const name = `aes-${key.length * 8}-cbc`
  const cipher = direction === 'encrypt' ? crypto.createCipheriv(name, key, iv) : crypto.createDecipheriv(name, key, iv)
  cipher.setAutoPadding(false)
  return concat(cipher.update(data), cipher.final())
}
