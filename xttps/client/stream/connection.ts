import { toHex } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type Deferred, deferred } from '../../../xssl/runtime/async.ts'
import { amend } from '../../../xssl/runtime/errors.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import { type Link, linkBroke } from '../../platform/link.ts'
import type { Rejection } from '../../protocol/handshake/client.ts'
import type { SessionKeys } from '../../protocol/handshake/key-schedule.ts'
import type { Renewal } from '../../protocol/handshake/renewal.ts'
import { SMALL_MESSAGE } from '../../protocol/limits.ts'
import { oversized, violation } from '../../protocol/wire/frames.ts'
import { type RequestHead, type ResponseHead, responseHeadSize } from '../../protocol/wire/heads.ts'
import type { Refusal } from '../../protocol/wire/refusal.ts'
import { NO_BYTES, type Outbox } from '../../transport/body/outbox.ts'
import { MemoryReservation } from '../../transport/budget.ts'
import type { EndpointSettings } from '../../transport/endpoint.ts'
import { Connection, type RoleFrame } from '../../transport/stream/connection.ts'
import { MessageLink } from '../../transport/stream/message-link.ts'
import { Stream } from '../../transport/stream/stream.ts'
import {
  type CallEvents,
  type Dialling,
  type FinishOutcome,
  type LastFlight,
  type RunningCall,
  type Transport,
  type TransportEvents,
  uploadFailed,
} from '../transport.ts'

const ABANDONED: Refusal = { code: 'STREAM_RESET', side: undefined, message: 'The client abandoned the request.' }
/** A session is retired well before its stream numbers run out. */
const LAST_STREAM = 2 ** 31

class ClientStream extends Stream implements RunningCall {
  readonly #events: CallEvents
  #answered = false
  #channelBody: Outbox | undefined

  constructor(connection: Connection, id: number, events: CallEvents) {
    super(connection, id)
    this.#events = events
    this.inbox.reservation = this.reservation
  }

  begin(head: RequestHead, body: Outbox | undefined): void {
    if (head.channel) this.#channelBody = body
    else if (body) this.send(body)
  }

