import { concat } from '../../../crypto-core/bytes.ts'
import type { XttpsError } from '../../../crypto-core/error.ts'
import { randomBytes } from '../../../crypto-core/random.ts'
import { type Deferred, deferred, ignore } from '../../../xssl/runtime/async.ts'
import { type Mailbox, requestMailbox, scopesToRequests } from '../../../xssl/runtime/request-scope.ts'
import { every } from '../../../xssl/runtime/timers.ts'
import type { OutgoingBody } from '../../platform/bodies.ts'
import { responseSecret, type SessionKeys } from '../../protocol/handshake/key-schedule.ts'
import { RecordWriter } from '../../protocol/records/record-writer.ts'
import { EXCHANGE_STREAM, type ExchangeOpening, encodeReply } from '../../protocol/wire/exchange.ts'
import { SALT } from '../../protocol/wire/handshake.ts'
import type { ResponseHead } from '../../protocol/wire/heads.ts'
import { endedFirst } from '../../transport/body/inbox.ts'
import { type Outbox, PIECE } from '../../transport/body/outbox.ts'
import { SealedBody } from '../../transport/body/sealed-body.ts'
import { overBudget } from '../../transport/budget.ts'
import { bodyFailed, clientLeft, type Exchange, type Responder } from '../exchange.ts'
import type { Server } from '../server.ts'
import type { Notice, ServerSession, SessionSubscriber } from '../server-session.ts'
import { SWEEP_INTERVAL } from '../session-table.ts'

/** Gives a promise while the outer response has to wait in memory behind others on its connection. It never rejects. */
export type Turn = () => Promise<void> | undefined

export interface ReplyTo {
  keys: SessionKeys
  opening: ExchangeOpening
  firstRecordDigest: Uint8Array
  outerSignal(): AbortSignal
  turn: Turn | undefined
}

/**
 * The authenticated answer to one admitted exchange. Only the instance that marked the request's number builds one,
 * so when it says that the request did not run, no instance ran it or ever will.
 */
export class Reply implements Responder, SessionSubscriber {
  readonly post: Mailbox = requestMailbox()
  readonly outerSignal: () => AbortSignal
  readonly #server: Server
  readonly #turn: Turn | undefined
  readonly #writer: RecordWriter
  readonly #opening: Uint8Array
  readonly #body: Deferred<OutgoingBody> = deferred()
  #exchange: Exchange | undefined
  #streaming: SealedBody | undefined
  #stopSweeping = ignore
  #over = false

  constructor(server: Server, { keys, opening, firstRecordDigest, outerSignal, turn }: ReplyTo) {
    const salt = randomBytes(SALT)
    this.#server = server
    this.outerSignal = outerSignal
    this.#turn = turn
    this.#opening = encodeReply(salt)
    this.#writer = new RecordWriter(keys, responseSecret(keys, opening, firstRecordDigest, salt), server.settings)
  }

  /** The body of the outer response, once there is a head or a refusal to send. */
  get body(): Promise<OutgoingBody> {
    return this.#body.promise
  }

  /** From here on, the request ends with its session. */
  attach(exchange: Exchange): void {
    this.#exchange = exchange
    exchange.session.subscribers.add(this)
    // Where a timer dies with its request, each running request drives the sweep.
    if (scopesToRequests()) this.#stopSweeping = every(SWEEP_INTERVAL, () => this.#server.table.sweep())
  }

  pong(id: number, session: ServerSession): void {
    for (const notice of session.notices()) this.#writer.notice(notice)
    this.#writer.control({ kind: 'pong', stream: 0, id })
    this.#finish()
  }

  respond(head: ResponseHead, body: Outbox | undefined): void {
    const exchange = this.#exchange as Exchange
    // Before the head is written, since these may throw.
    if (body && !body.fits(PIECE)) body.keep()
    if (body) this.#countWhileQueued(exchange.session, body.fits(PIECE) ? body.buffered : PIECE)
    for (const notice of exchange.session.notices()) this.#writer.notice(notice)
    this.#writer.response(EXCHANGE_STREAM, head)
    if (!body || body.fits(PIECE)) {
      if (body) this.#writer.body(EXCHANGE_STREAM, body.take(), true)
      this.#finish()
      return
    }
    this.#streaming = new SealedBody(concat(this.#opening, ...this.#writer.take()), this.#writer, body, {
      finished: () => this.#finish(),
      failed: (cause) => this.reset(bodyFailed(cause), true),
      cancelled: () => this.#finish(clientLeft()),
    })
    this.#body.resolve(this.#streaming.stream)
  }

  reset(error: XttpsError, mayHaveExecuted: boolean): void {
    if (this.#over) return
    this.#writer.control({ kind: 'reset', stream: EXCHANGE_STREAM, mayHaveExecuted, refusal: error })
    this.#finish(error)
  }

  refuse(error: XttpsError): void {
    this.reset(error, this.#exchange?.dispatched === true)
  }

  notify(notice: Notice): void {
    this.#writer.notice(notice)
    this.#streaming?.flush()
  }

  close(error: XttpsError): void {
    if (this.#over) return
    this.#writer.control({
      kind: 'close',
      stream: 0,
      lastStream: this.#exchange?.dispatched ? EXCHANGE_STREAM : 0,
      refusal: error,
    })
    this.#finish(error)
  }

  /** The HTTP server takes one piece of each response, whether or not it can send it. That outlives request and session. */
  #countWhileQueued(session: ServerSession, bytes: number): void {
    const turn = this.#turn?.()
    if (!turn) return
    const reservation = session.reservation.another()
    if (reservation.resizeOwn(bytes)) return void turn.then(() => reservation.close())
    reservation.close()
    throw overBudget()
  }

  #finish(error?: XttpsError): void {
    this.#over = true
    this.#stopSweeping()
    if (this.#streaming) this.#streaming.end(error)
    else this.#body.resolve(concat(this.#opening, ...this.#writer.take()))
    const exchange = this.#exchange
    if (!exchange) return
    exchange.leave()
    exchange.session.subscribers.delete(this)
    if (error) exchange.abort(error)
    else if (exchange.inbox.open) exchange.inbox.fail(endedFirst())
  }
}
