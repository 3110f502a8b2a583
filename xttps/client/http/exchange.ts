import { concat } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { randomBytes } from '../../../crypto-core/random.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import type { OutgoingBody } from '../../platform/bodies.ts'
import type { Poster } from '../../platform/poster.ts'
import {
  requestDigest,
  requestSecret,
  responseSecret,
  type SessionKeys,
} from '../../protocol/handshake/key-schedule.ts'
import { RecordReader } from '../../protocol/records/record-reader.ts'
import { RecordWriter } from '../../protocol/records/record-writer.ts'
import { throwIfAlert } from '../../protocol/wire/alert.ts'
import { decodeReply, EXCHANGE_STREAM, type ExchangeOpening, encodeExchange } from '../../protocol/wire/exchange.ts'
import { type Frame, oversized, violation } from '../../protocol/wire/frames.ts'
import { SALT } from '../../protocol/wire/handshake.ts'
import { responseHeadSize } from '../../protocol/wire/heads.ts'
import { errorFrom } from '../../protocol/wire/refusal.ts'
import { Inbox, type InboxSource } from '../../transport/body/inbox.ts'
import { type Outbox, PIECE } from '../../transport/body/outbox.ts'
import { SealedBody } from '../../transport/body/sealed-body.ts'
import type { ActiveSet } from '../../transport/collections.ts'
import type { EndpointSettings } from '../../transport/endpoint.ts'
import { type CallEvents, type TransportEvents, uploadFailed } from '../transport.ts'
import { Post } from './post.ts'

/** What the exchanges of one session share. */
export interface HttpSession {
  readonly url: URL
  readonly poster: Poster
  readonly keys: SessionKeys
  readonly settings: EndpointSettings
  readonly events: TransportEvents
  readonly running: ActiveSet<ClientExchange>
}

/** One request, ping or close over HTTP: a POST with keys of its own. */
export class ClientExchange extends Post implements InboxSource {
  /** The caller writes the opening frame here, and then calls `seal`. */
  readonly writer: RecordWriter
  readonly #session: HttpSession
  readonly #opening: ExchangeOpening
  readonly #events: CallEvents
  #digest: Uint8Array | undefined
  #reader: RecordReader | undefined
  #inbox: Inbox | undefined
  #upload: SealedBody | undefined
  #isRequest = false

  constructor(session: HttpSession, number: number, events: CallEvents) {
    const { url, keys, settings } = session
    super(url, keys.packet)
    this.#session = session
    this.#events = events
    this.#opening = { connectionId: keys.connectionId, number, salt: randomBytes(SALT) }
    this.writer = new RecordWriter(keys, requestSecret(keys, this.#opening), settings)
  }

  /** Gives the body of the POST: bytes, or a stream if the request's body is not sealed at once. */
  seal(kind: 'request' | 'control', body?: Outbox): OutgoingBody {
    this.#isRequest = kind === 'request'
    if (body?.fits(PIECE)) this.writer.body(EXCHANGE_STREAM, body.take(), true)
    const opening = encodeExchange(this.#opening)
    const parts = this.writer.take()
    const first = concat(opening, ...parts)
    const firstRecordLength = parts.slice(0, 3).reduce((sum, part) => sum + part.length, 0)
    this.#digest = requestDigest(first.subarray(opening.length, opening.length + firstRecordLength))
    if (body && !body.done) {
      const failed = (cause: unknown): void => this.abort(uploadFailed(cause))
      this.#upload = new SealedBody(first, this.writer, body, {
        progress: this.#session.events.progressed,
        finished: ignore,
        cancelled: ignore,
        failed,
      })
    }
    this.#session.running.add(this)
    return this.#upload?.stream ?? first
  }

  /** The request number, or Infinity once a reply has shown that the server's replay window admitted it. */
  get pendingNumber(): number {
    return this.#reader ? Infinity : this.#opening.number
  }

  consumed(): void {
    if ((this.#inbox?.buffered ?? 0) < PIECE) this.call?.resume()
  }

  cancel(): void {
    this.fail(new XttpsError('STREAM_RESET', 'The client abandoned the request.'))
  }

  protected message(message: Uint8Array): void {
    const { keys, events } = this.#session
    if (!this.#reader) {
      const salt = decodeReply(throwIfAlert(message))
      const secret = responseSecret(keys, this.#opening, this.#digest as Uint8Array, salt)
      this.#reader = new RecordReader(keys, secret)
      return
    }
    this.#reader.lend(message, (frames) => {
      events.heard()
      for (const frame of frames) if (!this.over) this.#receive(frame)
    })
    if (!this.over && (this.#inbox?.buffered ?? 0) > 2 * PIECE) this.call?.pause()
  }

  /** Only an authenticated end finishes an exchange. */
  protected bodyEnded(): void {}

  protected failed(reason: unknown): void {
    this.#session.running.delete(this)
    const code = reason instanceof XttpsError && reason.code
    if (code === 'SESSION_LOST') this.#session.events.retire()
    if (code === 'NOT_XTTPS' || code === 'REDIRECT_REFUSED') this.#session.events.suspect?.()
    this.#upload?.end(reason)
    this.#inbox?.fail(reason)
    this.#events.failed(reason)
  }

  #receive(frame: Frame): void {
    const { events, settings } = this.#session
    if (frame.stream > EXCHANGE_STREAM) throw violation('a frame names a stream that was never opened')
    if (frame.kind === 'response' && this.#isRequest && !this.#inbox) {
      const refusal = oversized(responseHeadSize(frame.head), settings.limits.head)
      if (refusal) throw refusal
      this.#inbox = new Inbox(this)
      this.#events.head(frame.head, this.#inbox, this.#opening.number)
      if (frame.head.end) this.#finish()
    } else if (frame.kind === 'body' && this.#inbox) {
      this.#inbox.push(frame.bytes)
      if (frame.end) this.#finish()
    } else if (frame.kind === 'pong' && !this.#isRequest) this.#finish()
    else if (frame.kind === 'reset') this.abort(errorFrom(frame.refusal, frame.mayHaveExecuted))
    else if (frame.kind === 'close') {
      // Each of the session's other exchanges gets a reply of its own, which alone can say whether it ran.
      events.retire()
      this.abort(errorFrom(frame.refusal, frame.lastStream >= EXCHANGE_STREAM))
    } else if (frame.kind === 'staples') events.staples(frame.staples)
    else if (frame.kind === 'drain') events.retire()
    else if (frame.kind !== 'keyUpdate') throw violation(`a ${frame.kind} frame came out of turn`)
  }

  #finish(): void {
    this.over = true
    this.#session.running.delete(this)
    if (this.#upload?.open) {
      this.dropOuter()
      this.#upload.end()
    } else this.call?.resume()
    this.#inbox?.end()
    this.#events.finished()
  }
}
