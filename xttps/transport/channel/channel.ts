import type { Bytes } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type Deferred, deferred, ignore } from '../../../xssl/runtime/async.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { type Cancel, later } from '../../../xssl/runtime/timers.ts'
import type { Role } from '../../protocol/handshake/key-schedule.ts'
import type { Limits } from '../../protocol/limits.ts'
import { ENVELOPE, MessageSplitter } from '../../protocol/wire/message.ts'
import type { Inbox } from '../body/inbox.ts'
import { type MemoryReservation, overBudget } from '../budget.ts'
import type { Peer } from '../endpoint.ts'
import { Backlog } from './backlog.ts'
import { decodeChannelMessage, encodeChannelMessage } from './messages.ts'

/**
 * Ordered messages in both directions, with an authenticated peer.
 *
 * @example
 * await channel.send('hello')
 * for await (const message of channel) console.log(message)
 */
export interface Channel extends AsyncIterable<string | Bytes> {
  /** Undefined only for a client without a certificate. */
  readonly peer: Peer | undefined
  /** Resolves when the channel is over: with undefined after a clean close, else with the reason. Never rejects. */
  readonly closed: Promise<XttpsError | undefined>
  /**
   * Queues a message. Resolves with true when the connection has taken it, and with false if the channel closed first.
   * Await it to go at the reader's pace; otherwise a reader that falls too far behind is cut off.
   */
  send(message: string | Uint8Array): Promise<boolean>
  /** The next message, or undefined after a clean close. Rejects if the channel failed. */
  receive(): Promise<string | Bytes | undefined>
  /** Closes both directions, once what is queued has been sent. */
  close(): Promise<void>
}

export interface ChannelParts {
  peer: Peer | undefined
  inbox: Inbox
  /** Counts queued messages, and a partly received one, against the peer's memory budget. */
  reservation?: MemoryReservation
  /** Resets the stream under the channel. */
  reset(error: XttpsError): void
}

type ChannelLimits = Pick<Limits, 'message' | 'channelBacklog' | 'window' | 'handshakeTimeout'>

function cutOff(reason: unknown): XttpsError {
  return asError(reason, 'STREAM_RESET', 'The channel was cut off')
}

export class StreamChannel implements Channel {
  readonly #role: Role
  readonly #limits: ChannelLimits
  readonly #backlog: Backlog
  readonly #splitter = new MessageSplitter()
  readonly #closed: Deferred<XttpsError | undefined> = deferred()
  #parts: ChannelParts | undefined
  #receiving: Promise<unknown> = Promise.resolve()
  #filling: Promise<'more' | 'ended' | 'cut'> | undefined
  #cancelDeadline: Cancel | undefined
  #over = false
  #failure: XttpsError | undefined

