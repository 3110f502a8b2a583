import crypto from 'node:crypto'
import type { CHash } from '@noble/hashes/utils.js'
import { type Bytes, equalBytes } from '../../bytes.ts'
import { loadNoble } from '../load-noble.ts'
import type { Parts } from '../types.ts'

const BLOCK = 64
const DIGEST = 32
/** Up to this length, the native object that `createHmac` leaves for the collector costs more than the MAC. */
const SHORT = 4096

const idle: Sha256[] = []

/** OpenSSL's one-shot SHA-256, in the shape that noble's HMAC drives. It is wiped and used again, to allocate nothing. */
class Sha256 {
  readonly blockLen = BLOCK
  readonly outputLen = DIGEST
  readonly #input = new Uint8Array(BLOCK + SHORT)
  #length = 0

  update(part: Uint8Array): this {
    this.#input.set(part, this.#length)
    this.#length += part.length
    return this
  }

  digestInto(output: Uint8Array): void {
    const digest = crypto.hash('sha256', this.#input.subarray(0, this.#length), 'binary')
    for (let index = 0; index < DIGEST; index++) output[index] = digest.charCodeAt(index)
  }

  destroy(): void {
    this.#input.fill(0, 0, this.#length)
    this.#length = 0
    if (!idle.includes(this)) idle.push(this)
  }
}

const sha256 = /* @__PURE__ */ Object.assign(() => undefined, {
  create: () => idle.pop() ?? new Sha256(),
  blockLen: BLOCK,
  outputLen: DIGEST,
}) as unknown as CHash
/** Noble takes a view of its output, which would cost a new array an allocation outside V8's heap. */
const output = new Uint8Array(DIGEST)

type Hmac = (key: Uint8Array, parts: Parts) => Bytes

/** Noble's HMAC around OpenSSL's hash, for short inputs. Longer ones go to the twin. */
export function shortHmac(plain: Hmac): Hmac | undefined {
  const { hmac } = loadNoble('@noble/hashes/hmac.js')
  const fast: Hmac = (key, parts) => {
    let length = 0
    for (const part of parts) length += part.length
    if (length > SHORT || key.length > BLOCK) return plain(key, parts)
    const mac = hmac.create(sha256, key)
    for (const part of parts) mac.update(part)
    mac.digestInto(output)
    const result = new Uint8Array(output)
    output.fill(0)
    return result
  }
  const sample = new Uint8Array(DIGEST).fill(9)
  return equalBytes(fast(sample, [sample]), plain(sample, [sample])) ? fast : undefined
}
