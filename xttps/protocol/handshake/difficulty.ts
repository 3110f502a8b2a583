import { steadyClock } from '../../../xssl/runtime/clock.ts'

const DECAY_MS = 2000
const BITS_PER_DOUBLING = 4
/** A handshake counts as abandoned if it has made no session by the end of the period after that of its HSK. */
const GRACE_MS = 1000
/** Abandoned handshakes can use up a core at a rate that is calm for honest ones, so each counts as this many. */
const ABANDONED_WEIGHT = 16
/** The token bucket may fall below zero by as many tokens as it gains in this many seconds. */
const MAX_DEBT = 60

/** Proof-of-work difficulty that follows the handshake rate, up and down, and the budget for skipping the challenge. */
export class Difficulty {
  readonly #min: number
  readonly #max: number
  readonly #calmRate: number
  /** Handshakes a second, as an exponentially weighted average. */
  #rate = 0
  #updatedAt = 0
  /** Handshakes without a session yet, from this period and from the one before. */
  #young = 0
  #old = 0
  #periodEndsAt = 0
  /** A token bucket that gains `calmRate` tokens a second, and holds as many. */
  #tokens: number

  constructor({ min, max, calmRate }: { min: number; max: number; calmRate: number }) {
    this.#min = min
    this.#max = max
    this.#calmRate = calmRate
    this.#tokens = calmRate
  }

  /** Counts one HPW, as half a handshake. */
  count(now: number = steadyClock()): void {
    this.#age(now)
    this.#add(0.5, now)
  }

  /** Counts one solved HSK, as the other half. */
  solved(now: number = steadyClock()): void {
    this.count(now)
    this.#young++
  }

  /** A handshake made a session. It may have begun on another instance, so they are counted and not tracked. */
  finished(): void {
    if (this.#old > 0) this.#old--
    else if (this.#young > 0) this.#young--
  }

  bits(now: number = steadyClock()): number {
    this.#age(now)
    const extra = Math.ceil(BITS_PER_DOUBLING * Math.log2(this.#rateAt(now) / this.#calmRate))
    return Math.min(this.#max, this.#min + Math.max(0, extra))
  }

  isCalm(now: number = steadyClock()): boolean {
    this.#age(now)
    return this.#rateAt(now) <= this.#calmRate
  }

  /** Pays for one handshake without a challenge, if the budget can. */
  takeToken(now: number = steadyClock()): boolean {
    this.#age(now)
    this.#add(0, now)
    if (this.#tokens < 1) return false
    this.#tokens--
    return true
  }

  /** The handshake was challenged after all. Copies of one HPW must not drain the budget. */
  returnToken(): void {
    this.#tokens++
  }

  #age(now: number): void {
    while (now >= this.#periodEndsAt && this.#old + this.#young > 0) {
      this.#add(this.#old * ABANDONED_WEIGHT, this.#periodEndsAt)
      this.#tokens = Math.max(this.#tokens - this.#old * ABANDONED_WEIGHT, -MAX_DEBT * this.#calmRate)
      this.#old = this.#young
      this.#young = 0
      this.#periodEndsAt += GRACE_MS
    }
    if (now >= this.#periodEndsAt) this.#periodEndsAt = now + GRACE_MS
  }

  #add(handshakes: number, now: number): void {
    this.#rate = this.#rateAt(now) + handshakes * (1000 / DECAY_MS)
    const earned = ((now - this.#updatedAt) / 1000) * this.#calmRate
    this.#tokens = Math.min(this.#tokens + earned, this.#calmRate)
    this.#updatedAt = now
  }

  #rateAt(now: number): number {
    return this.#rate * Math.exp(-(now - this.#updatedAt) / DECAY_MS)
  }
}
