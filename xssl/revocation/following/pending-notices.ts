import { FALSE_NOTICE_GAP, MAX_RETRY, NOTICE_GAP, NOTICE_WAIT } from '../limits.ts'

/**
 * What the event stream has announced and no fetch has yet answered. Anyone on the path can forge a notice, so they
 * cause fetches at a bounded rate. Yet each stays open until its list is held or a later fetch has ended, so none is lost.
 */
export class PendingNotices {
  #announced: number | undefined
  #count = 0
  #answered = 0
  #firstAt = 0
  #highest = 0
  /** Fetches in a row that a notice caused and that brought nothing. */
  #misses = 0

  /** A mark for `settle`, to be taken when a fetch starts. */
  get mark(): number {
    return this.#count
  }

  hear(number: number, held: number | undefined, now: number): void {
    this.#announced = number
    if (number === held) return
    if (this.#count === this.#answered) {
      this.#firstAt = now
      this.#highest = number
    }
    this.#highest = Math.max(this.#highest, number)
    this.#count++
  }

  settle(mark: number, before: number | undefined, held: number | undefined): void {
    if (held !== before) this.#misses = 0
    else if (mark > this.#answered || this.#isAhead(held)) this.#misses++
    // The fetch may already have brought what was announced while it ran.
    const broughtAll = held !== before && this.#highest <= (held ?? -1)
    this.#answered = broughtAll ? this.#count : Math.max(this.#answered, mark)
  }

  /** How long after the last fetch's start the next is due. */
  gap(held: number | undefined): number {
    if (this.#count > this.#answered) return this.#misses > 0 ? FALSE_NOTICE_GAP : NOTICE_GAP
    // The announced list has not arrived yet. A cache or another node may lag, so keep asking, ever more slowly.
    return this.#isAhead(held) ? Math.min(MAX_RETRY, FALSE_NOTICE_GAP * 2 ** (this.#misses - 2)) : Infinity
  }

  /** How long a caller should wait for the announced list. After a false notice, not at all. */
  waitLeft(now: number): number {
    return this.#count > this.#answered && this.#misses === 0 ? this.#firstAt + NOTICE_WAIT - now : 0
  }

  #isAhead(held: number | undefined): boolean {
    return this.#announced !== undefined && this.#announced > (held ?? -1)
  }
}
