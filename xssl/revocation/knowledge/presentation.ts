import { type Bytes, equalBytes } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import type { PresentedChain } from '../../path/condition.ts'
import { ignore } from '../../runtime/async.ts'
import { contained } from '../../runtime/callbacks.ts'
import { wallClock } from '../../runtime/clock.ts'
import { within } from '../../runtime/timers.ts'
import { STAPLE_WAIT } from '../limits.ts'
import { type Outlook, outlookOf } from './outlook.ts'
import type { Scheduler } from './scheduler.ts'
import { type Scope, Standing } from './standing.ts'
import { StapleSource } from './staple-source.ts'
import { encodeStaples, type Staple } from './staples.ts'

/** A server's own chain, with the evidence that it staples for its peers. */
export interface Presentation {
  /** Opaque and maybe empty. It never rejects, and is the same object until it changes. */
  staples(): Uint8Array | Promise<Uint8Array>
  /** The error if the chain has expired or is known to be revoked. */
  check(): XttpsError | undefined
  /** Whether this verifier could accept a good peer of the same authority, by what `staples` last fetched. */
  outlook(): Promise<Outlook>
  /** Calls back when the staples are renewed, and when `check` begins to fail. */
  subscribe(onChange: () => void): () => void
  close(): void
}

export class OwnChain implements Presentation {
  readonly #chain: PresentedChain
  readonly #scope: Scope
  readonly #scheduler: Scheduler
  readonly #standing: Standing
  readonly #sources: readonly StapleSource[]
  readonly #stops = new Set<() => void>()
  #closed = false
  #documents: readonly Staple[] = []
  #bytes: Bytes = new Uint8Array(0)
  #failure: XttpsError | undefined

  constructor(chain: PresentedChain, scope: Scope, scheduler: Scheduler) {
    this.#chain = chain
    this.#scope = scope
    this.#scheduler = scheduler
    // Lack of evidence is for the peer to judge.
    this.#standing = new Standing(chain, scope, true)
    this.#sources = chain.entries.flatMap((entry) =>
      entry.url === undefined ? [] : [new StapleSource(entry, entry.url, scope, scheduler.wake)],
    )
    if (scope.registry.follows && this.#sources.length > 0) this.subscribe(() => undefined)
  }

  staples(): Bytes | Promise<Bytes> {
    const now = wallClock()
    const waits = this.#renew(now)
    if (waits.length === 0) return this.#current(now)
    // The list that was waited for may revoke an entry, and then that is what must be stapled.
    const renewed = Promise.all(waits).then(() => Promise.all(this.#renew(wallClock())))
    return within(STAPLE_WAIT, 'Stapling', renewed)
      .catch(ignore)
      .then(() => this.#current(wallClock()))
  }

  check(): XttpsError | undefined {
    const failure = this.#standing.check(wallClock())
    if (failure === undefined) return undefined
    if (this.#failure?.message !== failure.message) {
      this.#failure = new XttpsError(failure.code, failure.message, { side: 'local' })
    }
    return this.#failure
  }

  outlook(): Promise<Outlook> {
    return outlookOf(this.#chain, this.#scope)
  }

  subscribe(onChange: () => void): () => void {
    if (this.#closed || this.#scope.closed) return () => undefined
    let staples = this.#bytes
    let failing = this.check() !== undefined
    const stop = this.#scheduler.add((now) => {
      // News of staples waits until `staples` would give them at once.
      const ready = this.#renew(now).length === 0 ? this.#current(now) : staples
      const fails = this.check() !== undefined
      const changed = ready !== staples || (fails && !failing)
      staples = ready
      failing = fails
      if (changed) contained(onChange)()
      return Math.min(this.#standing.changesAt, ...this.#sources.map((source) => now + source.renewIn))
    })
    this.#stops.add(stop)
    return () => {
      this.#stops.delete(stop)
      stop()
    }
  }

  close(): void {
    this.#closed = true
    for (const stop of this.#stops) stop()
    this.#stops.clear()
  }

  /** Starts what is due, and gives that part of it which a handshake should wait for. */
  #renew(now: number): Promise<void>[] {
    if (this.#closed || this.#scope.closed) return []
    const waits = [this.#standing.refresh(now), ...this.#sources.map((source) => source.renew(now))]
    return waits.filter((wait) => wait !== undefined)
  }

  #current(now: number): Bytes {
    // Responses come first, since they are small and lists may not fit.
    const documents = [
      ...this.#sources.map((source) => source.response(now)),
      ...new Set(this.#sources.map((source) => source.list(now))),
    ].filter((document) => document !== undefined)
    if (documents.length !== this.#documents.length || documents.some((each, at) => each !== this.#documents[at])) {
      const bytes = encodeStaples(documents)
      if (!equalBytes(bytes, this.#bytes)) this.#bytes = bytes
      this.#documents = documents
    }
    return this.#bytes
  }
}
