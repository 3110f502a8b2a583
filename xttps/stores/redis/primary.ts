// A planned failover leaves connections to the old primary open, so a client has no cause to look its address up again.
import { ignore } from '../../../xssl/runtime/async.ts'
import { monotonicClock } from '../../../xssl/runtime/clock.ts'
import { messageOf } from '../../../xssl/runtime/errors.ts'
import { SingleFlight } from '../../../xssl/runtime/single-flight.ts'
import { later, within } from '../../../xssl/runtime/timers.ts'
import { Epochs, type ScriptRunner } from './epoch.ts'
import type { ScriptName } from './scripts.ts'

/** What the store uses of a client, cluster or Sentinel client of `@redis/client`. */
export interface RedisClient {
  readonly isOpen: boolean
  readonly isReady?: boolean
  withCommandOptions(options: { timeout: number; typeMapping: Record<never, never> }): ScriptRunner
}

/** A client of one address. The other kinds follow a failover by themselves. */
interface AddressClient extends RedisClient {
  readonly options: { socket?: object }
  duplicate(overrides: { socket: object }): AddressClient
  connect(): Promise<unknown>
  on(event: 'error' | 'end', listener: () => void): unknown
  unref(): void
  destroy(): void
}

/** The least milliseconds between two new connections, while the address still leads to a replica. */
const REDIAL_INTERVAL = 250

/** A replica takes no part of a script, or only into a copy that is void. So the script may go to the primary. */
const DEMOTED = /\b(?:READONLY|MASTERDOWN)\b/

function hasOneAddress(client: RedisClient): client is AddressClient {
  return 'duplicate' in client && !('masters' in client) && !('getMasterNode' in client)
}

function destroy(client: AddressClient): void {
  if (client.isOpen) client.destroy()
}

/**
 * Runs scripts through the application's client until that leads to a replica, and then through a duplicate of it. The
 * application's client is left as it is. The duplicate holds no process, and ends with it.
 */
export class Primary {
  readonly #client: RedisClient
  readonly #timeout: number
  readonly #ephemeral: boolean
  readonly #original: Epochs
  readonly #redialling = new SingleFlight<void>()
  #duplicate: { client: AddressClient; epochs: Epochs } | undefined
  #dialledAt = -Infinity

  constructor(client: RedisClient, timeout: number, ephemeral: boolean) {
    this.#client = client
    this.#timeout = timeout
    this.#ephemeral = ephemeral
    this.#original = this.#epochsOn(client)
  }

  get isReady(): boolean {
    return this.#current !== this.#original || this.#client.isReady !== false
  }

  async run(script: ScriptName, keys: string[], values: string[]): Promise<unknown> {
    const tried = this.#current
    try {
      return await tried.run(script, keys, values)
    } catch (error) {
      const client = this.#client
      // An ephemeral store may have no epoch, and would not notice what the new primary has missed.
      if (this.#ephemeral || !hasOneAddress(client) || !DEMOTED.test(messageOf(error))) throw error
      if (this.#current === tried) await this.#redialling.run(() => this.#redial(client))
      if (this.#current === tried) throw error
      return this.#current.run(script, keys, values)
    }
  }

  get #current(): Epochs {
    return this.#duplicate?.client.isReady && this.#client.isOpen ? this.#duplicate.epochs : this.#original
  }

  #epochsOn(client: RedisClient): Epochs {
    // The client's own timeout takes a command out of its offline queue, but does not cover one that was written.
    // An empty type mapping undoes any that the application chose for its own commands.
    return new Epochs(client.withCommandOptions({ timeout: this.#timeout, typeMapping: {} }), this.#ephemeral)
  }

  async #redial(original: AddressClient): Promise<void> {
    if (monotonicClock() - this.#dialledAt < REDIAL_INTERVAL) return
    if (this.#dialledAt === -Infinity) original.on('end', () => this.#duplicate && destroy(this.#duplicate.client))
    this.#dialledAt = monotonicClock()
    // A duplicate that breaks stays closed, and scripts go through the application's client again.
    const client = original.duplicate({ socket: { ...original.options.socket, reconnectStrategy: false } })
    client.on('error', ignore)
    client.unref()
    const connecting = within(this.#timeout, 'Connecting to Redis', client.connect())
    const connected = await connecting.then(() => true, ignore)
    if (!connected || !original.isOpen) return destroy(client)
    const previous = this.#duplicate
    this.#duplicate = { client, epochs: this.#epochsOn(client) }
    // Scripts may still be running on it.
    if (previous) later(this.#timeout, () => destroy(previous.client))
  }
}
