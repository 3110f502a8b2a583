import { XttpsError } from '../../crypto-core/error.ts'
import { unlessAborted } from '../../xssl/runtime/abort.ts'
import { type Awaitable, ignore } from '../../xssl/runtime/async.ts'
import { monotonicClock, steadyClock } from '../../xssl/runtime/clock.ts'
import { amend, asError } from '../../xssl/runtime/errors.ts'
import { scopesToRequests } from '../../xssl/runtime/request-scope.ts'
import { SingleFlight } from '../../xssl/runtime/single-flight.ts'
import { pause, within } from '../../xssl/runtime/timers.ts'
import { isProxyFailure } from '../platform/proxy-failure.ts'
import { QueueTimeout } from '../transport/semaphore.ts'
import { type AutoCarrier, Choice } from './auto-carrier.ts'
import type { IncomingResponse, OutgoingRequest } from './call.ts'
import { type Destination, type Handshake, type Outcome, outcomeFor, shakeHands } from './handshake.ts'
import { isOverdue, keepAlive } from './keep-alive.ts'
import type { LiveSession } from './live-session.ts'
import { Attempts, isHandshakeLost } from './resending.ts'
import type { Failed } from './transport.ts'

/** On workerd, how long a request waits for a handshake that another began, and that may have died with it. */
const BORROWED_HANDSHAKE_WAIT = 2000

interface PendingHandshake {
  readonly done: Promise<Handshake>
  readonly controller: AbortController
  readonly choice: Choice
  /** The waiting requests, which may leave with HSF. */
  readonly requests: Set<OutgoingRequest>
  /** These and the other callers that wait: `connect`, and a renewal. */
  waiters: number
}

function didNotRun(error: unknown): Failed {
  return { kind: 'did not run', error }
}

/** Passes the caller's own abort reason through. Anything else, such as what a hook threw, becomes an XttpsError. */
function forCaller(cause: unknown, signal: AbortSignal | undefined, mayHaveExecuted: boolean): unknown {
  if (signal?.aborted && cause === signal.reason) return cause
  const error = asError(cause, 'INTERNAL', "A function in the client's options failed")
  return error.mayHaveExecuted === mayHaveExecuted ? error : amend(error, { mayHaveExecuted })
}

/** After a proxy's error page, a ping shows whether only that request failed or the whole session is lost. */
async function isGone(session: LiveSession, signal: AbortSignal | undefined): Promise<boolean> {
  await unlessAborted(session.ping().catch(ignore), signal)
  return !session.usable()
}

/** All traffic to one origin: its current session, and the handshake for the next. */
export class Origin {
  readonly sessions = new Set<LiveSession>()
  readonly #destination: Destination
  readonly #onUnused: () => void
  /** Set where the carrier is chosen for each session. */
  readonly #auto: AutoCarrier | undefined
  readonly #moving = new SingleFlight<LiveSession>()
  readonly #ending = new AbortController()
  #current: LiveSession | undefined
  #pending: PendingHandshake | undefined
  /** The last session for which a successor was started. Each gets one try. */
  #renewed: LiveSession | undefined
  #users = 0
  #closed: XttpsError | undefined

  constructor(destination: Destination, auto: AutoCarrier | undefined, onUnused: () => void) {
    this.#auto = auto
    this.#destination = destination
    this.#onUnused = onUnused
  }

