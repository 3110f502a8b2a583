import { XttpsError } from '../../crypto-core/error.ts'
import { onAbort } from '../../xssl/runtime/abort.ts'
import { type Deferred, deferred, ignore } from '../../xssl/runtime/async.ts'
import type { OutgoingBody } from '../platform/bodies.ts'
import { allowsBody } from '../platform/web-objects.ts'
import type { SessionKeys } from '../protocol/handshake/key-schedule.ts'
import { flawIn, type HeaderList, type ResponseHead, statedLength } from '../protocol/wire/heads.ts'
import type { Inbox } from '../transport/body/inbox.ts'
import { Outbox } from '../transport/body/outbox.ts'
import type { Peer } from '../transport/endpoint.ts'
import type { Target } from '../transport/target.ts'
import type { CallEvents, RunningCall, Transport } from './transport.ts'

/** A blob, or several in a row. */
export interface SizedBody {
  readonly size: number
  stream(): ReadableStream<Uint8Array>
}

export interface OutgoingRequest {
  readonly target: Target
  readonly method: string
  readonly headers: HeaderList
  /** Bytes and blobs can be sent again; a stream only until it has been read. */
  readonly body: OutgoingBody | SizedBody | undefined
  readonly signal: AbortSignal | undefined
  readonly channel?: boolean
}

/** A session, as its calls and their responses see it. */
export interface SessionOfCall {
  readonly target: Target
  readonly keys: SessionKeys
  readonly peer: Peer
  readonly transport: Transport
  readonly validUntil: number
  readonly closed: Promise<XttpsError>
  ping(): Promise<void>
  /** A call is over, and gives its permit back. */
  release(): void
}

export interface IncomingResponse {
  readonly head: ResponseHead
  readonly inbox: Inbox
  readonly session: SessionOfCall
  /** The request number over HTTP, and the stream otherwise. */
  readonly number: number
  readonly call: Pick<Call, 'abort'>
}

export type Send = (request: OutgoingRequest) => Promise<IncomingResponse>

/**
 * The life of one attempt, from the moment that it holds one of a session's permits.
 *
 *     new ──send──▶ sent ──head──▶ answered ──finished──▶ over
 *      └─────────────┴────────────────┴──────failed──────▶ over
 *
 * In `new`, nothing has left. From `sent` on, only the transport can tell whether the route may have run.
 */
type State = 'new' | 'sent' | 'answered' | 'over'

export class Call implements CallEvents {
  readonly #request: OutgoingRequest
  readonly #session: SessionOfCall
  readonly #response: Deferred<IncomingResponse> = deferred()
  #state: State = 'new'
  #running: RunningCall | undefined
  #unwatch = ignore

  constructor(session: SessionOfCall, request: OutgoingRequest) {
    this.#request = request
    this.#session = session
  }

  /** All that can fail does so before the head is written, so what is thrown here has sent nothing. */
  send(transport: Pick<Transport, 'start'>, timestamp: number): Promise<IncomingResponse> {
    const { method, target, headers, body, signal, channel = false } = this.#request
    try {
      signal?.throwIfAborted()
      const flaw = flawIn({ headers })
      if (flaw) throw new XttpsError('INVALID_ARGUMENT', `HTTP does not allow ${flaw}.`)
      const head = { end: !body, channel, timestamp, method, path: target.path, headers }
      this.#running = transport.start(head, body && outboxOf(body, statedLength(headers)), this)
      this.#state = 'sent'
      if (signal) this.#unwatch = onAbort(signal, () => this.abort(signal.reason))
    } catch (error) {
      this.failed(error)
    }
    return this.#response.promise
  }

  abort(reason: unknown): void {
    if (this.#state !== 'over') this.#running?.abort(reason)
  }

  head(head: ResponseHead, inbox: Inbox, number: number): void {
    const { method, signal, channel } = this.#request
    this.#state = 'answered'
    if (!channel) inbox.signal = signal
    if (allowsBody(method, head.status)) inbox.expectLength(statedLength(head.headers))
    this.#response.resolve({ head, inbox, number, session: this.#session, call: this })
  }

  finished(): void {
    if (this.#state === 'over') return
    this.#state = 'over'
    this.#unwatch()
    this.#session.release()
  }

  /** Once it is answered, the reader of the body hears of the failure through the inbox. */
  failed(reason: unknown): void {
    this.#response.reject(reason)
    this.finished()
  }
}

export function usedAlready(): XttpsError {
  return new XttpsError('INVALID_ARGUMENT', 'The request body has been read already.')
}

function outboxOf(body: OutgoingBody | SizedBody, length: number | undefined): Outbox {
  if (body instanceof Uint8Array) return Outbox.owning(body)
  if (!isStream(body)) return new Outbox(body.stream(), length)
  // Another call may have taken the stream while this one waited.
  if (body.locked) throw usedAlready()
  return new Outbox(body, length)
}

/** Tests the shape and not the class, since a DOM shim or another realm has a class of its own. */
export function isStream(body: unknown): body is ReadableStream<Uint8Array> {
  return typeof (body as Partial<ReadableStream> | undefined)?.getReader === 'function'
}

/** Undefined for a stream. */
export function lengthOf(body: OutgoingRequest['body']): number | undefined {
  if (isStream(body)) return undefined
  return body instanceof Uint8Array ? body.length : (body?.size ?? 0)
}

export type Fetch = (input: string | URL | Request, init?: RequestInit) => Promise<Response>
