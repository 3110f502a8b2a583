// The proof of work that a client sends in its first message, so that the server need not challenge it.
import { POW_BITS } from '../protocol/limits.ts'
import type { Puzzle } from '../protocol/wire/extensions.ts'

const USUAL: Puzzle = { algorithm: 'hashcash', bits: POW_BITS.rest }
/** Some milliseconds of hashing. More could take longer than the round trip that it may save. */
export const CHEAP_BITS = 12
const MAX_ORIGINS = 256

/** The puzzle that each origin last set, where that was cheap to solve and the usual one would not have done. */
export class EarlyWork {
  readonly #asked = new Map<string, Puzzle>()

  puzzleFor(origin: string, maxBits: number): Puzzle {
    const { algorithm, bits } = this.#asked.get(origin) ?? USUAL
    return { algorithm, bits: Math.min(bits, maxBits) }
  }

  challenged(origin: string, { algorithm, bits }: Puzzle): void {
    this.#asked.delete(origin)
    if (bits > CHEAP_BITS || (algorithm === USUAL.algorithm && bits <= USUAL.bits)) return
    const [oldest] = this.#asked.keys()
    if (oldest !== undefined && this.#asked.size === MAX_ORIGINS) this.#asked.delete(oldest)
    this.#asked.set(origin, { algorithm, bits })
  }
}
