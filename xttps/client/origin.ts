import { XttpsError } from '../../crypto-core/error.ts'
import { unlessAborted } from '../../xssl/runtime/abort.ts'
import { type Awaitable, ignore } from '../../xssl/runtime/async.ts'
import { amend, asError } from '../../xssl/runtime/errors.ts'
import { scopesToRequests } from '../../xssl/runtime/request-scope.ts'
import { pause, within } from '../../xssl/runtime/timers.ts'
import type { Target } from '../transport/target.ts'
import type { IncomingResponse, OutgoingRequest } from './call.ts'
import { type Route, shakeHands } from './handshake.ts'
import type { LiveSession } from './live-session.ts'
import type { ClientSettings } from './options.ts'
import { Attempts, FORGOTTEN } from './resending.ts'
import { Rider } from './rider.ts'

/** On workerd, how long a request waits for a handshake that another began, and that may have died with it. */
const BORROWED_HANDSHAKE_WAIT = 2000

interface Attempt {
  session: Promise<LiveSession>
  controller: AbortController
  waiting: number
  riders: Set<Rider>
}

/** The caller's own abort as it is, and anything else, such as what a provider or a hook threw, as an XttpsError. */
function forCaller(cause: unknown, signal: AbortSignal | undefined, mayHaveExecuted: boolean): unknown {
  if (signal?.aborted && cause === signal.reason) return cause
  const error = asError(cause, 'INTERNAL', "A function in the client's options failed")
  return error.mayHaveExecuted === mayHaveExecuted ? error : amend(error, { mayHaveExecuted })
}

/** After a proxy's own page, a ping tells a fault of the one request from the loss of its session. */
async function isGone(session: LiveSession, signal: AbortSignal | undefined): Promise<boolean> {
  await unlessAborted(session.ping().catch(ignore), signal)
  return !session.usable(Date.now())
}

/** All traffic to one origin: its current session, and the handshake for the next. */
export class Origin {
  readonly sessions = new Set<LiveSession>()
  readonly #settings: ClientSettings
  readonly #target: Target
  readonly #route: Route
  readonly #onUnused: () => void
  #current: LiveSession | undefined
  #attempt: Attempt | undefined
  #renewed: LiveSession | undefined
  #users = 0
  #closed: XttpsError | undefined

  constructor(route: Route, onUnused: () => void) {
    this.#settings = route.settings
    this.#target = route.target
    this.#route = route
    this.#onUnused = onUnused
  }

