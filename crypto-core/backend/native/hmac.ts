import crypto from 'node:crypto'
import type { CHash } from '@noble/hashes/utils.js'
import { type Bytes, concat } from '../../bytes.ts'
import { once } from '../../once.ts'
import type { Parts } from '../types.ts'
import { joinBriefly } from './buffers.ts'
import { loadNoble } from './fallback.ts'

/** OpenSSL's one-shot SHA-256, in the shape that noble's HMAC drives. */
class Sha256 {
  readonly blockLen = 64
  readonly outputLen = 32
  /** Copies, since the caller reuses and wipes what it passes. */
  readonly #parts: Uint8Array[] = []

  update(part: Uint8Array): this {
    this.#parts.push(new Uint8Array(part))
    return this
  }

  digestInto(output: Uint8Array): void {
    const joined = joinBriefly(this.#parts) ?? concat(...this.#parts)
    const digest = crypto.hash('sha256', joined, 'binary')
    joined.fill(0)
    for (let index = 0; index < digest.length; index++) output[index] = digest.charCodeAt(index)
  }

  destroy(): void {
    for (const part of this.#parts) part.fill(0)
  }
}

const sha256 = /* @__PURE__ */ Object.assign(() => undefined, {
  create: () => new Sha256(),
  blockLen: 64,
  outputLen: 32,
})
const hmac = once(() => loadNoble('@noble/hashes/hmac.js').hmac)

/** Up to this length, the native object that `createHmac` leaves for the collector costs more than the MAC. */
const SHORT = 1024

export function hmacSha256(key: Uint8Array, parts: Parts): Bytes {
  if (parts.reduce((length, part) => length + part.length, 0) > SHORT) {
    const streaming = crypto.createHmac('sha256', key)
    for (const part of parts) streaming.update(part)
    return new Uint8Array(streaming.digest())
  }
  const mac = hmac().create(sha256 as unknown as CHash, key)
  for (const part of parts) mac.update(part)
  const output = new Uint8Array(32)
  mac.digestInto(output)
  return output
}