  receiveHead(head: ResponseHead): void {
    if (this.#answered) throw violation('a request got two responses')
    this.#answered = true
    const refusal = oversized(responseHeadSize(head), this.connection.settings.limits.head)
    if (refusal) {
      this.refuse(refusal)
      return
    }
    if (this.#channelBody && !head.end) this.send(this.#channelBody)
    this.#events.head(head, this.inbox, this.id)
    if (head.end) this.receiveBody(NO_BYTES, true)
  }

  override receiveBody(bytes: Uint8Array, end: boolean): void {
    if (!this.#answered) throw violation('a body came before its head')
    super.receiveBody(bytes, end)
    if (!end || this.over) return
    this.finish()
    this.#events.finished()
  }

  refuse(error: XttpsError): void {
    this.abort(amend(error, { mayHaveExecuted: true }))
  }

  protected override finish(reason?: unknown): void {
    // Bytes that the caller leaves unread from here on no longer count against the memory budget.
    this.reservation.close()
    super.finish(reason)
  }

  abort(reason: unknown): void {
    this.sendReset(reason instanceof XttpsError && reason.code === 'SLOW_CONSUMER' ? reason : ABANDONED, true)
    this.failed(reason)
  }

  failed(reason: unknown): void {
    if (this.over) return
    this.finish(reason)
    this.#events.failed(reason)
  }

  cancel(): void {
    this.abort(new XttpsError('STREAM_RESET', ABANDONED.message, { mayHaveExecuted: true }))
  }

  protected sentAll(): void {}

  protected sendFailed(cause: unknown): void {
    this.abort(uploadFailed(cause))
  }
}

class ClientConnection extends Connection {
  readonly #events: TransportEvents
  readonly #pings = new Map<number, Deferred<void>>()
  #lastPing = 0
  #accepted = false

  constructor(messages: MessageLink, keys: SessionKeys, settings: EndpointSettings, events: TransportEvents) {
    super(messages, keys, 'client', settings, new MemoryReservation(settings.budget, toHex(keys.connectionId)))
    this.#events = events
  }

  /** The server buffers only one record while it checks HSF, so whatever else is written waits for the verdict. */
  override flush(): void {
    if (this.#accepted) super.flush()
  }

  accept(): void {
    this.#accepted = true
    this.flush()
    this.start()
  }

  /** A server reads no record behind an HSF that it refuses, so every sealed refusal shows that nothing ran. */
  async finish({ hsf, openVerdict, inTime }: LastFlight): Promise<FinishOutcome> {
    const early = this.writer.take()
    const ifUnanswered = early.length > 0 ? 'unknown' : 'did not run'
    const verdict = deferred<Rejection | undefined>()
    const message = (bytes: Uint8Array): void => {
      const rejection = openVerdict(bytes)
      verdict.resolve(rejection)
      if (rejection) throw rejection.error
      // Responses follow the verdict at once, so the connection takes over within this very call.
      this.accept()
    }
    try {
      this.messages.link.write([hsf.slice(), ...early])
      this.messages.follow(SMALL_MESSAGE, { message, closed: verdict.reject })
      const rejection = await inTime(verdict.promise)
      return rejection ? { kind: 'did not run', error: rejection.error } : { kind: 'answered' }
    } catch (error) {
      return { kind: ifUnanswered, error }
    }
  }

  transport(): Transport {
    return {
      start: (head, body, events) => this.#request(head, body, events),
      ping: (timeout = this.settings.limits.handshakeTimeout) => this.#ping(timeout),
      keepAlive: () => this.writer.control({ kind: 'ping', stream: 0, id: 0 }),
      updateKeys: () => this.writer.updateKey(true),
      offer: (offer) => this.renewals.offer(offer),
      holdsProcess: this.messages.link.holdsProcess === true,
      hold: (held) => this.messages.link.hold(held),
      close: async (error) => this.close(error),
    }
  }

  async judgeRenewal(renewal: Renewal): Promise<void> {
    if (!this.#events.renewal) throw new XttpsError('UNSUPPORTED', 'This client takes no renewals.')
    await this.#events.renewal(renewal)
  }

  refusedRenewal(cause: XttpsError): void {
    const message = `A server's new certificate was refused, so its connection ends with the old one. ${cause.message}`
    this.settings.warn(new XttpsError(cause.code, message, { cause, side: 'peer' }), `server's renewal ${cause.code}`)
  }

  protected heard(): void {
    this.#events.heard()
  }

  protected ended(error: XttpsError): void {
    for (const ping of this.#pings.values()) ping.reject(error)
    this.#events.ended(error)
  }

  protected receiveForRole(frame: RoleFrame): void {
    switch (frame.kind) {
      case 'response':
        ;(this.streamOf(frame.stream) as ClientStream | undefined)?.receiveHead(frame.head)
        break
      case 'pong':
        this.#pings.get(frame.id)?.resolve()
        break
      case 'staples':
        this.#events.staples(frame.staples)
        break
      case 'drain':
        this.#events.retire()
        break
      default:
        throw violation('a server sent a request')
    }
  }

  #request(head: RequestHead, body: Outbox | undefined, events: CallEvents): RunningCall {
    const stream = new ClientStream(this, this.lastStream + 1, events)
    this.writer.request(stream.id, head)
    this.lastStream = stream.id
    this.streams.set(stream.id, stream)
    stream.begin(head, body)
    this.wroteHead()
    if (stream.id === LAST_STREAM) this.#events.retire()
    return stream
  }

  #ping(timeout: number): Promise<void> {
    if (this.closed) return Promise.reject(linkBroke())
    const [pong, id] = [deferred(), (this.#lastPing + 1) >>> 0]
    this.#lastPing = id
    this.#pings.set(id, pong)
    this.writer.control({ kind: 'ping', stream: 0, id })
    return within(timeout, 'A ping', pong.promise).finally(() => this.#pings.delete(id))
  }
}

export function dialLink(link: Link, settings: EndpointSettings): Dialling {
  const messages = new MessageLink(link, settings.limits.packet * 4)
  return {
    exchange(message, replyLimit) {
      link.write([message.slice()])
      return messages.next(replyLimit)
    },
    establish(keys, events) {
      const connection = new ClientConnection(messages, keys, settings, events)
      // Records that arrived with the verdict wait until the caller has the transport.
      queueMicrotask(() => connection.accept())
      return connection.transport()
    },
    prepare(keys, events) {
      const connection = new ClientConnection(messages, keys, settings, events)
      const transport = connection.transport()
      const finish = (flight: LastFlight): Promise<FinishOutcome> => connection.finish(flight)
      return { transport, maxEarlyRequests: Infinity, start: transport.start, finish }
    },
    abandon() {
      messages.close()
      link.destroy()
    },
  }
}
