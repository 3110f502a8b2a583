import { XttpsError } from '../../crypto-core/error.ts'
import type { Identity } from '../../xssl/certificate/identity.ts'
import { type Awaitable, type Deferred, deferred, ignore } from '../../xssl/runtime/async.ts'
import { steadyClock } from '../../xssl/runtime/clock.ts'
import { amend, asError } from '../../xssl/runtime/errors.ts'
import { scopesToRequests } from '../../xssl/runtime/request-scope.ts'
import { SingleFlight } from '../../xssl/runtime/single-flight.ts'
import { type Cancel, later } from '../../xssl/runtime/timers.ts'
import type { Trust } from '../../xssl/trust/trust.ts'
import { checkAlgorithm } from '../protocol/handshake/client.ts'
import type { SessionKeys } from '../protocol/handshake/key-schedule.ts'
import type { Renewal } from '../protocol/handshake/renewal.ts'
import type { ServerTerms } from '../protocol/wire/terms.ts'
import { hasLostClaims, withinClaims } from '../transport/common-peer.ts'
import type { Peer } from '../transport/endpoint.ts'
import type { PeerGuard } from '../transport/peer-guard.ts'
import { expiryOf } from '../transport/provided.ts'
import { Semaphore } from '../transport/semaphore.ts'
import { haveSameChain } from '../transport/stream/renewals.ts'
import type { Target } from '../transport/target.ts'
import { Call, type IncomingResponse, type OutgoingRequest } from './call.ts'
import type { ClientSettings } from './options.ts'
import { checkAccepted } from './server-checks.ts'
import type { Dialling, Finishing, Transport } from './transport.ts'

/** While requests run, the server's chain and the client's identity are looked at this often. */
const TICK = 500
/** While requests run, the server is pinged this often. */
const KEEP_ALIVE = { connection: 15_000, http: 60_000 }
/** A path that answers no ping for this many handshake timeouts is dead. */
const DEAD_AFTER = 3
/** Fractions of a session's lifetime: when its successor is prepared, and when it takes no more requests. */
const RENEW_AT = 0.9
const RETIRE_AT = 0.98

/** What a handshake knows once the server is verified. */
export interface Established {
  dialling: Dialling
  keys: SessionKeys
  terms: Pick<ServerTerms, 'validUntil' | 'idleTimeout' | 'streams'>
  guard: PeerGuard
  identity: Identity | undefined
  /** The server's clock minus ours. It corrects request timestamps and the session's own times, and nothing else. */
  clockOffset: number
}

/**
 * The client's side of one session, on any carrier: its queue of requests and its life cycle. It is made before HSF
 * leaves, and until `open` only its handshake has it.
 */
export class LiveSession {
  readonly target: Target
  readonly keys: SessionKeys
  readonly guard: PeerGuard
  readonly finishing: Finishing
  readonly transport: Transport
  /** How many requests may leave with HSF. */
  readonly maxEarlyRequests: number
  /** On the local wall clock. Every other time here is on the steady clock. */
  readonly validUntil: number
  readonly renewAt: number
  /** Resolves once the session has ended and, where it can, has told the server. */
  readonly closed: Promise<XttpsError>
  lastHeardAt = steadyClock()
  /** Whether a proxy has answered in the server's place, and the server has not been heard since. */
  suspect = false
  readonly #settings: ClientSettings
  readonly #clockOffset: number
  readonly #permits: Semaphore
  readonly #idleTimeout: number
  readonly #retireAt: number
  readonly #closed: Deferred<XttpsError> = deferred()
  readonly #ping = new SingleFlight<void>()
  /** The one that the server knows. */
  #identity: Identity | undefined
  /** What the server was granted before its last renewal. */
  #held: Peer | undefined
  /** What it was granted as each request began, since the session was last idle. Only a new trust adds one. */
  #admitted: readonly Peer[]
  /** Set once the server has lost a claim, and the session also rests on the chain that was then replaced. */
  #releasePredecessor: Cancel | undefined
  #lastPingAt = steadyClock()
  #lastProgressAt = 0
  /** Where the idle timeout counts from, if all that has been sent since is `keepAlive`. */
  #restingSince: number | undefined
  /** How long it may go unused before it retires. */
  #maxIdle: number
  #cancelTimer = ignore
  #ticking = false
  #retired = false
  #ended: XttpsError | undefined

