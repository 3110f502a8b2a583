import { pause } from '../runtime/timers.ts'
import type { AdminFlags } from './flags.ts'

/** An admin port that others can reach has a balancer behind it, which takes a few seconds to drop an instance. */
const DELAY_WHEN_PROBED = 5000

/** The first step of a stop: an instance says that it is not ready, and serves on until its balancer has noticed. */
export class Withdrawal {
  readonly delay: number
  #begun = false

  constructor({ stopDelay, adminHost }: AdminFlags) {
    this.delay = stopDelay ?? (adminHost === undefined ? 0 : DELAY_WHEN_PROBED)
  }

  get begun(): boolean {
    return this.#begun
  }

  /** Resolves when it is time to drain. */
  async begin(): Promise<void> {
    this.#begun = true
    if (this.delay > 0) await pause(this.delay)
  }
}
