import { onAbort } from '../../xssl/runtime/abort.ts'
import type { Awaitable } from '../../xssl/runtime/async.ts'

/**
 * The places for running calls in one session, and the calls that wait for one, first come first served. A waiting call
 * is only ever woken: it then goes on in its own async context, and starts no other.
 */
export class Semaphore {
  readonly #limit: number
  readonly #waiting = new Set<(granted: boolean) => void>()
  #taken = 0
  #dismissed = false

  constructor(limit: number) {
    this.#limit = limit
  }

  get taken(): number {
    return this.#taken
  }

  /** True once the caller has a place, which it must give back. False if it should try another session. */
  take(signal: AbortSignal | undefined): Awaitable<boolean> {
    if (this.#taken < this.#limit) {
      this.#taken++
      return true
    }
    if (this.#dismissed) return false
    return new Promise((resolve, reject) => {
      const wake = (granted: boolean): void => {
        unwatch()
        resolve(granted)
      }
      this.#waiting.add(wake)
      const unwatch = onAbort(signal, () => {
        this.#waiting.delete(wake)
        reject(signal?.reason)
      })
    })
  }

  give(): void {
    if (this.#waiting.size === 0) {
      this.#taken--
      return
    }
    const [next] = this.#waiting
    if (next && this.#waiting.delete(next)) next(true)
  }

  /** Sends those that wait away, now and from now on. */
  dismiss(): void {
    this.#dismissed = true
    for (const wake of this.#waiting) wake(false)
    this.#waiting.clear()
  }
}
