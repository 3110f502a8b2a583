import { ignore } from '../../xssl/runtime/async.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import { scopesToRequests } from '../../xssl/runtime/request-scope.ts'
import { later } from '../../xssl/runtime/timers.ts'
import { type Ending, noticeOf } from '../transport/ending.ts'
import type { Warn } from '../transport/warnings.ts'
import type { ServerIdentity } from './server-identity.ts'

export type MonitoredIdentity = Pick<ServerIdentity, 'ending' | 'problem'>

/** What can be told without asking the authority. */
export function byDates(ending: Ending): MonitoredIdentity {
  return { ending, problem: () => noticeOf(ending, Date.now()) }
}

/** Long enough for a program to finish starting, and for the providers' cached answers to lapse. */
const SOON = 1000
const LONGEST_WAIT = 60_000

/**
 * Tells the operator how an endpoint's own certificate stands, also while no client comes. Requests never wait for it.
 * On workerd, where no timer outlives a request, it reports only at handshakes.
 */
export class ExpiryMonitor {
  readonly #current: () => Promise<MonitoredIdentity>
  readonly #warn: Warn
  #cancel = ignore
  #stopped = false

  constructor(current: () => Promise<MonitoredIdentity>, warn: Warn) {
    this.#current = current
    this.#warn = warn
    this.checkSoon()
  }

  /** For the identity that the providers give now. */
  report(identity: MonitoredIdentity): void {
    const problem = identity.problem()
    if (problem) this.#warn(problem)
  }

  checkSoon(): void {
    this.#checkIn(SOON)
  }

  stop(): void {
    this.#stopped = true
    this.#cancel()
  }

  #checkIn(delay: number): void {
    this.#cancel()
    if (!scopesToRequests() && !this.#stopped) this.#cancel = later(delay, () => this.#check())
  }

  /** The providers are asked first, since they may already have a renewed certificate. */
  async #check(): Promise<void> {
    const began = Date.now()
    let moments: number[] = []
    try {
      const identity = await this.#current()
      this.report(identity)
      moments = [identity.ending.warnFrom, identity.ending.at + 1].filter((moment) => moment > began)
    } catch (cause) {
      if (!this.#stopped) this.#warn(asError(cause))
    }
    this.#checkIn(Math.max(1, Math.min(LONGEST_WAIT, ...moments.map((moment) => moment - Date.now()))))
  }
}
