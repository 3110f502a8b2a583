// `carrier: 'auto'`: the WebSocket where it works, and HTTP where it does not.
import { ignore } from '../../xssl/runtime/async.ts'
import { monotonicClock, steadyClock } from '../../xssl/runtime/clock.ts'
import { MINUTE } from '../../xssl/runtime/durations.ts'
import { RefusedWithStatus } from '../../xssl/runtime/errors.ts'
import { within } from '../../xssl/runtime/timers.ts'
import type { OutgoingRequest } from './call.ts'
import { type Destination, type Dial, type Handshake, shakeHands } from './handshake.ts'

/** The share of `limits.handshakeTimeout` within which the upgrade must be answered, and then the first message. */
const PATIENCE = 1 / 4
/** The share of it from which callers who leave may have run out of time, and not just changed their minds. */
const LONG_WAIT = PATIENCE / 10
/** The wait before the WebSocket is tried again is as long as it has been failing, within these bounds. */
const WAIT = { afterFault: 1000, afterRefusal: MINUTE, longest: 5 * MINUTE }
/** Like every 5xx, these say that the server is in trouble, and not that it lacks the carrier. */
const PASSING_STATUSES = [408, 429]
const MAX_ORIGINS = 256

interface Attempt {
  readonly handshake: Handshake
  /** Set if the server said nothing in XTTPS. No request has left then, and no certificate has been judged. */
  readonly unanswered: 'refused' | 'fault' | undefined
}

/** Times are on the steady clock. */
interface Fallback {
  readonly since: number
  readonly until: number
  /** Callers ran out of time on a WebSocket that never answered. So sessions begin on HTTP, and move in the background. */
  readonly isHurried: boolean
}

/** A browser shows no status, so there every failure counts as a fault that may pass. */
function isRefusal(error: unknown): boolean {
  const { cause } = error as Error
  return cause instanceof RefusedWithStatus && cause.status < 500 && !PASSING_STATUSES.includes(cause.status)
}

/**
 * One handshake's wait for the WebSocket. That callers run out of time does not tell a dead WebSocket from a slow one,
 * so the handshake goes on without them, and finds out.
 */
export class Choice {
  /** Whether callers have run out of time. */
  isHurried = false
  #longFrom = Infinity
  #carriesRequests = false

  dialling(handshakeTimeout: number): void {
    this.#longFrom = monotonicClock() + handshakeTimeout * LONG_WAIT
  }

  answered(): void {
    this.#longFrom = Infinity
  }

  /** Over HTTP an early request is repeated with HSF. So once one is taken, the handshake must end with its callers. */
  *offer(waiting: Iterable<OutgoingRequest>): Iterable<OutgoingRequest> {
    for (const request of waiting) {
      this.#carriesRequests = true
      yield request
    }
  }

  /** The last caller has left. Returns whether the handshake is to go on. */
  leave(): boolean {
    this.isHurried ||= monotonicClock() > this.#longFrom
    return this.isHurried && !this.#carriesRequests
  }
}

/** A handshake on the WebSocket that gives up early unless the server answers. Never rejects. */
async function attempt(
  to: Destination,
  waiting: Iterable<OutgoingRequest>,
  signal: AbortSignal,
  choice?: Choice,
): Promise<Attempt> {
  const { handshakeTimeout } = to.settings.limits
  const patience = Math.ceil(handshakeTimeout * PATIENCE)
  let stage = 'preparing' as 'preparing' | 'dialling' | 'answered'

  async function soon<T>(work: Promise<T>): Promise<T> {
    return stage === 'answered' ? work : within(patience, `Opening a WebSocket to ${to.target.origin}`, work, signal)
  }

  const dial: Dial = async (target, dialSignal) => {
    if (stage === 'preparing') {
      stage = 'dialling'
      choice?.dialling(handshakeTimeout)
    }
    const dialled = to.dial(target, dialSignal)
    const dialling = await soon(dialled).catch((error) => {
      dialled.then((late) => late.abandon()).catch(ignore)
      throw error
    })
    return {
      ...dialling,
      async exchange(message, replyLimit) {
        const reply = await soon(dialling.exchange(message, replyLimit))
        stage = 'answered'
        choice?.answered()
        return reply
      },
    }
  }

  const handshake = await shakeHands({ ...to, dial }, waiting, signal).catch(
    (error): Handshake => ({ result: { kind: 'did not run', error } }),
  )
  const { result } = handshake
  if (result.kind === 'answered' || stage !== 'dialling' || signal.aborted) return { handshake, unanswered: undefined }
  return { handshake, unanswered: isRefusal(result.error) ? 'refused' : 'fault' }
}

