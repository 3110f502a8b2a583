// A balancer may pick a dead instance for any step of a handshake, and a round robin picks it for the same step of the
// next handshake too. So it is the step that is tried again.
import { unlessAborted } from '../../xssl/runtime/abort.ts'
import { deferred, ignore } from '../../xssl/runtime/async.ts'
import { type Cancel, FOREGROUND, later } from '../../xssl/runtime/timers.ts'
import type { Link } from '../platform/link.ts'
import { ProxyFailure } from '../platform/proxy-failure.ts'
import { backoff, MAX_ATTEMPTS } from './resending.ts'

/**
 * The copies of one step that is harmless to repeat. Another starts after a proxy's failure, or after a silence. A
 * silent copy runs on, since its instance may only be slow, and the first to be answered wins.
 */
export class Hedge {
  readonly #patience: number
  readonly #begin: (copy: number) => Cancel
  readonly #running = new Map<number, Cancel>()
  #started = 0
  #stopped = false
  #cancelNext = ignore

  /** Under silence, the last copy starts well before `timeout`. `begin` must report nothing before it has returned. */
  constructor(timeout: number, begin: (copy: number) => Cancel) {
    this.#patience = timeout / (MAX_ATTEMPTS + 1)
    this.#begin = begin
  }

  start(): void {
    const copy = this.#started++
    this.#running.set(copy, this.#begin(copy))
    this.#startAfter(this.#patience)
  }

  isRunning(copy: number): boolean {
    return this.#running.has(copy)
  }

  /** Cancels every other copy. */
  won(copy: number): void {
    this.stop()
    for (const other of this.#running.keys()) if (other !== copy) this.#drop(other)
  }

  /** Whether a failure of this copy is the step's outcome. If not, the copy is dropped. */
  failed(copy: number, byProxy: boolean): boolean {
    const goesOn = (byProxy && this.#startAfter(backoff(this.#started))) || this.#running.size > 1
    if (goesOn) this.#drop(copy)
    else this.stop()
    return !goesOn
  }

  /** Starts no further copy, unless one is due in place of the last that failed. */
  stop(): void {
    this.#stopped = true
    if (this.#running.size > 0) this.#cancelNext()
  }

  cancel(): void {
    this.#stopped = true
    this.#cancelNext()
    for (const copy of this.#running.keys()) this.#drop(copy)
  }

  #drop(copy: number): void {
    const cancel = this.#running.get(copy)
    this.#running.delete(copy)
    cancel?.()
  }

  #startAfter(delay: number): boolean {
    if (this.#stopped || this.#started === MAX_ATTEMPTS) return false
    this.#cancelNext()
    this.#cancelNext = later(delay, () => this.start(), FOREGROUND)
    return true
  }
}

/** Hedges a WebSocket's upgrade, which carries nothing of ours. */
export function hedgeUpgrade(
  dial: (signal: AbortSignal) => Promise<Link>,
  timeout: number,
  signal: AbortSignal,
): Promise<Link> {
  const { promise, resolve, reject } = deferred<Link>()
  const hedge = new Hedge(timeout, (copy) => {
    const controller = new AbortController()
    dial(controller.signal).then(
      (link) => {
        if (!hedge.isRunning(copy)) return link.destroy()
        hedge.won(copy)
        resolve(link)
      },
      (error) => hedge.isRunning(copy) && hedge.failed(copy, error instanceof ProxyFailure) && reject(error),
    )
    return () => controller.abort()
  })
  hedge.start()
  return unlessAborted(promise, signal).catch((error) => {
    hedge.cancel()
    throw error
  })
}
