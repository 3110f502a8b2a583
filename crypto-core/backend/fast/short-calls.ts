// A request over HTTP has its own salt, keys and digest. For inputs that short, what node:crypto allocates around each
// call, and leaves for the collector, costs several times the arithmetic. The memory here is wiped after each use.
import crypto from 'node:crypto'
import { type Bytes, equalBytes } from '../../bytes.ts'
import type { Calls, HashName, Parts } from '../types.ts'

type NodeCalls = Calls<crypto.KeyObject>

const SHORT = 4096
const MAX_POOLED = 64

function lengthOf(parts: Parts): number {
  let length = 0
  for (const part of parts) length += part.length
  return length
}

function pooledRandom(plain: NodeCalls): NodeCalls['randomBytes'] {
  const pool = new Uint8Array(SHORT)
  let used = SHORT
  return (length) => {
    if (length > MAX_POOLED) return plain.randomBytes(length)
    if (used + length > SHORT) {
      crypto.randomFillSync(pool)
      used = 0
    }
    const bytes = pool.slice(used, used + length)
    pool.fill(0, used, used + length)
    used += length
    return bytes
  }
}

/** V8 keeps a small array in its own heap, and allocates outside it for each one that native code looks at. */
function scratchLender(plain: NodeCalls): NodeCalls['lend'] {
  const scratch = new Uint8Array(SHORT)
  return (parts, use) => {
    if (lengthOf(parts) > SHORT) return plain.lend(parts, use)
    let length = 0
    try {
      for (const part of parts) {
        scratch.set(part, length)
        length += part.length
      }
      return use(scratch.subarray(0, length))
    } finally {
      scratch.fill(0, 0, length)
    }
  }
}

/** A runtime that held on to lent memory would encrypt under a key of zeros. */
function tagFrom({ lend }: Pick<NodeCalls, 'lend'>, sample: Uint8Array): Uint8Array {
  const cipher = lend([sample], (key) => crypto.createCipheriv('aes-256-gcm', key, sample.slice(0, 12)))
  lend([sample], (aad) => cipher.setAAD(aad))
  cipher.update(sample)
  cipher.final()
  return cipher.getAuthTag()
}

export function shortCalls(plain: NodeCalls): NodeCalls | undefined {
  const lend = scratchLender(plain)
  function hash(name: HashName, parts: Parts): Bytes {
    if (lengthOf(parts) > SHORT) return plain.hash(name, parts)
    const text = lend(parts, (input) => crypto.hash(name, input, 'binary'))
    const digest = new Uint8Array(text.length)
    for (let index = 0; index < text.length; index++) digest[index] = text.charCodeAt(index)
    return digest
  }
  const sample = new Uint8Array(32).fill(9)
  if (!equalBytes(hash('sha256', [sample]), plain.hash('sha256', [sample]))) return undefined
  if (!equalBytes(tagFrom({ lend }, sample), tagFrom(plain, sample))) return undefined
  // Where KeyObjects hide their state, as in Node 24, a raw key is recognised by two caught exceptions, which cost more.
  const takesRawKeys = Object.getOwnPropertySymbols(plain.keep(sample)).length > 0
  const keep: NodeCalls['keep'] = takesRawKeys ? (key) => new Uint8Array(key) : plain.keep
  return { randomBytes: pooledRandom(plain), hash, lend, keep }
}
