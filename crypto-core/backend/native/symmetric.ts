import crypto from 'node:crypto'
import { type Bytes, concat } from '../../bytes.ts'
import type { Hasher, HashName, Parts } from '../types.ts'
import { fromLatin1, joinBriefly } from './buffers.ts'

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

export function aesCbc(direction: 'encrypt' | 'decrypt', key: Uint8Array, iv: Uint8Array, data: Uint8Array): Bytes {
  const name = `aes-${key.length * 8}-cbc`
  const cipher = direction === 'encrypt' ? crypto.createCipheriv(name, key, iv) : crypto.createDecipheriv(name, key, iv)
  cipher.setAutoPadding(false)
  return concat(cipher.update(data), cipher.final())
}