  constructor(role: Role, limits: ChannelLimits) {
    this.#role = role
    this.#limits = limits
    // The end of the server's body ends the stream, so only a client waits for the other side.
    this.#backlog = new Backlog({
      taken: () => {
        this.#count()
        this.#progressed()
      },
      sent: role === 'server' ? (): void => this.#settle() : ignore,
      cancelled: role === 'server' ? (reason): void => this.#settle(cutOff(reason)) : ignore,
    })
  }

  /** Joins the channel to its stream, once there is one. */
  attach(parts: ChannelParts): void {
    this.#parts = parts
    parts.inbox.onPeerReading = () => this.#progressed()
    parts.inbox.whenSettled((failure) => {
      if (failure !== undefined) this.#settle(cutOff(failure))
      else if (this.#role === 'client') this.#settle()
      else void this.close()
    })
  }

  get body(): ReadableStream<Uint8Array> {
    return this.#backlog.stream
  }

  get peer(): Peer | undefined {
    return this.#parts?.peer
  }

  get closed(): Promise<XttpsError | undefined> {
    return this.#closed.promise
  }

  async send(message: string | Uint8Array): Promise<boolean> {
    return this.sendEncoded(encodeChannelMessage(message), false)
  }

  sendEncoded(encoded: Uint8Array, shared: boolean): Promise<boolean> {
    const { message, channelBacklog } = this.#limits
    if (encoded.length - ENVELOPE > message) {
      throw new XttpsError(
        'LIMIT_EXCEEDED',
        `A channel message may have ${message} bytes. Split it, or raise limits.message.`,
      )
    }
    if (this.#backlog.size > channelBacklog) {
      this.fail(new XttpsError('SLOW_CONSUMER', `The channel's reader fell more than ${channelBacklog} bytes behind.`))
    }
    const wasBehind = this.#backlog.size > 0
    const sending = this.#backlog.add(encoded, shared)
    if (!this.#count() && wasBehind) this.fail(overBudget())
    return sending
  }

  receive(): Promise<string | Bytes | undefined> {
    const next = this.#receiving.then(() => this.#next())
    this.#receiving = next.catch(ignore)
    return next
  }

  async close(): Promise<void> {
    if (!this.#over && !this.#cancelDeadline) {
      this.#awaitPeer()
      this.#backlog.end()
      void this.#readAhead()
    }
    await this.closed
  }

  fail(error: XttpsError): void {
    if (this.#over) return
    this.#settle(error)
    this.#parts?.reset(error)
  }

  async *[Symbol.asyncIterator](): AsyncIterator<string | Bytes> {
    for (let message = await this.receive(); message !== undefined; message = await this.receive()) yield message
  }

  async #next(): Promise<string | Bytes | undefined> {
    try {
      while (true) {
        if (this.#failure) throw this.#failure
        const message = this.#splitter.decodeNext(this.#limits.message + ENVELOPE, decodeChannelMessage)
        const fits = this.#count()
        if (message !== undefined) {
          this.#parts?.inbox.stillReading()
          this.#progressed()
          return message
        }
        if (!fits) throw overBudget()
        const outcome = await this.#fill()
        if (outcome === 'more' || this.#failure) continue
        // After our own clean close, the rest of the peer's body is simply unwanted.
        if (outcome === 'cut' || this.#splitter.buffered === 0) return undefined
        throw new XttpsError('TRUNCATED', 'The channel ended within a message.')
      }
    } catch (cause) {
      this.#failure ??= asError(cause)
      this.fail(this.#failure)
      throw this.#failure
    }
  }

  /** Moves one chunk to the splitter. The inbox takes one reader at a time, so callers share a read. */
  #fill(): Promise<'more' | 'ended' | 'cut'> {
    this.#filling ??= Promise.resolve(this.#parts?.inbox.read())
      .catch(() => null)
      .then((chunk) => {
        this.#filling = undefined
        if (chunk) this.#splitter.push(chunk)
        return chunk ? 'more' : chunk === null ? 'cut' : 'ended'
      })
    return this.#filling
  }

  /**
   * The peer cannot finish closing while it waits for us to read, and our own reader may have left. So a closing channel
   * takes in as much as the two sides can have queued, and keeps it for `receive`.
   */
  async #readAhead(): Promise<void> {
    const { channelBacklog, window } = this.#limits
    const hasRoom = (): boolean =>
      this.#splitter.buffered < 2 * (channelBacklog + window) && this.#parts?.reservation?.hasRoom(window) !== false
    while (!this.#over && this.#parts?.inbox.open && this.#count() && hasRoom()) await this.#fill()
  }

  #count(): boolean {
    return this.#parts?.reservation?.resize(this.#backlog.size + this.#splitter.buffered) ?? true
  }

  /** A closing channel waits for as long as either side keeps reading. */
  #progressed(): void {
    if (this.#cancelDeadline && !this.#over) this.#awaitPeer()
  }

  #awaitPeer(): void {
    const giveUp = (): void => this.fail(new XttpsError('TIMEOUT', 'The peer stopped taking the last messages.'))
    this.#cancelDeadline?.()
    this.#cancelDeadline = later(this.#limits.handshakeTimeout, giveUp)
  }

  #settle(failure?: XttpsError): void {
    if (this.#over) return
    this.#over = true
    this.#failure ??= failure
    this.#cancelDeadline?.()
    this.#parts?.reservation?.close()
    this.#backlog.drop()
    this.#closed.resolve(failure)
  }
}

/**
 * Sends one message to many channels, waiting for none. A subscriber that has fallen too far behind is cut off.
 *
 * @example
 * broadcast(subscribers, JSON.stringify({ joined: getPeer(c).subject }))
 */
export function broadcast(channels: Iterable<Channel>, message: string | Uint8Array): void {
  const encoded = encodeChannelMessage(message)
  for (const channel of channels)
    void (channel instanceof StreamChannel ? channel.sendEncoded(encoded, true) : channel.send(message))
}
