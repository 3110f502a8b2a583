import { onAbort } from '../../xssl/runtime/abort.ts'
import type { Awaitable } from '../../xssl/runtime/async.ts'

/**
 * Limits the calls that run at once, first come first served. Releasing a permit only wakes the next call,
 * which then starts in its own async context.
 */
export class Semaphore {
  readonly #limit: number
  readonly #waiting = new Set<(granted: boolean) => void>()
  #inUse = 0
  #closed = false

  constructor(limit: number) {
    this.#limit = limit
  }

  get inUse(): number {
    return this.#inUse
  }

  /** True once the caller has a permit, which it must release. False if none is free and the semaphore is closed. */
  acquire(signal: AbortSignal | undefined): Awaitable<boolean> {
    if (this.#inUse < this.#limit) {
      this.#inUse++
      return true
    }
    if (this.#closed) return false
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

  release(): void {
    if (this.#waiting.size === 0) {
      this.#inUse--
      return
    }
    const [next] = this.#waiting
    if (next && this.#waiting.delete(next)) next(true)
  }

  /** Refuses the calls that wait, and every later one that would have to. */
  close(): void {
    this.#closed = true
    for (const wake of this.#waiting) wake(false)
    this.#waiting.clear()
  }
}
