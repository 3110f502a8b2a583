// When a request that failed is sent again. tests/evidence/model/sessions.pml follows these rules.

import { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'
import { decide } from '../../xssl/runtime/callbacks.ts'
import { isProxyFailure } from '../platform/proxy-failure.ts'
import { toHeaders } from '../protocol/wire/heads.ts'
import { PIECE } from '../transport/body/outbox.ts'
import { isStream, lengthOf, type OutgoingRequest } from './call.ts'
import type { ClientOptions } from './options.ts'

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS']
export const MAX_ATTEMPTS = 4
/** The session or its connection went away. A request that may have run is sent again once for each, if it is safe. */
const LOSSES: readonly ErrorCode[] = ['SESSION_LOST', 'CONNECTION_FAILED']
/** A server that restarts between two flights of a handshake has forgotten the first. */
const HANDSHAKE_LOST: readonly ErrorCode[] = ['STORE_NOT_SHARED', 'SESSION_LOST']
/** Milliseconds before the first new attempt after a proxy's failure, or at a server that is closing or full. */
const BACKOFF = 20
/** A request that is refused as stale after this many milliseconds was delayed on the way. Sooner, a clock has jumped. */
const UPLOAD_DELAY = 1000

/** Each further attempt waits twice as long. */
export function backoff(attemptsSoFar: number): number {
  return BACKOFF * 2 ** (attemptsSoFar - 1)
}

/** The cause of a timeout that was spent waiting for the server, and not for a provider, a signer or a proof of work. */
class Silence extends Error {}

export function asSilence(error: unknown): unknown {
  if (!(error instanceof XttpsError) || error.code !== 'TIMEOUT') return error
  return new XttpsError('TIMEOUT', error.message, { cause: new Silence('No answer came.') })
}

/** Whether a handshake failed as it does when its instance dies, hangs or restarts, so that a new one may succeed. */
export function isHandshakeLost(error: unknown): boolean {
  if (!(error instanceof XttpsError)) return false
  const { code, cause } = error
  return (
    HANDSHAKE_LOST.includes(code) || code === 'CONNECTION_FAILED' || cause instanceof Silence || isProxyFailure(error)
  )
}

export interface Failure {
  error: XttpsError
  /** False where the session's ping failed, and the request itself never left. */
  sent: boolean
  /** Whether the session will take no more requests, so that the next attempt has a new one. */
  sessionOver: boolean
  /** Whether the error stands for a lost session, whatever its code. */
  lost?: boolean
  elapsed: number
}

/** What has become of one request's attempts so far. */
export class Attempts {
  /** Whether any attempt may have run. A later attempt never clears this. */
  mayHaveExecuted = false
  /**
   * Whether the next attempt follows the first failure of a proxy. It leaves without a ping, which in a round robin would
   * take the live instance's turn. A second failure may hide a lost session, so then a ping goes first.
   */
  skipsPing = false
  #proxyFailures = 0
  readonly #request: OutgoingRequest
  readonly #resend: ClientOptions['resend']
  readonly #causes: ErrorCode[] = []

  constructor(request: OutgoingRequest, { resend }: ClientOptions) {
    this.#request = request
    this.#resend = resend
  }

  get isSafe(): boolean {
    return SAFE_METHODS.includes(this.#request.method)
  }

  /** Whether the request may be sent again although it may have run. */
  get isRepeatable(): boolean {
    const { method, target, headers, channel } = this.#request
    if (channel) return false
    if (this.isSafe || !this.#resend) return this.isSafe
    return decide('resend', this.#resend, { method, url: target.href, headers: toHeaders(headers) })
  }

  /**
   * The same as `after`, for a handshake that failed. It is tried again if it met an instance that is closing or full.
   * An early request that may have run is sent again only if it is repeatable.
   */
  afterHandshake(error: XttpsError, mayHaveRun: boolean): number {
    const lost = isHandshakeLost(error) && error.code !== 'CONNECTION_FAILED'
    const retry = error.code === 'OVERLOADED' || (mayHaveRun && isHandshakeLost(error))
    if (!retry || (mayHaveRun && !this.isRepeatable)) throw error
    return this.after({ error, sent: false, sessionOver: false, lost, elapsed: 0 })
  }

  /** The milliseconds to wait before the next attempt. Throws if there is to be none. */
  after({ error, sent, sessionOver, lost, elapsed }: Failure): number {
    const { body } = this.#request
    const ran = sent && error.mayHaveExecuted
    const cause = lost ? 'SESSION_LOST' : error.code
    const isNew = !this.#causes.includes(cause)
    this.#causes.push(cause)
    if (cause === 'REQUEST_STALE' && elapsed > UPLOAD_DELAY && (lengthOf(body) ?? Infinity) > PIECE)
      throw uploadDelayed(error)
    // An instance that fails under a request may also cut its answer short, or leave the session's pings unanswered.
    const cutOff = ran && (cause === 'TRUNCATED' || (cause === 'TIMEOUT' && sessionOver))
    const newLoss = isNew && (LOSSES.includes(cause) || cutOff)
    const byProxy = !lost && isProxyFailure(error)
    this.skipsPing = byProxy && sent && ++this.#proxyFailures === 1
    const once = cause === 'REQUEST_STALE' || cause === 'TIMEOUT'
    const retry = ran
      ? (newLoss || byProxy) && this.isRepeatable
      : newLoss || byProxy || cause === 'OVERLOADED' || (sessionOver && (isNew || !once))
    const spent = isStream(body) && body.locked
    if (!retry || spent || this.#causes.length === MAX_ATTEMPTS) throw error
    return byProxy || cause === 'OVERLOADED' ? backoff(this.#causes.length) : 0
  }
}

function uploadDelayed(cause: XttpsError): XttpsError {
  const remedy =
    "Turn off a proxy's buffering (nginx's proxy_request_buffering), or raise the server's limits.timestampTolerance."
  return new XttpsError('REQUEST_STALE', `The upload took too long to reach the server. ${remedy}`, { cause })
}
