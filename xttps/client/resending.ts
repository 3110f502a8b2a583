// When a request that failed is sent again. tests/evidence/model/sessions.pml follows these rules.

import { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'
import { decide } from '../../xssl/runtime/callbacks.ts'
import { toHeaders } from '../protocol/wire/heads.ts'
import { PIECE } from '../transport/body/outbox.ts'
import { isStream, lengthOf, type OutgoingRequest } from './call.ts'
import type { ClientOptions } from './options.ts'

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS']
const MAX_ATTEMPTS = 4
/** The session or its connection went away. A request that may have run is sent again once for each, if it is safe. */
const LOSSES: readonly ErrorCode[] = ['SESSION_LOST', 'CONNECTION_FAILED']
/** A server that restarts between two flights of a handshake has forgotten the first. */
export const HANDSHAKE_LOST: readonly ErrorCode[] = ['STORE_NOT_SHARED', 'SESSION_LOST']
/** Milliseconds before the first new attempt at a server that is closing or full. Each further one waits twice as long. */
const BACKOFF = 20
/** A request that is refused as stale after this many milliseconds was delayed on the way. Sooner, a clock has jumped. */
const UPLOAD_DELAY = 1000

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
    const { method, target, headers } = this.#request
    if (this.isSafe || !this.#resend) return this.isSafe
    return decide('resend', this.#resend, { method, url: target.href, headers: toHeaders(headers) })
  }

  /**
   * The same as `after`, for a handshake that failed. It is tried again if it met an instance that is closing or full.
   * An early request that may have run is sent again only if it is repeatable.
   */
  afterHandshake(error: XttpsError, mayHaveRun: boolean): number {
    const lost = HANDSHAKE_LOST.includes(error.code)
    const retry = error.code === 'OVERLOADED' || (mayHaveRun && (lost || error.code === 'CONNECTION_FAILED'))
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
    const newLoss = isNew && LOSSES.includes(cause)
    const once = cause === 'REQUEST_STALE' || cause === 'TIMEOUT'
    const retry = ran
      ? newLoss && this.isRepeatable
      : newLoss || cause === 'OVERLOADED' || (sessionOver && (isNew || !once))
    const spent = isStream(body) && body.locked
    if (!retry || spent || this.#causes.length === MAX_ATTEMPTS) throw error
    return cause === 'OVERLOADED' ? BACKOFF * 2 ** (this.#causes.length - 1) : 0
  }
}

function uploadDelayed(cause: XttpsError): XttpsError {
  const remedy =
    "Turn off a proxy's buffering (nginx's proxy_request_buffering), or raise the server's limits.timestampTolerance."
  return new XttpsError('REQUEST_STALE', `The upload took too long to reach the server. ${remedy}`, { cause })
}
