import { XttpsError } from '../../crypto-core/error.ts'
import { once } from '../../crypto-core/once.ts'
import { steadyClock } from '../../xssl/runtime/clock.ts'
import { scopesToRequests } from '../../xssl/runtime/request-scope.ts'
import { type Cancel, every } from '../../xssl/runtime/timers.ts'
import { OwnerIndex } from '../stores/owner-index.ts'
import { ANONYMOUS, overBudget } from '../transport/budget.ts'
import type { Successor } from '../transport/peer-guard.ts'
import type { ServerSettings } from './options.ts'
import { closed, expired, type ServerSession } from './server-session.ts'

export const SWEEP_INTERVAL = 500

export function tooManySessions(): XttpsError {
  return new XttpsError('OVERLOADED', 'The server is at its limit of sessions. Try again later.')
}

const forgotten = /* @__PURE__ */ once(() => closed('the store no longer holds it'))

interface SessionEvents {
  /** Runs on every sweep, to notice a new identity or trust. */
  tick(): void
  /** Checks a session in which something is running. */
  inspect(session: ServerSession): void
  onEnd(session: ServerSession, error: XttpsError): void
  /** Given where other instances share the store, and so may end a session without telling this one. */
  onForgotten?(session: ServerSession, error: XttpsError): void
}

/** The sessions of one instance: their caps, and their expiry. */
export class SessionTable {
  /** How many it has ever held. */
  added = 0
  /** How many renewals of clients it has taken. */
  renewed = 0
  readonly #limits: ServerSettings['limits']
  readonly #events: SessionEvents
  readonly #sessions = new Map<string, ServerSession>()
  readonly #owners = new OwnerIndex<ServerSession>()
  /** The HTTP sessions, if their entries here are only a cache of a shared store. */
  readonly #cached = new Set<ServerSession>()
  readonly #cachedByOwner = new OwnerIndex<ServerSession>()
  #stopSweeping: Cancel | undefined
  #sweptAt = 0

  constructor(limits: ServerSettings['limits'], events: SessionEvents) {
    this.#limits = limits
    this.#events = events
  }

  get(id: string): ServerSession | undefined {
    return this.#sessions.get(id)
  }

  all(): ServerSession[] {
    return [...this.#sessions.values()]
  }

  /** Clients without a certificate share one allowance, so that they cannot crowd out those with one. */
  ownerLimit(owner: string): number {
    return owner === ANONYMOUS ? Math.ceil(this.#limits.sessions / 2) : this.#limits.sessionsPerIdentity
  }

  add(session: ServerSession): void {
    const { owner } = session
    if (scopesToRequests()) this.sweep()
    else this.#stopSweeping ??= every(SWEEP_INTERVAL, () => this.sweep())
    this.#makeRoomFor(owner)
    if (this.#sessions.size >= this.#limits.sessions && !this.#forgetOne(this.#cached)) throw tooManySessions()
    while (!session.reservation.hasRoom(session.cost))
      if (!this.#forgetOne(this.#cachedByOwner.of(owner))) throw overBudget()
    if (session.carrier === 'http' && this.#events.onForgotten) {
      this.#cached.add(session)
      this.#cachedByOwner.add(owner, session)
    }
    this.added++
    this.#sessions.set(session.id, session)
    this.#owners.add(owner, session)
    session.start(this.#remove)
  }

  /** Rests a session on its client's new chain. With a new key, it counts against that key's limits from here on. */
  renew(session: ServerSession, successor: Successor): void {
    const [from, to] = [session.owner, successor.peer.identityHash]
    if (!session.reservation.canMoveTo(to)) throw overBudget()
    session.renew(successor)
    this.renewed++
    if (from === to) return
    this.#owners.delete(from, session)
    this.#makeRoomFor(to)
    this.#owners.add(to, session)
  }

  sweep(): void {
    const now = steadyClock()
    if (now - this.#sweptAt < SWEEP_INTERVAL / 2) return
    this.#sweptAt = now
    this.#events.tick()
    for (const session of this.#sessions.values()) {
      // A client on a connection pings while it waits. Over HTTP, a request that is still wanted counts as use.
      const busy = isBusy(session)
      if (busy && session.carrier === 'http') session.markUsed()
      if (now - session.idleSince > this.#limits.idleTimeout) session.end(expired())
      else if (busy) this.#events.inspect(session)
      else if (Date.now() > session.state.validUntil) session.end(expired())
    }
    if (this.#sessions.size > 0) return
    this.#stopSweeping?.()
    this.#stopSweeping = undefined
  }

  #makeRoomFor(owner: string): void {
    const surplus = this.#owners.surplus(owner, this.ownerLimit(owner))
    if (surplus && !this.#forgetOne(this.#cachedByOwner.of(owner)))
      surplus.end(closed('its client has too many newer ones'))
  }

  /** An idle entry may stand for a session that ended elsewhere. If not, its next request brings it back from the store. */
  #forgetOne(candidates: Iterable<ServerSession>): boolean {
    for (const session of candidates) {
      if (session.exchanges.size > 0) continue
      session.end(forgotten())
      return true
    }
    return false
  }

  readonly #remove = (session: ServerSession, error: XttpsError): void => {
    this.#sessions.delete(session.id)
    this.#owners.delete(session.owner, session)
    this.#cached.delete(session)
    this.#cachedByOwner.delete(session.owner, session)
    if (error === forgotten()) this.#events.onForgotten?.(session, error)
    else this.#events.onEnd(session, error)
  }
}

function isBusy(session: ServerSession): boolean {
  let busy = false
  // Every signal is read, since that is how a request learns that its outer one is gone. On workerd only its own may.
  for (const exchange of session.exchanges) {
    if (scopesToRequests() ? !exchange.abortReason : !exchange.signal.aborted) busy = true
  }
  return busy
}
