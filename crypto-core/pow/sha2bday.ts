// go-pow's birthday puzzle. The value of an 8-byte prefix is the low `difficulty` bits of the first 8 bytes,
// big-endian, of SHA-256(prefix ‖ data ‖ nonce). A proof is three distinct prefixes of one value.
import { backend } from '#backend'
import { type Bytes, concat, equalBytes, viewOf } from '../bytes.ts'
import { sha256 } from '../digest.ts'
import { gaveUp, MAX_COUNTER, type Search } from './search.ts'

const PREFIX_LENGTH = 8
export const MAX_DIFFICULTY = 64
/** At 8 bytes a slot, the solver never holds more than 64 MiB. */
const MAX_SLOTS = 2 ** 23

/** Three equal values turn up after about 2^(2d/3) hashes, so `bits` of work is a difficulty of 3/2 as much. */
export function difficultyFor(bits: number): number {
  return Math.floor((3 * bits) / 2)
}

export function checkSha2bday(difficulty: number, nonce: Uint8Array, data: Uint8Array, proof: Uint8Array): boolean {
  if (proof.length !== 3 * PREFIX_LENGTH) return false
  const [a, b, c] = [proof.subarray(0, 8), proof.subarray(8, 16), proof.subarray(16)]
  if (equalBytes(a, b) || equalBytes(a, c) || equalBytes(b, c)) return false
  const values = [a, b, c].map((prefix) =>
    BigInt.asUintN(difficulty, viewOf(sha256(prefix, data, nonce)).getBigUint64(0)),
  )
  return values[0] === values[1] && values[0] === values[2]
}

function proofOf(...counters: readonly number[]): Bytes {
  const proof = new Uint8Array(3 * PREFIX_LENGTH)
  for (const [i, counter] of counters.entries()) viewOf(proof).setUint32(i * PREFIX_LENGTH + 4, counter)
  return proof
}

/**
 * Counts from 1, and gives the first triple in rising order. Counters sit in an open-addressed table under the low
 * 32 bits of their value. Once it is three quarters full, only counters that repeat a value are added: the proof is
 * then still valid, but may not be the first.
 */
export function searchSha2bday(difficulty: number, nonce: Uint8Array, data: Uint8Array, maxSlots = MAX_SLOTS): Search {
  const input = concat(new Uint8Array(PREFIX_LENGTH), data, nonce)
  const view = viewOf(input)
  const lowWord = backend.sha256Word(input, 4)
  const valueMask = 2 ** Math.min(difficulty, 32) - 1
  const slots = Math.min(2 ** (Math.ceil((2 * difficulty) / 3) + 3), maxSlots)
  const counters = new Uint32Array(slots)
  const values = new Int32Array(slots)
  let used = 0
  let counter = 0

  function tryNext(): Bytes | undefined {
    view.setUint32(4, ++counter)
    const value = lowWord() & valueMask
    let earlier: number[] | undefined
    let slot = value & (slots - 1)
    for (; counters[slot] !== 0; slot = (slot + 1) & (slots - 1)) {
      if (values[slot] !== value) continue
      earlier ??= []
      for (const first of earlier) {
        // Above 32 bits, equal low words are only a hint.
        const proof = proofOf(first, counters[slot] as number, counter)
        if (checkSha2bday(difficulty, nonce, data, proof)) return proof
      }
      earlier.push(counters[slot] as number)
    }
    if (used < slots * (earlier ? 7 / 8 : 3 / 4)) {
      counters[slot] = counter
      values[slot] = value
      used++
    }
    return undefined
  }

  return (attempts: number): Bytes | undefined => {
    if (counter + attempts > MAX_COUNTER) throw gaveUp()
    for (let i = 0; i < attempts; i++) {
      const proof = tryNext()
      if (proof) return proof
    }
    return undefined
  }
}
