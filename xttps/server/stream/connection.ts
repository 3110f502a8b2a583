import { XttpsError } from '../../../crypto-core/error.ts'
import { type Mailbox, requestMailbox } from '../../../xssl/runtime/request-scope.ts'
import type { Renewal } from '../../protocol/handshake/renewal.ts'
import { oversized, violation } from '../../protocol/wire/frames.ts'
import { type RequestHead, type ResponseHead, requestHeadSize } from '../../protocol/wire/heads.ts'
import type { Outbox } from '../../transport/body/outbox.ts'
import { NO_BYTES } from '../../transport/body/outbox.ts'
import { Connection, type RoleFrame } from '../../transport/stream/connection.ts'
import type { MessageLink } from '../../transport/stream/message-link.ts'
import type { Offer } from '../../transport/stream/renewals.ts'
import { Stream } from '../../transport/stream/stream.ts'
import { dispatch, type OuterContext } from '../dispatch.ts'
import { bodyFailed, Exchange, type Responder } from '../exchange.ts'
import type { Server } from '../server.ts'
import type { Notice, ServerSession, SessionSubscriber } from '../server-session.ts'
import { renewClient } from './renewal.ts'

class ServerStream extends Stream implements Responder {
  readonly exchange: Exchange
  readonly post: Mailbox
  /** The exchange counts against its session until the route has answered, even if the client left long ago. */
  #answered = false

  constructor(connection: Connection & SessionSubscriber, session: ServerSession, id: number, head: RequestHead) {
    super(connection, id)
    this.post = connection.post
    if (head.end) this.receiveBody(NO_BYTES, true)
    this.exchange = new Exchange(session, id, head, this.inbox, this)
  }

  respond(head: ResponseHead, body: Outbox | undefined): void {
    this.connection.writer.response(this.id, head)
    this.#answered = true
    if (body) this.send(body)
    else this.sentAll()
    this.connection.wroteHead()
  }

  reset(error: XttpsError, mayHaveExecuted: boolean): void {
    this.#answered = true
    this.sendReset(error, mayHaveExecuted)
    this.failed(error)
  }

  refuse(error: XttpsError): void {
    this.sendReset(error, this.exchange.dispatched)
    this.failed(error)
  }

  failed(error: XttpsError): void {
    if (!this.over) this.exchange.abort(error)
    this.#leave(error)
  }

  /** A route that drops the request body grants no more window, which is all that is needed. */
  cancel(): void {}

  protected sentAll(): void {
    this.#leave()
  }

  protected sendFailed(cause: unknown): void {
    this.reset(bodyFailed(cause), true)
  }

  #leave(reason?: XttpsError): void {
    this.finish(reason)
    if (this.#answered) this.exchange.leave()
  }
}

export class ServerConnection extends Connection implements SessionSubscriber {
  readonly post: Mailbox = requestMailbox()
  readonly #server: Server
  readonly #session: ServerSession
  readonly #outer: OuterContext

  constructor(messages: MessageLink, server: Server, session: ServerSession, outer: OuterContext) {
    super(messages, session.state.keys, 'server', server.settings, session.reservation.another())
    this.#server = server
    this.#session = session
    this.#outer = outer
  }

  run(): void {
    const session = this.#session
    session.subscribers.add(this)
    if (session.ended) this.close(session.ended)
    session.sendNotices()
    this.start()
  }

  notify(notice: Notice): void {
    this.writer.notice(notice)
  }

  offer(offer: Offer): Promise<boolean> | undefined {
    return this.renewals.offer(offer)
  }

  judgeRenewal(renewal: Renewal): Promise<void> {
    return renewClient(this.#server, this.#session, renewal, this.#outer.caller)
  }

  refusedRenewal(error: XttpsError): void {
    this.#server.refused(error, this.#outer.caller)
  }

  /** The close frame counts every stream up to the last as run, so those that no route has seen say so first. */
  override close(error: XttpsError, fault?: boolean): void {
    for (const stream of [...this.streams.values()] as ServerStream[]) {
      if (!stream.exchange.dispatched) stream.reset(error, false)
    }
    super.close(error, fault)
  }

  protected heard(): void {
    this.#session.markUsed()
  }

  protected ended(error: XttpsError, fault: boolean): void {
    if (fault) this.#server.refused(error, this.#outer.caller)
    this.#session.end(error)
  }

  protected receiveForRole(frame: RoleFrame): void {
    if (frame.kind === 'pong') return
    if (frame.kind !== 'request') throw violation(`a client sent a ${frame.kind} frame`)
    if (frame.stream <= this.lastStream) throw violation('a stream was opened twice')
    // Asked first: if the answer ends the session, its close frame must show that this request did not run.
    const { limits } = this.settings
    const objection =
      oversized(requestHeadSize(frame.head), limits.head) ??
      (this.streams.size < limits.streams ? this.#server.objection(this.#session) : tooMany())
    if (this.closed) return
    this.lastStream = frame.stream
    const stream = new ServerStream(this, this.#session, frame.stream, frame.head)
    this.streams.set(stream.id, stream)
    if (objection instanceof Promise) void objection.then((error) => this.#admit(stream, error))
    else this.#admit(stream, objection)
  }

  #admit(stream: ServerStream, objection: XttpsError | undefined): void {
    const error = objection ?? stream.exchange.abortReason
    if (objection) this.#server.refused(objection, this.#outer.caller)
    if (error) stream.reset(error, false)
    else dispatch(this.#server, stream.exchange, this.#outer)
  }
}

function tooMany(): XttpsError {
  return new XttpsError('OVERLOADED', 'The session has more streams open than the server allows.')
}
