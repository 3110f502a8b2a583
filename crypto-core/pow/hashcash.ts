// A proof is 8 bytes such that SHA-256(seed ‖ proof) starts with `bits` zero bits, where
// seed = SHA-256(u32(length of nonce) ‖ nonce ‖ data). An attempt is one block, however long the data.
import { backend } from '#backend'
import { type Bytes, viewOf } from '../bytes.ts'
import { sha256 } from '../digest.ts'
import { gaveUp, MAX_COUNTER, type Search } from './search.ts'

const SEED_LENGTH = 32
const PROOF_LENGTH = 8

function seedFor(nonce: Uint8Array, data: Uint8Array): Bytes {
  const { length } = nonce
  return sha256(Uint8Array.of(length >>> 24, length >>> 16, length >>> 8, length), nonce, data)
}

export function checkHashcash(bits: number, nonce: Uint8Array, data: Uint8Array, proof: Uint8Array): boolean {
  if (proof.length !== PROOF_LENGTH) return false
  const [a = 0, b = 0, c = 0, d = 0] = sha256(seedFor(nonce, data), proof)
  return Math.clz32((a << 24) | (b << 16) | (c << 8) | d) >= bits
}

export function searchHashcash(bits: number, nonce: Uint8Array, data: Uint8Array): Search {
  const input = new Uint8Array(SEED_LENGTH + PROOF_LENGTH)
  input.set(seedFor(nonce, data))
  const view = viewOf(input)
  const firstWord = backend.sha256Word(input, 0)
  let counter = 0
  return (attempts: number): Bytes | undefined => {
    if (counter + attempts > MAX_COUNTER) throw gaveUp()
    for (const end = counter + attempts; counter < end; counter++) {
      view.setUint32(input.length - 4, counter)
      if (Math.clz32(firstWord()) >= bits) return input.slice(SEED_LENGTH)
    }
    return undefined
  }
}
