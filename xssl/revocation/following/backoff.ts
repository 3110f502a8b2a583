import { monotonicClock, steadyClock } from '../../runtime/clock.ts'
import { MAX_RETRY, MIN_RETRY } from '../limits.ts'

/** A tenth of the outage so far, so a short one ends quickly and a long one costs little. Jitter spreads a fleet. */
function retryDelay(outage: number): number {
  return Math.min(MAX_RETRY, Math.max(MIN_RETRY, outage / 10)) * (0.75 + Math.random() / 4)
}

/** When to try again after failures. The times that it takes and gives are by the steady clock. */
export class Backoff {
  /** When background work tries again. */
  retryAt = 0
  /** When a caller may next be made to wait. After a slow failure it is later, so callers wait a fifth of the time at most. */
  waitAgainAt = 0
  /** By the monotonic clock, or a date that jumps ahead would make a short outage look long, and slow the retries. */
  #since: number | undefined

  get failing(): boolean {
    return this.#since !== undefined
  }

  /** `longest` caps the attempt's duration, since the process may have been frozen during it. */
  fail(started: number, longest: number): void {
    const ended = Math.min(steadyClock(), started + longest)
    this.#since ??= monotonicClock()
    this.retryAt = ended + retryDelay(monotonicClock() - this.#since)
    this.waitAgainAt = Math.max(this.retryAt, ended + 4 * (ended - started))
  }

  succeed(): void {
    this.#since = undefined
    this.retryAt = 0
    this.waitAgainAt = 0
  }
}
