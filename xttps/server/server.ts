import { platform } from '#platform'
import { equalBytes } from '../../crypto-core/bytes.ts'
import { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'
import type { PublicKey } from '../../crypto-core/signature.ts'
import type { Identity } from '../../xssl/certificate/identity.ts'
import { type Awaitable, ignore } from '../../xssl/runtime/async.ts'
import { contained } from '../../xssl/runtime/callbacks.ts'
import { monotonicClock } from '../../xssl/runtime/clock.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import { scopesToRequests } from '../../xssl/runtime/request-scope.ts'
import { SingleFlight } from '../../xssl/runtime/single-flight.ts'
import { pause, within } from '../../xssl/runtime/timers.ts'
import type { Trust } from '../../xssl/trust/trust.ts'
import type { Link } from '../platform/link.ts'
import type { ClientTerms } from '../protocol/wire/terms.ts'
import type { SessionStore } from '../stores/store.ts'
import type { SessionState } from '../stores/stored-state.ts'
import { overBudget } from '../transport/budget.ts'
import { endingOf } from '../transport/ending.ts'
import { PeerGuard, provenAtHandshake, verifyPeer } from '../transport/peer-guard.ts'
import { AccessControl } from './access-control.ts'
import { checkDialled } from './dialled.ts'
import { byDates, ExpiryMonitor, type MonitoredIdentity } from './expiry-monitor.ts'
import { type Caller, type ServerOptions, type ServerSettings, serverSettings } from './options.ts'
import { ServerIdentity } from './server-identity.ts'
import {
  closed,
  expired,
  goodbye,
  isPassing,
  type Port,
  type Revalidation,
  ServerSession,
  shuttingDown,
} from './server-session.ts'
import { SessionTable, SWEEP_INTERVAL } from './session-table.ts'

/** Handlers that outlive their abandoned streams still count, up to this many times the limit on streams. */
const RUNNING_PER_STREAM = 4
/** How long a closing server waits for an HSF that is due. Only its verdict can prove that early requests did not run. */
const FINISH_GRACE = 1000
const DRAIN_POLL = 10
/** A new trust is applied to this many sessions at a time, so that requests are served meanwhile. */
const REVIEWS_PER_TASK = 100
/** Refusals that are no client's fault, and that go on until the operator acts. */
export const OUTAGES: readonly ErrorCode[] = ['STORE_UNAVAILABLE', 'REVOCATION_UNAVAILABLE']

/** In a microtask, so that the hook never sees the server halfway through a change. */
function runHook(hook: () => unknown): void {
  queueMicrotask(contained(hook))
}

/** A connection that has yet to finish its handshake. */
export interface UnfinishedHandshake {
  readonly port: Port | undefined
  /** Whether HSR has been sent, so that early requests may be on their way. */
  awaitsHsf: boolean
  drop(error: XttpsError): void
}

/** Completes a WebSocket's upgrade, and calls back unless that fails. */
export type UpgradeOffer = (opened: (link: Link, port: Port | undefined) => void) => void

interface Current {
  identity: ServerIdentity
  trust: Trust
}

/** One XTTPS endpoint: what all carriers share. */
export class Server {
  readonly settings: ServerSettings
  readonly table: SessionTable
  readonly access: AccessControl = new AccessControl(this)
  readonly ports = new Set<Port>()
  /** Node's upgrade requests that are on their way through the app. The middleware takes those that reach it. */
  readonly upgradeOffers = new WeakMap<object, UpgradeOffer>()
  /** Oldest first. */
  readonly unfinished = new Set<UnfinishedHandshake>()
  /** The open channels, which never end by themselves and so are closed when their session is drained. */
  readonly channels = new Map<{ close(): unknown }, ServerSession>()
  readonly #adopting = new Map<string, Promise<ServerSession>>()
  /** This endpoint's verdicts on the sessions of other endpoints, whose requests have passed its middleware. */
  readonly revalidations = new Map<ServerSession, Revalidation>()
  /** Called for every refusal. Unlike `onRefusal`, they also get those of `requirePeer`. */
  readonly observers: ((error: XttpsError, caller: Caller) => void)[] = []
  /** Called when a session ends, and when this endpoint cuts off requests of another endpoint's session. */
  readonly endObservers: ((session: ServerSession, error: XttpsError) => void)[] = []
  readonly #expiryMonitor: ExpiryMonitor
  readonly #applyingTrust = new SingleFlight<void>()
  #identity: ServerIdentity | undefined
  #closed: Promise<void> | undefined

  constructor(options: ServerOptions) {
    this.settings = serverSettings(options)
    const onEnd = (session: ServerSession, error: XttpsError): void => {
      for (const observe of this.endObservers) observe(session, error)
      if (options.onClose) runHook(() => options.onClose?.({ session: session.info(), error }))
    }
    const onForgotten = (session: ServerSession, error: XttpsError): void => {
      if (!options.onClose) return
      this.withStore((store) => store.getSession(session.id)).then((held) => held || onEnd(session, error), ignore)
    }
    this.table = new SessionTable(this.settings.limits, {
      tick: () => {
        void this.applyTrust()
        this.access.poll()
        this.recentIdentity().catch(ignore)
      },
      inspect: (session) => this.#inspect(session),
      onEnd,
      onForgotten: options.store && onForgotten,
    })
    this.#expiryMonitor = new ExpiryMonitor(() => this.#monitoredIdentity(), this.settings.warn)
  }

  get closing(): boolean {
    return this.#closed !== undefined
  }

  /** Whether new work is refused on a port, or on the endpoint's other carriers. */
  isDraining(port: Port | undefined): boolean {
    return this.closing || port?.closing === true
  }

  /** The current identity and trust, asked of their providers. */
  async current(): Promise<Current> {
    if (this.closing) throw shuttingDown()
    const provided = await this.settings.identity.fresh()
    const trust = await this.settings.trust.fresh()
    const identity = this.#identityFor(provided, trust)
    this.#expiryMonitor.report(identity)
    return { identity, trust }
  }

  /** Like `current`, but what the providers said within the last second will do. */
  async recentIdentity(): Promise<ServerIdentity> {
    const provided = await this.settings.identity.recent()
    const trust = await this.settings.trust.recent()
    if (this.closing) throw shuttingDown()
    return this.#identityFor(provided, trust)
  }

  /** Runs one operation on the store. Whatever goes wrong there fails the request. */
  async withStore<T>(operation: (store: SessionStore) => Awaitable<T>): Promise<T> {
    try {
      return await this.withTimeout('The session store', operation(this.settings.store), 'STORE_UNAVAILABLE')
    } catch (error) {
      throw asError(error, 'STORE_UNAVAILABLE', 'The session store failed')
    }
  }

  /** Bounds a call into the operator's code, such as a hook or a store, by `limits.handshakeTimeout`. */
  withTimeout<T>(what: string, work: Awaitable<T>, code: ErrorCode = 'INTERNAL'): Awaitable<T> {
    if (typeof (work as Partial<Promise<T>> | undefined)?.then !== 'function') return work
    return within(this.settings.limits.handshakeTimeout, what, work as Promise<T>, undefined, code)
  }

  /** Validates a client under this endpoint's trust. Gives undefined where a certificate is optional and it sent none. */
  async authenticate(
    { chain }: ClientTerms,
    trust: Trust,
    possession: (key: PublicKey) => boolean,
  ): Promise<PeerGuard | undefined> {
    if (chain.length > 0) {
      const claim = { chain, purpose: 'client' } as const
      return new PeerGuard(this.settings, claim, trust, await verifyPeer(this.settings, claim, trust, possession))
    }
    if (!this.settings.needsCertificate) return undefined
    throw new XttpsError('CERT_REQUIRED', 'This server needs a client certificate. Give the client an identity.', {
      side: 'peer',
    })
  }

  /** Validates a stored session that is new to this instance, and adds it to the table. Concurrent calls share the work. */
  adopt(id: string, state: SessionState): Awaitable<ServerSession> {
    const known = this.table.get(id) ?? this.#adopting.get(id)
    if (known) return known
    const adopting = this.current()
      .then((provided) => this.revive(state, provided))
      .then((session) => {
        const earlier = this.table.get(id)
        if (!earlier) this.table.add(session)
        return earlier ?? session
      })
      .finally(() => this.#adopting.delete(id))
    if (!scopesToRequests()) this.#adopting.set(id, adopting)
    return adopting
  }

  /** Validates a stored session as if its handshake had come here. */
  async revive(state: SessionState, { identity, trust }: Current): Promise<ServerSession> {
    if (!equalBytes(state.service, identity.service)) throw expired()
    checkDialled(state.client, identity.leaf, this.settings)
    const guard = await this.authenticate(state.client, trust, provenAtHandshake)
    if (Date.now() > state.validUntil) throw expired()
    return new ServerSession({ state, carrier: 'http', guard, identity, budget: this.settings.budget })
  }

  /** Why a session cannot take a new request, if it cannot. It is asked before every one. */
  objection(session: ServerSession): Awaitable<XttpsError | undefined> {
    // First, so that requests cannot pile up while a provider or a revocation service is awaited.
    if (session.exchanges.size >= this.settings.limits.streams * RUNNING_PER_STREAM) {
      return new XttpsError('OVERLOADED', 'Too many requests of this session are still running.')
    }
    if (!session.reservation.hasRoom()) return overBudget()
    // The peer is reviewed last, so that nothing is awaited between that verdict and the request.
    const rules = this.access.refresh()
    const trust = rules ? rules.then(() => this.settings.trust.recent()) : this.settings.trust.recent()
    const ended = trust instanceof Promise ? trust.then((value) => session.review(value)) : session.review(trust)
    if (ended instanceof Promise) return ended.then((error) => error ?? this.#lifetimeObjection(session), asError)
    return ended ?? this.#lifetimeObjection(session)
  }

  /** Reports a refusal to the hooks and the admin page, and gives it back as our own error. */
  refused(cause: unknown, caller: Caller): XttpsError {
    const error = asError(cause)
    for (const observe of this.observers) observe(error, caller)
    const { onRefusal } = this.settings.source
    if (onRefusal) runHook(() => onRefusal({ ...caller, error }))
    else if (error.code === 'INTERNAL') console.error(error)
    else if (OUTAGES.includes(error.code)) this.settings.warn(error, error.code)
    return error
  }

  /** Tells the operator of a failure that no refusal reports. */
  readonly warnOf = (cause: unknown): void => {
    if (!this.closing) this.settings.warn(asError(cause))
  }

  /** Brings every session up to a new trust, so that not even an idle one shows what it no longer grants. Never rejects. */
  applyTrust(): Promise<void> {
    return this.#applyingTrust.run(() => this.#reviewStale().catch(this.warnOf))
  }

  /** For when rules change: has every request that runs in or through this endpoint judged again by those that it passed. */
  judgeAgain(): void {
    for (const session of [...this.table.all(), ...this.revalidations.keys()]) {
      for (const exchange of session.exchanges) {
        exchange.rules?.noteChange()
        exchange.judgeAgain(this.settings.limits.handshakeTimeout)
      }
    }
  }

  /** Stops taking work, lets what is running finish for up to `timeout` milliseconds, and ends every session and port. */
  close(timeout: number): Promise<void> {
    this.#closed ??= this.#shutDown(timeout)
    return this.#closed
  }

  /** Ends the connections of one port, or else everything, as each falls idle or when the time is up. */
  async drain(timeout: number, only?: Port): Promise<void> {
    const began = monotonicClock()
    const isIncluded = ({ port }: { port: Port | undefined }): boolean => !only || port === only
    const sessions = (): ServerSession[] => this.table.all().filter(isIncluded)
    const handshakes = (): UnfinishedHandshake[] => [...this.unfinished].filter(isIncluded)
    // The sessions of other endpoints came through none of our ports, so only the endpoint's own closing concerns them.
    const revalidations = only ? new Map<ServerSession, Revalidation>() : this.revalidations
    for (const [channel, session] of this.channels) if (isIncluded(session)) channel.close()
    if (only) for (const session of sessions()) session.sendNotices()
    else this.#identity?.replace()
    const reason = goodbye()
    while (true) {
      const waited = monotonicClock() - began
      const late = waited >= timeout
      const graceIsOver = late || waited >= FINISH_GRACE
      for (const { awaitsHsf, drop } of handshakes()) if (graceIsOver || !awaitsHsf) drop(shuttingDown())
      for (const session of sessions()) if (late || session.exchanges.size === 0) session.end(reason)
      for (const [session, revalidation] of revalidations)
        if (late || !isPassing(session, revalidation)) revalidation.end(reason)
      if (sessions().length + revalidations.size === 0 && !handshakes().some(({ awaitsHsf }) => awaitsHsf)) return
      await pause(DRAIN_POLL)
    }
  }

  async #shutDown(timeout: number): Promise<void> {
    this.#expiryMonitor.stop()
    await Promise.all([this.drain(timeout), ...[...this.ports].map((port) => port.close(timeout))])
    // An answer that is ready over HTTP leaves at the end of its tick.
    await new Promise<void>(platform.defer)
    this.settings.verifier.close()
  }

  #lifetimeObjection(session: ServerSession): XttpsError | undefined {
    if (this.isDraining(session.port)) return goodbye()
    return Date.now() > session.state.validUntil ? expired() : undefined
  }

  /** A call through a custom `revocation.fetch` could keep the process alive, so an unused endpoint with one checks only dates. */
  async #monitoredIdentity(): Promise<MonitoredIdentity> {
    const { source, identity, trust } = this.settings
    if (this.#identity || !source.revocation?.fetch) return this.recentIdentity()
    return byDates(endingOf(await identity.fresh(), await trust.fresh()))
  }

  #identityFor(provided: Identity, trust: Trust): ServerIdentity {
    if (this.#identity?.matches(provided, trust)) return this.#identity
    const previous = this.#identity
    this.#identity = new ServerIdentity(provided, trust, this.settings.verifier, () => this.#expiryMonitor.checkSoon())
    previous?.replace()
    // The new certificate expires at another time.
    if (previous) this.#expiryMonitor.checkSoon()
    return this.#identity
  }

  /** Running streams make no requests, so a new trust or identity, or a termination elsewhere, is looked for on their behalf. */
  #inspect(session: ServerSession): void {
    // One at a time for each session, so that a store that hangs gathers no queue.
    if (session.carrier === 'http') session.touching.run(() => this.#touch(session)).catch(this.warnOf)
    else if (this.#identity) session.offer(this.#identity)
    const others = [...(session.revalidations?.values() ?? [])].map((revalidation) => revalidation.review())
    const judge = (): void => {
      for (const exchange of session.exchanges) exchange.judgeAgain(this.settings.limits.handshakeTimeout)
    }
    // After each, so that one endpoint's slow provider does not hold up what another has withdrawn.
    for (const review of [this.#review(session).catch(this.warnOf), ...others]) void review.then(judge)
  }

  async #reviewStale(): Promise<void> {
    const trust = await this.settings.trust.polled(SWEEP_INTERVAL)
    const stale = this.table.all().filter((session) => !session.restsOn(trust))
    while (stale.length > 0) {
      await Promise.all(stale.splice(-REVIEWS_PER_TASK).map((session) => this.#review(session)))
      await new Promise<void>(platform.defer)
    }
  }

  async #review(session: ServerSession): Promise<void> {
    await session.review(await this.settings.trust.polled(SWEEP_INTERVAL))
  }

  async #touch(session: ServerSession): Promise<void> {
    if (!(await this.withStore((store) => store.touch(session.id)))) session.end(closed('it was terminated'))
  }
}
