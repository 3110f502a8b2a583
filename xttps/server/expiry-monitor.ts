import { ignore } from '../../xssl/runtime/async.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import { scopesToRequests } from '../../xssl/runtime/request-scope.ts'
import { later } from '../../xssl/runtime/timers.ts'
import { type Ending, noticeOf } from '../transport/ending.ts'
import type { Warn } from '../transport/warnings.ts'
import type { ServerIdentity } from './server-identity.ts'

export type Watched = Pick<ServerIdentity, 'ending' | 'trouble'>

/** What can be told without asking the authority. */
export function byDates(ending: Ending): Watched {
  return { ending, trouble: () => noticeOf(ending, Date.now()) }
}

/** By then a program has finished starting, and what the providers last said is no longer taken for recent. */
const SOON = 1000
const LONGEST_WAIT = 60_000

/**
 * Tells the operator how an endpoint's own certificate stands, also while no client comes. Requests never wait for it.
 * Where no timer outlives a request, handshakes alone bring it the news.
 */
export class ExpiryMonitor {
  readonly #current: () => Promise<Watched>
  readonly #warn: Warn
  #cancel = ignore
  #stopped = false

  constructor(current: () => Promise<Watched>, warn: Warn) {
    this.#current = current
    this.#warn = warn
    this.lookSoon()
  }

  /** For the credential that the providers give now. */
  report(credential: Watched): void {
    const trouble = credential.trouble()
    if (trouble) this.#warn(trouble)
  }

  lookSoon(): void {
    this.#lookIn(SOON)
  }

  stop(): void {
    this.#stopped = true
    this.#cancel()
  }

  #lookIn(delay: number): void {
    this.#cancel()
    if (!scopesToRequests() && !this.#stopped) this.#cancel = later(delay, () => this.#look())
  }

  /** The providers are asked first, since they may have the remedy already. */
  async #look(): Promise<void> {
    const began = Date.now()
    let moments: number[] = []
    try {
      const credential = await this.#current()
      this.report(credential)
      moments = [credential.ending.warnFrom, credential.ending.at + 1].filter((moment) => moment > began)
    } catch (cause) {
      if (!this.#stopped) this.#warn(asError(cause))
    }
    this.#lookIn(Math.max(1, Math.min(LONGEST_WAIT, ...moments.map((moment) => moment - Date.now()))))
  }
}