  async send(request: OutgoingRequest): Promise<IncomingResponse> {
    const { signal } = request
    const attempts = new Attempts(request, this.#settings.options)
    this.#users++
    try {
      while (true) {
        let session: LiveSession | undefined
        let sentAt: number | undefined
        const rider = new Rider(request)
        try {
          const found = this.#session(signal, rider)
          session = found instanceof Promise ? await found : found
          if (!rider.response && (session.doubted || (!attempts.isSafe && this.#mayBeLost(session))))
            await unlessAborted(session.ping(), signal)
          sentAt = Date.now()
          const response = await (rider.response ?? session.send(request))
          if (response) return response
        } catch (error) {
          attempts.mayHaveExecuted ||= rider.mayHaveRun
          if (!(error instanceof XttpsError)) throw error
          const sent = sentAt !== undefined
          const elapsed = Date.now() - (sentAt ?? Date.now())
          attempts.mayHaveExecuted ||= sent && error.mayHaveExecuted
          if (signal?.aborted || this.#closed) throw error
          if (!session) {
            await pause(attempts.afterHandshake(error, rider.mayHaveRun), signal)
            continue
          }
          const lost = sent && session.doubted && attempts.isRepeatable && (await isGone(session, signal))
          const wait = attempts.after({
            error,
            sent,
            lost,
            elapsed,
            sessionOver: !session.usable(Date.now()),
          })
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
      return await this.#session(signal)
    } catch (cause) {
      throw forCaller(cause, signal, false)
    } finally {
      this.#release()
    }
  }

  /** Ends every session, and the handshake under way. */
  end(error: XttpsError): void {
    this.#closed = error
    this.#attempt?.controller.abort(error)
    for (const session of this.sessions) session.end(error)
  }

  /** Over HTTP, a server that has restarted cannot prove that a request in a forgotten session did not run. */
  #mayBeLost(session: LiveSession): boolean {
    return this.#target.carrier === 'http' && Date.now() - session.lastHeardAt > this.#settings.pingAfter
  }

  /** The current session if it is still fit, without a promise where nothing needs waiting for; else a new one. */
  #session(signal: AbortSignal | undefined, rider?: Rider): Awaitable<LiveSession> {
    const now = Date.now()
    const session = this.#current
    if (!session?.usable(now)) return this.#join(signal, rider)
    const identity = this.#settings.identity?.recent()
    const trust = this.#settings.trust.recent()
    const judge = (current: Awaited<typeof identity>): Awaitable<LiveSession> => {
      if (!session.presents(current)) session.retire()
      if (!session.usable(now))
        return this.#current === session ? this.#join(signal, rider) : this.#session(signal, rider)
      if (now > session.renewAt && this.#renewed !== session) {
        this.#renewed = session
        this.#join(undefined).catch(ignore)
      }
      return session
    }
    const reviewing = trust instanceof Promise ? trust.then((value) => session.review(value)) : session.review(trust)
    if (!reviewing && !(identity instanceof Promise)) return judge(identity)
    return unlessAborted(Promise.all([identity, reviewing]), signal).then(([current]) => judge(current))
  }

  #join(signal: AbortSignal | undefined, rider?: Rider): Promise<LiveSession> {
    return this.#awaitHandshake(signal, rider).catch((error) => {
      // The handshake may be gone just because a copy of its HSF made a session, and ran the rider in it.
      if (rider?.mayHaveRun || !(error instanceof XttpsError && FORGOTTEN.includes(error.code))) throw error
      return this.#awaitHandshake(signal, rider)
    })
  }

  /** However many requests wait, there is one handshake. It is abandoned when the last of them aborts. */
  async #awaitHandshake(signal: AbortSignal | undefined, rider: Rider | undefined): Promise<LiveSession> {
    signal?.throwIfAborted()
    if (this.#closed) throw this.#closed
    if (this.#attempt && scopesToRequests()) return this.#borrow(this.#attempt, signal)
    if (!this.#attempt) {
      const [controller, riders] = [new AbortController(), new Set<Rider>()]
      this.#attempt = { controller, riders, waiting: 0, session: this.#handshake(riders, controller.signal) }
    }
    const attempt = this.#attempt
    attempt.waiting++
    if (rider) attempt.riders.add(rider)
    try {
      return await unlessAborted(attempt.session, signal)
    } finally {
      if (rider) attempt.riders.delete(rider)
      if (--attempt.waiting === 0) {
        if (signal?.aborted) attempt.controller.abort(signal.reason)
        if (this.#attempt === attempt) this.#attempt = undefined
      }
    }
  }

  async #borrow(attempt: Attempt, signal: AbortSignal | undefined): Promise<LiveSession> {
    // Any other error is the runtime's word that the promise died.
    const isOurs = (error: unknown): boolean => error instanceof XttpsError
    const waiting = within(BORROWED_HANDSHAKE_WAIT, 'A handshake', attempt.session.then(Boolean, isOurs))
    const decided = await unlessAborted(waiting.catch(ignore), signal)
    if (decided && !attempt.controller.signal.aborted) return attempt.session
    if (this.#attempt === attempt) this.#attempt = undefined
    return this.#session(signal)
  }

  async #handshake(riders: Set<Rider>, signal: AbortSignal): Promise<LiveSession> {
    const session = await shakeHands(this.#route, riders, signal).catch((error) => {
      // Whoever tries again must not find this one.
      if (this.#attempt?.riders === riders) this.#attempt = undefined
      throw error
    })
    this.sessions.add(session)
    void session.closed.then(() => {
      this.sessions.delete(session)
      this.#forgetIfUnused()
    })
    if (this.#closed) session.end(this.#closed)
    this.#current?.retire()
    this.#current = session
    return session
  }

  #release(): void {
    this.#users--
    this.#forgetIfUnused()
  }

  #forgetIfUnused(): void {
    if (this.#users === 0 && this.sessions.size === 0) this.#onUnused()
  }
}
