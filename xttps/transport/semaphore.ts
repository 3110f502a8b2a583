import { XttpsError } from '../../crypto-core/error.ts'
import { onAbort } from '../../xssl/runtime/abort.ts'
import type { Awaitable } from '../../xssl/runtime/async.ts'
import { later } from '../../xssl/runtime/timers.ts'

/** A call has waited for as long as its client allows, so it is not tried again. */
export class QueueTimeout extends XttpsError {
  constructor(limit: number, timeout: number) {
    super('OVERLOADED', `All ${limit} streams of the session stayed busy for ${timeout} ms. The request was not sent.`)
  }
}

/**
 * Limits the calls that run at once, first come first served. Releasing a permit only wakes the next call,
 * which then starts in its own async context.
 */
export class Semaphore {
  readonly #limit: number
  readonly #timeout: number
  readonly #waiting = new Set<(granted: boolean) => void>()
  #inUse = 0
  #closed = false

  constructor(limit: number, timeout: number = Infinity) {
    this.#limit = limit
    this.#timeout = timeout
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
        cancelTimeout()
        unwatch()
        resolve(granted)
      }
      const leave = (reason: unknown): void => {
        cancelTimeout()
        this.#waiting.delete(wake)
        reject(reason)
      }
      this.#waiting.add(wake)
      const cancelTimeout = later(this.#timeout, () => {
        unwatch()
        leave(new QueueTimeout(this.#limit, this.#timeout))
      })
      const unwatch = onAbort(signal, () => leave(signal?.reason))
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
