import { XttpsError } from '../../crypto-core/error.ts'
import { leafOf } from '../certificate/chain.ts'
import type { Identity } from '../certificate/identity.ts'
import { deferred, ignore } from '../runtime/async.ts'
import { steadyClockOf } from '../runtime/clock.ts'
import { scopesToRequests } from '../runtime/request-scope.ts'
import { SingleFlight } from '../runtime/single-flight.ts'
import { type Cancel, later, within } from '../runtime/timers.ts'
import { renewableEndorsements } from './renew.ts'
import { dueTime, isPostdated, renewalTime, retryPause, timeLeft } from './schedule.ts'

/** Timers stand still while a machine sleeps, so none is trusted for longer than this before the clock is read again. */
const LONGEST_WAIT = 30_000
/** On workerd, how long a request with a valid certificate waits for its renewal. It is well below a handshake's timeout. */
const RENEWAL_WAIT = 3000
/** The same, once half the time for renewing has gone. Attempts die with their requests, so a slow service needs this. */
const LATE_RENEWAL_WAIT = 8000
/** An attempt that takes a quarter of the certificate's time left has stalled. It gets at least this, which outlasts its own timeouts. */
const LEAST_PATIENCE = 180_000

export interface Renewal {
  readonly now: () => number
  /** Without a valid certificate, retries are paced as if this much time were left. By default they are slowest. */
  readonly urgency?: number
  /** The identity in use. While there is none, only `poll` starts a renewal. */
  current(): Identity | undefined
  /** Makes one attempt, and says whether it left nothing to try again. One that is slow may be overtaken by the next. */
  renew(): Promise<boolean>
  /** Hears of an attempt that is no longer waited for. */
  onStall(error: XttpsError): void
}

/** When the certificate is due, or an endorsement that can still be renewed, whichever comes first. */
export function nextRenewal(identity: Identity, now: number): number {
  const live = renewableEndorsements(identity).filter((endorsement) => timeLeft(endorsement, now) > 0)
  return Math.min(...[leafOf(identity), ...live].map((statement) => dueTime(statement, now)))
}

/** Renews an identity when its dates say so, and retries with growing pauses until it is closed. */
export class RenewalLoop {
  readonly #renewal: Renewal
  readonly #steadyClock: () => number
  readonly #flight = new SingleFlight<void>()
  /** When the dates call for a renewal, and when that was worked out. Both are by `now`. */
  #plan = { dueAt: 0, madeAt: Infinity }
  /** By the steady clock. */
  #retryAt = 0
  /** Those begun since the last success. On workerd some never end, and they slow the retries too. */
  #attempts = 0
  #hasFailed = false
  #closed = false
  #cancelTimer: Cancel | undefined

  constructor(renewal: Renewal) {
    this.#renewal = renewal
    this.#steadyClock = steadyClockOf(renewal.now)
    this.#arm()
  }

  /** Starts a renewal if one is due. Gives a promise, which never rejects, only if the caller must wait for it. */
  poll(): Promise<void> | undefined {
    const isDue = this.#dueIn() <= 0
    if (scopesToRequests()) {
      // Work ends with the request that began it, so each request waits for its own renewal and for no other.
      if (this.#closed) return undefined
      if (!this.#isUsable()) return isDue || !this.#hasFailed ? this.#attempt() : undefined
      return isDue ? within(this.#renewalWait(), 'A renewal', this.#attempt()).catch(ignore) : undefined
    }
    if (isDue && !this.#closed) void this.#flight.run(() => this.#attemptUnlessStalled())
    return this.#flight.running && !this.#isUsable() ? this.#flight.running : undefined
  }

  close(): void {
    this.#closed = true
    this.#cancelTimer?.()
  }

  /** An attempt awaits the user's hooks and signer. One call of theirs that never ends must not end all renewing. */
  #attemptUnlessStalled(): Promise<void> {
    const stalled = deferred()
    const patience = Math.max(LEAST_PATIENCE, this.#timeLeft() / 4)
    const cancel = later(patience, () => {
      const message = `A renewal has not ended in ${Math.round(patience / 1000)} s, and is tried again. A hook or the signer may hang.`
      if (!this.#closed) this.#renewal.onStall(new XttpsError('TIMEOUT', message))
      this.#conclude(false)
      stalled.resolve()
    })
    return Promise.race([this.#attempt(), stalled.promise]).finally(cancel)
  }

  async #attempt(): Promise<void> {
    // Set first, so that requests which cannot share this attempt do not each start their own.
    this.#attempts++
    this.#postpone()
    this.#conclude(await this.#renewal.renew().catch(() => false))
  }

  #conclude(isComplete: boolean): void {
    this.#replan()
    // A certificate that an ending issuer cut short can be due on arrival, which counts as a failure too.
    this.#hasFailed = !isComplete || this.#plan.dueAt <= this.#plan.madeAt
    this.#attempts = this.#hasFailed ? Math.max(1, this.#attempts) : 0
    this.#postpone()
    this.#arm()
  }

  #postpone(): void {
    const { urgency = 0 } = this.#renewal
    const left = this.#timeLeft()
    this.#retryAt =
      this.#attempts === 0 ? 0 : this.#steadyClock() + retryPause(this.#attempts, left > 0 ? left : urgency)
  }

  #timeLeft(): number {
    const identity = this.#renewal.current()
    return identity ? timeLeft(leafOf(identity), this.#renewal.now()) : 0
  }

  #replan(): void {
    const [identity, now] = [this.#renewal.current(), this.#renewal.now()]
    this.#plan = { dueAt: identity ? nextRenewal(identity, now) : now, madeAt: now }
  }

  #dueIn(): number {
    // The certificate may be postdated now, if the clock ran ahead when the plan was made.
    if (this.#renewal.now() < this.#plan.madeAt) this.#replan()
    const byDates = this.#hasFailed ? 0 : this.#plan.dueAt - this.#renewal.now()
    return Math.max(byDates, this.#retryAt - this.#steadyClock())
  }

  #isUsable(): boolean {
    const [identity, now] = [this.#renewal.current(), this.#renewal.now()]
    return identity !== undefined && timeLeft(leafOf(identity), now) > 0 && !isPostdated(leafOf(identity), now)
  }

  #renewalWait(): number {
    const [identity, now] = [this.#renewal.current(), this.#renewal.now()]
    const leaf = identity && leafOf(identity)
    return leaf && timeLeft(leaf, now) > now - renewalTime(leaf) ? RENEWAL_WAIT : LATE_RENEWAL_WAIT
  }

  #arm(): void {
    this.#cancelTimer?.()
    if (this.#closed || scopesToRequests() || !this.#renewal.current()) return
    this.#cancelTimer = later(Math.min(LONGEST_WAIT, this.#dueIn()), () => {
      void this.poll()
      if (!this.#flight.running) this.#arm()
    })
  }
}
