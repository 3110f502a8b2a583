import { equalBytes } from '../../crypto-core/bytes.ts'
import { toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { type Awaitable, ignore } from '../../xssl/runtime/async.ts'
import { steadyClock } from '../../xssl/runtime/clock.ts'
import { type Mailbox, scopesToRequests } from '../../xssl/runtime/request-scope.ts'
import { SingleFlight } from '../../xssl/runtime/single-flight.ts'
import type { Trust } from '../../xssl/trust/trust.ts'
import type { Renewal } from '../protocol/handshake/renewal.ts'
import type { ControlFrame } from '../protocol/wire/frames.ts'
import { authorityOf } from '../protocol/wire/terms.ts'
import { NO_DATA, type SessionData, sizeOf } from '../stores/store.ts'
import type { SessionState } from '../stores/stored-state.ts'
import { ANONYMOUS, type MemoryBudget, MemoryReservation } from '../transport/budget.ts'
import { activeSet } from '../transport/collections.ts'
import type { Carrier, Peer } from '../transport/endpoint.ts'
import type { PeerGuard, Predecessor, Successor } from '../transport/peer-guard.ts'
import type { Offer } from '../transport/stream/renewals.ts'
import type { SessionInfo } from './options.ts'
import type { PassedRules } from './passed-rules.ts'
import type { ServerIdentity } from './server-identity.ts'

export type Notice = Extract<ControlFrame, { kind: 'staples' | 'drain' }>

/** A TCP port of an endpoint, or the WebSockets of a server that it is attached to, which can close while the endpoint goes on. */
export interface Port {
  closing: boolean
  close(timeout: number): Promise<void>
}

/** What passes a session's notices and its end on to the client: its connection, or one open response over HTTP. */
export interface SessionSubscriber {
  /** Runs a task in the outer request that owns it, since on workerd no other request may write to it. */
  readonly post: Mailbox
  notify(notice: Notice): void
  /** Only a connection has it. See `Renewals.offer`. */
  offer?(offer: Offer): Promise<boolean> | undefined
  close(error: XttpsError): void
}

/** A request that counts against its session, and ends with it. */
export interface RunningRequest {
  readonly signal: AbortSignal
  readonly abortReason: XttpsError | undefined
  /** The verdicts of the other endpoints whose middleware it has passed. */
  readonly revalidations: readonly Revalidation[]
  readonly rules: PassedRules | undefined
  readonly peer: Peer | undefined
  renewed(held: Peer | undefined, guard: PeerGuard, predecessor: Predecessor): void
  judgeAgain(timeout: number): void
  /** Gives back what it holds of the budget, though its route may not have answered. */
  release(): void
  abort(reason: XttpsError): void
  /** Ends it, and tells the client why. Any request may call this. */
  cut(reason: XttpsError): void
}

/** The verdict on a session of an endpoint that did not make it, but whose middleware its requests pass. */
export interface Revalidation {
  /** What both endpoints grant. */
  readonly peer: Peer | undefined
  /** That endpoint's open channels, which it closes when it closes. */
  readonly channels: Map<{ close(): unknown }, ServerSession>
  /** Looks at that endpoint's trust again. Never rejects. */
  review(): Promise<void>
  end(error: XttpsError): void
}

export interface SessionParts {
  state: SessionState
  carrier: Carrier
  port?: Port | undefined
  /** Undefined for a client without a certificate. */
  guard: PeerGuard | undefined
  identity: ServerIdentity
  /** The identity that the client saw, if that may be an earlier one. */
  shown?: ServerIdentity | undefined
  /** The staples that the client is known to have. */
  stapled?: Uint8Array | undefined
  budget: MemoryBudget
}

/** Roughly what a session holds beside its peer's chain. */
const SESSION_COST = 4096

/** A chain is held as bytes and parsed. */
export function chainCost(chain: Uint8Array): number {
  return 2 * chain.length
}

/** A session as one instance holds it. Over HTTP this is a cache of the store's entry, which is authoritative. */
export class ServerSession {
  readonly id: string
  readonly state: SessionState
  readonly carrier: Carrier
  readonly port: Port | undefined
  readonly authority: string
  readonly exchanges = activeSet<RunningRequest>()
  readonly subscribers = activeSet<SessionSubscriber>()
  readonly touching = new SingleFlight<void>()
  /** For display. Idleness is judged by `idleSince`, which is on the steady clock. */
  lastUsedAt = Date.now()
  idleSince = steadyClock()
  readonly reservation: MemoryReservation
  /** Keyed by the endpoint that made each. */
  revalidations: Map<object, Revalidation> | undefined
  #data: SessionData = NO_DATA
  readonly #guard: PeerGuard | undefined
  #identity: ServerIdentity
  /** The one that the client knows. It differs only where the server renewed in the middle of the handshake. */
  #shown: ServerIdentity
  #stapled: Uint8Array | undefined
  #ended: XttpsError | undefined
  #onEnd: (session: ServerSession, error: XttpsError) => void = ignore

  constructor({ state, carrier, port, guard, identity, shown, stapled, budget }: SessionParts) {
    this.id = toHex(state.keys.connectionId)
    this.state = state
    this.carrier = carrier
    this.port = port
    this.authority = authorityOf(state.client)
    this.#guard = guard
    this.#identity = identity
    this.#shown = shown ?? identity
    this.#stapled = stapled
    this.reservation = new MemoryReservation(budget, this.owner)
  }

  /** The bytes that it counts for, without its requests. */
  get cost(): number {
    return SESSION_COST + chainCost(this.state.client.chain) + sizeOf(this.#data)
  }

  get data(): SessionData {
    return this.#data
  }

  set data(data: SessionData) {
    if (data === this.#data) return
    this.#data = data
    this.reservation.resize(this.cost)
  }

  get peer(): Peer | undefined {
    return this.#guard?.peer
  }

  get owner(): string {
    return this.peer?.identityHash ?? ANONYMOUS
  }

  get ended(): XttpsError | undefined {
    return this.#ended
  }

  markUsed(): void {
    this.lastUsedAt = Date.now()
    this.idleSince = steadyClock()
  }

  info(): SessionInfo {
    const { id, carrier, peer, lastUsedAt, state } = this
    return { id, carrier, peer, createdAt: state.createdAt, lastUsedAt, validUntil: state.validUntil }
  }

  /** From here on, the session ends by itself when either chain stops being acceptable. */
  start(onEnd: (session: ServerSession, error: XttpsError) => void): void {
    this.#onEnd = onEnd
    this.reservation.resize(this.cost)
    this.#identity.retain(this)
    this.#guard?.watch((error) => this.end(error))
  }

  /** Whether its peer's claims are those that this trust grants. */
  restsOn(trust: Trust): boolean {
    return this.#guard?.restsOn(trust) ?? true
  }

  /** Checks both chains now, and gives the reason if the session has ended. */
  review(trust: Trust): Awaitable<XttpsError | undefined> {
    const objection = this.#ended ?? this.#identity.objection() ?? this.#guard?.objection(trust)
    return objection instanceof Promise ? objection.then((error) => this.#settle(error)) : this.#settle(objection)
  }

  async judgeRenewal(renewal: Renewal, trust: Trust): Promise<Successor> {
    if (this.#guard) return this.#guard.judgeRenewal(renewal, trust)
    throw new XttpsError('REFUSED', 'A client that came without a certificate has none to renew.', { side: 'peer' })
  }

  /** For the table alone, which counts sessions by their keys. If this throws, nothing has changed. */
  renew(successor: Successor): void {
    if (this.#ended) throw this.#ended
    if (this.#guard) replaceChain(this.#guard, successor, [...this.exchanges])
    this.state.client = { ...this.state.client, chain: successor.claim.chain }
    this.reservation.moveTo(this.owner)
    this.reservation.resize(this.cost)
  }

  /** Presents the server's current identity on a connection. The old one is stapled and watched until the client takes it. */
  offer(identity: ServerIdentity): void {
    if (identity === this.#shown || equalBytes(identity.chain, this.#shown.chain) || identity.objection()) return
    for (const subscriber of this.subscribers) subscriber.post(() => void this.#offerThrough(subscriber, identity))
  }

  async #offerThrough(subscriber: SessionSubscriber, next: ServerIdentity): Promise<void> {
    const offer = { known: this.#shown.provided, next: next.provided, staples: () => next.staples() }
    const taken = subscriber.offer?.(offer)
    if (!taken) return
    // Keeps its evidence current, even if a third identity replaces it before the answer.
    const waiting = { sendNotices: ignore }
    next.retain(waiting)
    if ((await taken) && !this.#ended) {
      this.#identity.release(this)
      this.#identity = this.#shown = next
      next.retain(this)
      this.sendNotices()
    }
    next.release(waiting)
  }

  /** What the client has yet to be told. */
  notices(): Notice[] {
    const notices: Notice[] = this.#identity.replaced || this.port?.closing ? [{ kind: 'drain', stream: 0 }] : []
    const staples = this.#identity.staples()
    if (staples instanceof Promise || staples === this.#stapled || staples.length === 0) return notices
    this.#stapled = staples
    return [...notices, { kind: 'staples', stream: 0, staples }]
  }

  /** Tells the client at once, or ends the session if the server's own certificate no longer stands. */
  sendNotices(): void {
    if (this.#settle(this.#identity.objection()) || this.subscribers.size === 0) return
    const notices = this.notices()
    for (const subscriber of this.subscribers)
      for (const notice of notices) subscriber.post(() => subscriber.notify(notice))
  }

  /** Ends the session and everything that runs in it. */
  end(error: XttpsError): void {
    if (this.#ended) return
    this.#ended = error
    this.reservation.close()
    this.#guard?.release()
    this.#identity.release(this)
    this.#onEnd(this, error)
    for (const subscriber of this.subscribers) subscriber.post(() => subscriber.close(error))
    // Where only its own request may touch an exchange, closing its subscriber aborts it.
    if (!scopesToRequests()) for (const exchange of this.exchanges) exchange.abort(error)
    for (const exchange of this.exchanges) exchange.release()
    for (const revalidation of this.revalidations?.values() ?? []) revalidation.end(error)
  }

  #settle(objection: XttpsError | undefined): XttpsError | undefined {
    if (objection) this.end(objection)
    return this.#ended
  }
}

/** Renews a guard under the requests that rest on it, so that none gains a claim, or more time for one that it loses. */
export function replaceChain(guard: PeerGuard, successor: Successor, requests: readonly RunningRequest[]): void {
  const held = requests.map((request) => [request, request.peer] as const)
  const predecessor = guard.renew(successor)
  for (const [request, peer] of held) request.renewed(peer, guard, predecessor)
}

/** Whether any of the session's running requests rests on this verdict. */
export function isPassing(session: ServerSession, revalidation: Revalidation): boolean {
  return [...session.exchanges].some(({ revalidations }) => revalidations.includes(revalidation))
}

export function expired(): XttpsError {
  return new XttpsError('SESSION_EXPIRED', 'The session has expired. A new handshake makes another.')
}

export function closed(why: string): XttpsError {
  return new XttpsError('SESSION_CLOSED', `The session was closed: ${why}.`)
}

export function goodbye(): XttpsError {
  return closed('the server is shutting down')
}

export function shuttingDown(): XttpsError {
  return new XttpsError('OVERLOADED', 'The server is shutting down.')
}
