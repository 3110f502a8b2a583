import { XttpsError } from '../../crypto-core/error.ts'
import type { Identity } from '../../xssl/certificate/identity.ts'
import type { Awaitable } from '../../xssl/runtime/async.ts'
import { steadyClock } from '../../xssl/runtime/clock.ts'
import { SingleFlight } from '../../xssl/runtime/single-flight.ts'
import { within } from '../../xssl/runtime/timers.ts'
import type { Trust } from '../../xssl/trust/trust.ts'
import type { Limits } from '../protocol/limits.ts'

/** A value, or a function that gives the current one. A function is asked at each handshake, and up to twice a second in use. */
export type Provider<T> = T | (() => T | Promise<T>)

const RECENT = 1000
/** Leaves time to act on the answer, and for timers that are not punctual. */
const POLLING_MARGIN = 0.6

/** Asks a provider no more often than needed, and again only once it has answered or run out of time. */
export class Provided<T extends object> {
  readonly #ask: (() => Promise<T>) | undefined
  #value: T | undefined
  #askedAt = 0
  readonly #asking = new SingleFlight<T>()

  constructor(
    name: string,
    source: Provider<T>,
    check: (value: unknown) => T,
    limits: Pick<Limits, 'handshakeTimeout'>,
  ) {
    if (typeof source === 'function') {
      const ask = async (): Promise<T> => check(await source())
      this.#ask = () =>
        within(limits.handshakeTimeout, `The \`${name}\` provider, under limits.handshakeTimeout,`, ask())
    } else this.#value = check(source)
  }

  fresh(): Awaitable<T> {
    const ask = this.#ask
    if (!ask) return this.#value as T
    return this.#asking.run(async () => {
      this.#value = await ask()
      this.#askedAt = steadyClock()
      return this.#value
    })
  }

  recent(maxAge: number = RECENT): Awaitable<T> {
    return this.#value && (!this.#ask || steadyClock() - this.#askedAt < maxAge) ? this.#value : this.fresh()
  }

  /** For a check of running work that comes at this interval. A change then reaches that work within the same second. */
  polled(interval: number): Awaitable<T> {
    return this.recent((RECENT - interval) * POLLING_MARGIN)
  }
}

function wrongOption(name: string, value: unknown, loader: string): XttpsError {
  const hint = value instanceof Promise ? ' This is a promise: await it first.' : ''
  return new XttpsError(
    'INVALID_ARGUMENT',
    `\`${name}\` must come from ${loader}, or be a function that gives one.${hint}`,
  )
}

export function checkIdentity(value: unknown): Identity {
  const { chain, signer } = (value ?? {}) as Partial<Identity>
  if (Array.isArray(chain) && chain.length > 0 && typeof signer?.sign === 'function') return value as Identity
  throw wrongOption('identity', value, 'loadIdentity() or parseIdentity()')
}

export function checkTrust(value: unknown): Trust {
  if (typeof (value as Partial<Trust> | undefined)?.digest === 'string') return value as Trust
  throw wrongOption('trust', value, 'loadTrust() or parseTrust()')
}

/** The earliest expiry in an identity's chain. An issuer that has expired already is skipped: no peer may need it. */
export function expiryOf(identity: Identity): number {
  const ends = identity.chain.map((certificate) => Date.parse(certificate.valid_to))
  return Math.min(...ends.filter((end, index) => index === 0 || end + 999 >= Date.now()))
}
