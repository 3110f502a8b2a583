import { XttpsError } from '../../../crypto-core/error.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { type Cancel, later } from '../../../xssl/runtime/timers.ts'
import type { Link } from '../../platform/link.ts'
import { MessageSplitter } from '../../protocol/wire/message.ts'
import { type MemoryReservation, overBudget } from '../budget.ts'

/** How long the other end gets to take our last bytes and close its side. */
const LINGER = 10_000

export interface MessageEvents {
  /** The message is good only until this call returns. */
  message(message: Uint8Array): void
  closed(error: XttpsError): void
}

/** Whole messages over a link: asked for one by one during the handshake, and pushed after it. */
export class MessageLink {
  readonly link: Link
  #splitter: MessageSplitter | undefined = new MessageSplitter()
  #limit = 0
  /** What may pile up while a handshake step is being worked on. */
  readonly #backlog: number
  #events: MessageEvents | undefined
  #failure: XttpsError | undefined
  #cancelLinger: Cancel | undefined
  #peerClosed = false
  #reservation: MemoryReservation | undefined

  constructor(link: Link, backlog: number) {
    this.link = link
    this.#backlog = backlog
    link.listen({
      data: (chunk, borrowed) => {
        this.#splitter?.push(chunk)
        this.#deliver()
        if (borrowed) this.#splitter?.keep(chunk)
        if (this.#reservation?.resize(this.#splitter?.buffered ?? 0) === false) this.fail(overBudget())
      },
      closed: (error) => {
        this.#peerClosed = true
        this.fail(error)
        this.#cancelLinger?.()
        link.destroy()
      },
    })
  }

  /** From now on, a partly received message counts against this reservation. */
  countAgainst(reservation: MemoryReservation): void {
    this.#reservation?.close()
    this.#reservation = reservation
  }

  /** The next message, of at most `limit` bytes. */
  next(limit: number): Promise<Uint8Array> {
    return new Promise((resolve, reject) => {
      const message = (bytes: Uint8Array): void => {
        this.#events = undefined
        resolve(new Uint8Array(bytes))
      }
      this.follow(limit, { message, closed: reject })
    })
  }

  /** Pushes every further message. An exception from `message` ends the link through `closed`. */
  follow(limit: number, events: MessageEvents): void {
    this.#limit = limit
    this.#events = events
    if (this.#failure) events.closed(this.#failure)
    else this.#deliver()
  }

  /** Stops reading, and tells whoever is waiting. */
  fail(error: XttpsError): void {
    if (this.#failure) return
    this.#failure = error
    this.#stopReading()
    this.#events?.closed(error)
  }

  /** Sends what is left and closes. Input is still drained, so that a TCP reset cannot discard our last bytes. */
  close(peerLeft: boolean = false): void {
    this.#events = undefined
    this.#stopReading()
    if (this.#peerClosed || this.#cancelLinger) return
    this.#cancelLinger = later(LINGER, () => this.link.destroy())
    this.link.close(peerLeft)
  }

  /** Closes at once, with whatever the link can still send. */
  destroy(): void {
    this.#events = undefined
    this.#stopReading()
    this.link.destroy()
  }

  #stopReading(): void {
    this.#splitter = undefined
    this.#reservation?.close()
  }

  #deliver(): void {
    try {
      while (this.#events) {
        const message = this.#splitter?.borrowNext(this.#limit)
        if (!message) return
        this.#events.message(message)
      }
      if ((this.#splitter?.buffered ?? 0) > this.#backlog) {
        throw new XttpsError('LIMIT_EXCEEDED', 'The peer kept sending before the handshake had finished.')
      }
    } catch (error) {
      this.fail(asError(error))
    }
  }
}