  async send(request: OutgoingRequest): Promise<IncomingResponse> {
    const { signal } = request
    const attempts = new Attempts(request, this.#destination.settings.options)
    this.#users++
    try {
      while (true) {
        const found = this.#session(signal, request)
        // What is thrown here came before any sending, or is the caller's own abort, which is passed on as it is.
        const outcome = found instanceof Promise ? await found.catch(didNotRun) : found
        if ('error' in outcome) {
          const mayHaveRun = outcome.kind === 'unknown'
          attempts.mayHaveExecuted ||= mayHaveRun
          await pause(attempts.afterHandshake(this.#retryable(outcome.error, signal), mayHaveRun), signal)
          continue
        }
        let { session } = outcome
        if (request.channel && this.#auto && session.target.carrier === 'http')
          session = await unlessAborted(this.#moveToWebSocket(this.#auto), signal)
        let sentAt: number | undefined
        try {
          if (outcome.kind === 'unsent' && this.#needsPing(session, attempts))
            await unlessAborted(session.ping(), signal)
          sentAt = monotonicClock()
          const response = await (outcome.kind === 'answered' ? outcome.response : session.send(request))
          if (response) return response
        } catch (cause) {
          const sent = sentAt !== undefined
          const elapsed = sentAt === undefined ? 0 : monotonicClock() - sentAt
          attempts.mayHaveExecuted ||= sent && cause instanceof XttpsError && cause.mayHaveExecuted
          const error = this.#retryable(cause, signal)
          const mayHideLoss = sent && session.suspect && !isProxyFailure(error)
          const lost = mayHideLoss && attempts.isRepeatable && (await isGone(session, signal))
          const wait = attempts.after({ error, sent, lost, elapsed, sessionOver: !session.usable() })
          if (wait > 0) await pause(wait, signal)
        }
      }
    } catch (cause) {
      throw forCaller(cause, signal, attempts.mayHaveExecuted)
    } finally {
      this.#release()
    }
  }

  async connect(signal: AbortSignal | undefined): Promise<LiveSession> {
    this.#users++
    try {
      const outcome = await this.#session(signal)
      if ('error' in outcome) throw outcome.error
      return outcome.session
    } catch (cause) {
      throw forCaller(cause, signal, false)
    } finally {
      this.#release()
    }
  }

  /** Ends every session, and the handshake under way. */
  end(error: XttpsError): void {
    this.#closed = error
    this.#ending.abort(error)
    this.#pending?.controller.abort(error)
    for (const session of this.sessions) session.end(error)
  }

  /** Throws the error unless it is one for the rules of resending to decide. */
  #retryable(error: unknown, signal: AbortSignal | undefined): XttpsError {
    if (!(error instanceof XttpsError) || error instanceof QueueTimeout || signal?.aborted || this.#closed) throw error
    return error
  }

  /**
   * Over HTTP, a server that has forgotten a session cannot prove that a request in it did not run. So after a silence,
   * a ping goes before an unsafe request. On a connection that may be dead, any request would wait in vain.
   */
  #needsPing(session: LiveSession, attempts: Attempts): boolean {
    if (attempts.skipsPing) return false
    if (session.suspect) return true
    if (session.target.carrier !== 'http') return this.#auto !== undefined && isOverdue(session)
    return !attempts.isSafe && steadyClock() - session.lastHeardAt > this.#destination.settings.pingAfter
  }

  /** The current session if it is still fit, without a promise where nothing needs waiting for; else a new one. */
  #session(signal: AbortSignal | undefined, request?: OutgoingRequest): Awaitable<Outcome> {
    const now = steadyClock()
    const session = this.#current
    if (!session?.usable(now)) return this.#newSession(signal, request)
    const { settings } = this.#destination
    const identity = settings.identity?.recent()
    const trust = settings.trust.recent()
    const choose = (current: Awaited<typeof identity>): Awaitable<Outcome> => {
      if (!session.presents(current)) session.retire()
      if (!session.usable(now))
        return this.#current === session ? this.#newSession(signal, request) : this.#session(signal, request)
      if (now > session.renewAt && this.#renewed !== session) {
        this.#renewed = session
        this.#newSession(undefined).catch(ignore)
      }
      this.#moveIfDue(session)
      return { kind: 'unsent', session }
    }
    const reviewing = trust instanceof Promise ? trust.then((value) => session.review(value)) : session.review(trust)
    if (!reviewing && !(identity instanceof Promise)) return choose(identity)
    return unlessAborted(Promise.all([identity, reviewing]), signal).then(([current]) => choose(current))
  }

  /**
   * A handshake that was lost gets a second try, but not for a request that may have run: a copy of the HSF
   * may have used the handshake up, and run the request.
   */
  async #newSession(signal: AbortSignal | undefined, request?: OutgoingRequest): Promise<Outcome> {
    const outcome = await this.#awaitHandshake(signal, request)
    const lost = outcome.kind === 'did not run' && isHandshakeLost(outcome.error)
    return lost ? this.#awaitHandshake(signal, request) : outcome
  }

  /** However many requests wait, there is one handshake. It is abandoned when the last of them aborts, but see `Choice`. */
  async #awaitHandshake(signal: AbortSignal | undefined, request: OutgoingRequest | undefined): Promise<Outcome> {
    signal?.throwIfAborted()
    if (this.#closed) throw this.#closed
    if (this.#pending && scopesToRequests()) return this.#borrow(this.#pending, signal)
    if (!this.#pending) {
      const [controller, requests, choice] = [new AbortController(), new Set<OutgoingRequest>(), new Choice()]
      const done = this.#handshake(requests, controller.signal, choice)
      this.#pending = { controller, requests, choice, waiters: 0, done }
    }
    const pending = this.#pending
    pending.waiters++
    if (request) pending.requests.add(request)
    try {
      return outcomeFor(await unlessAborted(pending.done, signal), request)
    } finally {
      if (request) pending.requests.delete(request)
      if (--pending.waiters === 0 && !(signal?.aborted && pending.choice.leave())) {
        if (signal?.aborted) pending.controller.abort(signal.reason)
        if (this.#pending === pending) this.#pending = undefined
      }
    }
  }

  /** On workerd: waits a short while for the handshake of another request, and otherwise begins a new one. */
  async #borrow(pending: PendingHandshake, signal: AbortSignal | undefined): Promise<Outcome> {
    const waiting = within(BORROWED_HANDSHAKE_WAIT, 'A handshake', pending.done)
    const handshake = await unlessAborted(waiting.catch(ignore), signal)
    // An error that is not ours comes from the runtime, and says that the other request has ended.
    const decided = handshake && (handshake.result.kind === 'answered' || handshake.result.error instanceof XttpsError)
    if (decided && !pending.controller.signal.aborted) return outcomeFor(handshake, undefined)
    if (this.#pending === pending) this.#pending = undefined
    return this.#session(signal)
  }

  async #handshake(requests: Set<OutgoingRequest>, signal: AbortSignal, choice: Choice): Promise<Handshake> {
    const to = this.#destination
    const shaking = this.#auto ? this.#auto.shakeHands(to, requests, signal, choice) : shakeHands(to, requests, signal)
    const handshake = await shaking.catch((error) => ({ result: didNotRun(error) }))
    // A request that tries again must not find this handshake, and with it the outcome of its last attempt.
    if (this.#pending?.requests === requests) this.#pending = undefined
    if (handshake.result.kind === 'answered') {
      this.#adopt(handshake.result.session)
      this.#moveIfDue(handshake.result.session)
    }
    this.#forgetIfUnused()
    return handshake
  }

  #moveIfDue(session: LiveSession): void {
    if (session.target.carrier === 'http' && this.#auto?.prefersWebSocket(this.#destination))
      this.#moveToWebSocket(this.#auto).catch(ignore)
  }

  /** Replaces a session on HTTP, which serves requests meanwhile. */
  #moveToWebSocket(auto: AutoCarrier): Promise<LiveSession> {
    return this.#moving.run(async () => {
      this.#users++
      try {
        const { result } = await auto.tryWebSocket(this.#destination, this.#ending.signal)
        if (result.kind !== 'answered') throw result.error
        this.#adopt(result.session)
        return result.session
      } finally {
        this.#release()
      }
    })
  }

  #adopt(session: LiveSession): void {
    if (this.#auto && session.target.carrier !== 'http') keepAlive(session)
    this.sessions.add(session)
    void session.closed.then(() => {
      this.sessions.delete(session)
      this.#forgetIfUnused()
    })
    if (this.#closed) session.end(this.#closed)
    this.#current?.retire()
    this.#current = session
  }

  #release(): void {
    this.#users--
    this.#forgetIfUnused()
  }

  #forgetIfUnused(): void {
    if (this.#users === 0 && !this.#pending && this.sessions.size === 0) this.#onUnused()
  }
}