  constructor(settings: ClientSettings, target: Target, established: Established) {
    const { terms, identity, clockOffset } = established
    const now = Date.now()
    this.target = target
    this.keys = established.keys
    this.guard = established.guard
    this.#admitted = [established.guard.peer]
    this.closed = this.#closed.promise
    this.#settings = settings
    this.#identity = identity
    this.#clockOffset = clockOffset
    const streams = Math.min(terms.streams, settings.limits.streams)
    this.#permits = new Semaphore(streams, settings.limits.queueTimeout)
    this.#idleTimeout = Math.min(terms.idleTimeout, settings.limits.idleTimeout)
    this.#maxIdle = this.#idleTimeout * RENEW_AT
    const ownLimit = Math.min(now + settings.limits.sessionLifetime, identity ? expiryOf(identity) + 999 : Infinity)
    this.validUntil = Math.min(terms.validUntil - clockOffset, ownLimit)
    const [began, lifetime] = [steadyClock(), this.validUntil - now]
    this.renewAt = began + lifetime * RENEW_AT
    this.#retireAt = began + lifetime * RETIRE_AT
    this.finishing = established.dialling.prepare(this.keys, {
      heard: () => {
        this.lastHeardAt = steadyClock()
        this.suspect = false
      },
      progressed: () => {
        this.#lastProgressAt = steadyClock()
      },
      suspect: () => {
        this.suspect = true
      },
      staples: (staples) => this.guard.addStaples(staples),
      renewal: (renewal) => this.#renewServer(renewal),
      retire: () => this.retire(),
      ended: (error) => this.end(error),
    })
    this.transport = this.finishing.transport
    this.maxEarlyRequests = Math.min(streams, this.finishing.maxEarlyRequests)
  }