/** Chooses the carrier of each new session. Every destination that it is given names the WebSocket. */
export class AutoCarrier {
  /** The origins at which the WebSocket has failed and HTTP has not. Oldest first. */
  readonly #fallbacks = new Map<string, Fallback>()

  prefersWebSocket({ target }: Destination): boolean {
    return steadyClock() >= (this.#fallbacks.get(target.origin)?.until ?? -Infinity)
  }

  /** Like `shakeHands`, on the first carrier that answers. */
  async shakeHands(
    to: Destination,
    waiting: Iterable<OutgoingRequest>,
    signal: AbortSignal,
    choice: Choice,
  ): Promise<Handshake> {
    if (this.#fallbacks.get(to.target.origin)?.isHurried) return this.#inHurry(to, signal)
    if (!this.prefersWebSocket(to)) return this.#overHttp(to, waiting, signal)
    const { handshake, unanswered } = await attempt(to, waiting, signal, choice)
    if (handshake.result.kind === 'answered') this.#fallbacks.delete(to.target.origin)
    if (!unanswered) return handshake
    // Instances that share no store lose a handshake over HTTP, and could not prove that its early request did not run.
    const fallback = await this.#overHttp(to, unanswered === 'refused' ? choice.offer(waiting) : [], signal)
    const isCutShort = choice.isHurried && signal.aborted
    if (fallback.result.kind === 'answered' || isCutShort) this.#postpone(to, unanswered, choice.isHurried)
    return fallback
  }

  /** For an origin whose session is on HTTP, and stays there if this fails. */
  async tryWebSocket(to: Destination, signal: AbortSignal): Promise<Handshake> {
    const { handshake, unanswered } = await attempt(to, [], signal)
    if (handshake.result.kind === 'answered') this.#fallbacks.delete(to.target.origin)
    else this.#postpone(to, unanswered)
    return handshake
  }

  /** HTTP may have stopped working, so no request leaves early. If it is too slow as well, the WebSocket has the next turn. */
  #inHurry(to: Destination, signal: AbortSignal): Promise<Handshake> {
    signal.addEventListener('abort', () => this.#fallbacks.delete(to.target.origin))
    return this.#overHttp(to, [], signal)
  }

  /** Where HTTP fails too, as during a deploy, nothing is known against the WebSocket any longer. */
  async #overHttp(to: Destination, waiting: Iterable<OutgoingRequest>, signal: AbortSignal): Promise<Handshake> {
    let handshake: Handshake | undefined
    try {
      handshake = await shakeHands({ ...to, target: { ...to.target, carrier: 'http' } }, waiting, signal)
      return handshake
    } finally {
      if (handshake?.result.kind !== 'answered' && !signal.aborted) this.#fallbacks.delete(to.target.origin)
    }
  }

  #postpone({ target: { origin } }: Destination, why: Attempt['unanswered'], isOutOfTime = false): void {
    const now = steadyClock()
    const { since = now, isHurried = false } = this.#fallbacks.get(origin) ?? {}
    const shortest = why === 'refused' ? WAIT.afterRefusal : WAIT.afterFault
    this.#fallbacks.delete(origin)
    const [oldest] = this.#fallbacks.keys()
    if (oldest !== undefined && this.#fallbacks.size === MAX_ORIGINS) this.#fallbacks.delete(oldest)
    const until = now + Math.min(Math.max(shortest, now - since), WAIT.longest)
    this.#fallbacks.set(origin, { since, until, isHurried: isHurried || isOutOfTime })
  }
}
