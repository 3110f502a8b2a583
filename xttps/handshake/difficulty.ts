const DECAY_MS = 2000
const BITS_PER_DOUBLING = 4

/** Proof-of-work difficulty that follows the handshake rate, up and down. */
export class Difficulty {
  readonly #min: number
  readonly #max: number
  readonly #calmRate: number
  /** Handshakes a second, as an exponentially weighted average. */
  #rate = 0
  #updatedAt = 0

  constructor({ min, max, calmRate }: { min: number; max: number; calmRate: number }) {
    this.#min = min
    this.#max = max
    this.#calmRate = calmRate
  }

  /** Counts one HPW or one solved HSK: half a handshake each, so a flood of either kind shows. */
  count(now: number): void {
    this.#rate = this.#rateAt(now) + 0.5 * (1000 / DECAY_MS)
    this.#updatedAt = now
  }

  bits(now: number): number {
    const extra = Math.ceil(BITS_PER_DOUBLING * Math.log2(this.#rateAt(now) / this.#calmRate))
    return Math.min(this.#max, this.#min + Math.max(0, extra))
  }

  #rateAt(now: number): number {
    return this.#rate * Math.exp(-Math.max(0, now - this.#updatedAt) / DECAY_MS)
  }
}