  /** The server has accepted. */
  open(): void {
    if (this.#ended) return
    this.lastHeardAt = steadyClock()
    this.guard.watch((error) => this.end(error))
    this.#schedule()
    this.transport.hold(this.#running > 0)
  }

  /** The server. A renewal retires the session, so all of its streams began before, and gain no claims. */
  get peer(): Peer {
    return withinClaims(this.#held, this.guard.peer) as Peer
  }

  get #running(): number {
    return this.#permits.inUse
  }

  get #idleSince(): number {
    return this.#restingSince ?? this.lastHeardAt
  }

  /** Whether it takes new requests. This retires a session that is near its expiry or its idle timeout. */
  usable(now: number = steadyClock()): boolean {
    const idle = this.#running === 0 && now - this.#idleSince > this.#maxIdle
    if (idle || now > this.#retireAt) this.retire()
    return !this.#retired
  }

  /** Whether the server knows the client by that identity. */
  presents(identity: Identity | undefined): boolean {
    if (identity === this.#identity) return true
    if (!identity || !this.#identity || !haveSameChain(identity, this.#identity)) return false
    this.#identity = identity
    return true
  }

  /** Checks the server's chain now, and ends the session if it has become unacceptable. */
  review(trust: Trust): Awaitable<void> {
    const settle = (error: XttpsError | undefined): void => error && this.end(error)
    const objection = this.guard.objection(trust)
    return objection instanceof Promise ? objection.then(settle) : settle(objection)
  }

  /** Undefined if the session was retired while the request waited for a permit. Nothing has been sent then. */
  send(request: OutgoingRequest): Awaitable<IncomingResponse | undefined> {
    const permit = this.#permits.acquire(request.signal)
    if (permit instanceof Promise) return permit.then((granted) => (granted ? this.#start(request) : undefined))
    return permit ? this.#start(request) : undefined
  }

  /** Seals a request to leave with HSF. Up to `maxEarlyRequests`, a permit is always free. */
  sealEarly(request: OutgoingRequest): Promise<IncomingResponse> {
    void this.#permits.acquire(undefined)
    return new Call(this, request).send(this.finishing, Date.now() + this.#clockOffset)
  }

  release(): void {
    this.#permits.release()
    if (this.#running > 0) return
    this.transport.hold(false)
    if (this.#retired) this.#closeWhenSettled()
  }

  /** Requests that wait for a ping share one. A session whose server does not answer is retired. */
  ping(): Promise<void> {
    this.#lastPingAt = steadyClock()
    this.#restingSince = undefined
    return this.#ping.run(() =>
      this.transport.ping(this.#settings.limits.handshakeTimeout).catch((error) => {
        if (this.suspect || error.code === 'TIMEOUT') this.retire()
        throw error
      }),
    )
  }

  /** Sends a ping that is no use of the session, and so does not put off its idle timeout. */
  keepAlive(): void {
    if (this.#running === 0) this.#restingSince ??= this.lastHeardAt
    this.transport.keepAlive?.()
  }

  /** Brings the idle timeout forward, on this side only. */
  retireWhenIdleFor(milliseconds: number): void {
    this.#maxIdle = Math.min(this.#maxIdle, milliseconds)
    if (!this.#ended) this.#schedule()
  }

  /** Takes no more requests, and closes once those that it has sent are done. */
  retire(): void {
    if (this.#retired) return
    this.#retired = true
    this.#permits.close()
    if (this.#running === 0) this.#closeWhenSettled()
  }

  end(error: XttpsError): void {
    if (this.#ended) return
    this.#ended = error
    this.#retired = true
    this.#cancelTimer()
    this.guard.release()
    this.#releasePredecessor?.()
    this.#permits.close()
    void this.transport.close(error).then(() => this.#closed.resolve(error))
  }

  /** Closes after the running ping or a microtask, since a caller that was just given this session may still use it. */
  #closeWhenSettled(): void {
    const close = (): void => {
      if (this.#running === 0) this.end(new XttpsError('SESSION_CLOSED', 'The session was closed by its client.'))
    }
    void (this.#ping.running ?? Promise.resolve()).then(close, close)
  }

  /** The request holds a permit. */
  #start(request: OutgoingRequest): Promise<IncomingResponse> {
    if (this.#ended) {
      this.#permits.release()
      return Promise.reject(amend(this.#ended, { mayHaveExecuted: false }))
    }
    this.#restingSince = undefined
    if (this.#running === 1) this.transport.hold(true)
    const { peer } = this
    if (this.#running === 1) this.#admitted = [peer]
    else if (!this.#admitted.includes(peer)) this.#admitted = [...this.#admitted, peer]
    // On workerd a timer dies with the request that set it.
    if (!this.#ticking || scopesToRequests()) this.#schedule()
    return new Call(this, request).send(this.transport, Date.now() + this.#clockOffset)
  }

  /** One timer: quick while requests run, and otherwise set to the session's expiry. */
  #schedule(): void {
    this.#cancelTimer()
    this.#ticking = this.#running > 0
    const untilExpiry = Math.min(this.#idleSince + this.#maxIdle, this.#retireAt) - steadyClock()
    const delay = this.#ticking ? Math.min(TICK, this.#idleTimeout / 4) : Math.max(0, untilExpiry) + 1
    this.#cancelTimer = later(delay, () => void this.#tick().catch((cause) => this.#settings.warn(asError(cause))))
  }

  async #tick(): Promise<void> {
    const now = steadyClock()
    if (this.#ended || (!this.usable(now) && this.#running === 0)) return
    this.#schedule()
    if (this.#running === 0) return
    const overHttp = this.target.carrier === 'http'
    if (now - this.#lastPingAt > Math.min(KEEP_ALIVE[overHttp ? 'http' : 'connection'], this.#idleTimeout / 3)) {
      this.#lastPingAt = now
      const timeout = this.#settings.limits.handshakeTimeout * DEAD_AFTER
      this.transport.ping(timeout).catch(({ code }) => {
        if (code !== 'TIMEOUT' || Math.max(this.lastHeardAt, this.#lastProgressAt) >= now) return
        this.end(new XttpsError('TIMEOUT', `${this.target.origin} has been silent for ${timeout} ms.`))
      })
    }
    await this.review(await this.#settings.trust.polled(TICK))
    await this.#offerIdentity()
  }

  /** Keeps what runs on a connection past the end of the client's certificate. New requests get a new session. */
  async #offerIdentity(): Promise<void> {
    if (!this.transport.offer) return
    const next = await this.#settings.identity?.polled(TICK)
    const known = this.#identity
    if (this.#ended || !known || !next || this.presents(next)) return
    this.retire()
    if (await this.transport.offer({ known, next })) this.#identity = next
  }

  /** Judges the server's new chain as a handshake would. If this rejects, the old chain still counts. */
  async #renewServer(renewal: Renewal): Promise<void> {
    const successor = await this.guard.judgeRenewal(renewal, await this.#settings.trust.fresh())
    checkAlgorithm(this.#settings.offer, successor.peer)
    checkAccepted(this.#settings, this.target, successor.peer)
    if (this.#ended) throw this.#ended
    const held = this.peer
    const predecessor = this.guard.renew(successor)
    this.#held = held
    // A caller may have checked the claim once, and asks no more.
    if (hasLostClaims([...this.#admitted, held], this.peer)) {
      this.#releasePredecessor ??= predecessor.watch((error) => this.end(error))
    }
    this.retire()
  }
}
