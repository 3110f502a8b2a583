import type { XttpsError } from '../../../crypto-core/error.ts'
import { steadyClock } from '../../../xssl/runtime/clock.ts'
import { INITIAL_WINDOW } from '../../protocol/limits.ts'
import type { RecordWriter } from '../../protocol/records/record-writer.ts'
import { violation } from '../../protocol/wire/frames.ts'
import type { Refusal } from '../../protocol/wire/refusal.ts'
import { endedFirst, Inbox, type InboxSource } from '../body/inbox.ts'
import { type Outbox, PIECE } from '../body/outbox.ts'
import type { MemoryReservation } from '../budget.ts'
import type { EndpointSettings } from '../endpoint.ts'

/** A slow reader sends a window frame this often, even with no credit, to show that it is alive. */
const REPORT_INTERVAL = 250

/** What a stream needs of its connection. */
export interface StreamHost {
  readonly settings: EndpointSettings
  readonly reservation: MemoryReservation
  readonly streams: { delete(id: number): void }
  readonly writer: RecordWriter
  readonly congested: boolean
  drained(): Promise<void>
  flushIfFull(): void
  wroteHead(): void
}

/** One request and its response on a connection, with flow control in both directions. */
export abstract class Stream implements InboxSource {
  readonly id: number
  readonly inbox: Inbox = new Inbox(this)
  protected readonly connection: StreamHost
  /** For the unread bytes. */
  protected readonly reservation: MemoryReservation
  protected over = false
  #receivedEnd = false
  /** What we may still send, and what the peer may. */
  #credit = INITIAL_WINDOW
  #peerCredit = INITIAL_WINDOW
  #window = INITIAL_WINDOW
  /** Counts the credit of a window that was opened fully in one step. */
  #reserved: MemoryReservation | undefined
  #read = 0
  #unreported = 0
  #reportedAt = 0
  #outbox: Outbox | undefined
  #wake: (() => void) | undefined

  constructor(connection: StreamHost, id: number) {
    this.connection = connection
    this.id = id
    this.reservation = connection.reservation.another()
  }

  /** Our body has been written to its end. */
  protected abstract sentAll(): void
  /** The producer of our body failed. */
  protected abstract sendFailed(cause: unknown): void
  /** The stream was reset by the peer, or lost with its connection. */
  abstract failed(error: XttpsError): void
  abstract cancel(): void

  receiveBody(bytes: Uint8Array, end: boolean): void {
    if (this.#receivedEnd) throw violation('a body went on after its end')
    this.#peerCredit -= bytes.length
    if (this.#peerCredit < 0) throw violation('a body ran past its window')
    this.#receivedEnd = end
    this.inbox.push(bytes)
    if (end) this.inbox.end()
  }

  receiveCredit(credit: number): void {
    this.#credit = Math.min(this.#credit + credit, Number.MAX_SAFE_INTEGER)
    this.#wake?.()
    this.inbox.onPeerReading?.()
  }

  /** The window grows only as the body is read, so an unread one holds no more than the initial window. */
  consumed(count: number): void {
    if (this.over) return
    this.#read += count
    this.#unreported += count
    const now = steadyClock()
    const opening = this.#fullOpening()
    const due = opening > 0 || this.#unreported >= this.#window / 4
    this.#reportedAt ||= now
    if (!due && now - this.#reportedAt < REPORT_INTERVAL) return
    this.#reportedAt = now
    const growth = opening || (due ? this.#doubling() : 0)
    const credit = this.#unreported + growth
    this.#window += growth
    this.#peerCredit += credit
    this.#unreported = 0
    this.connection.writer.control({ kind: 'window', stream: this.id, credit })
  }

  protected send(outbox: Outbox): void {
    if (outbox.fits(this.#credit) && !this.connection.congested) {
      this.connection.writer.body(this.id, outbox.take(this.#credit), true)
      this.sentAll()
      return
    }
    this.#outbox = outbox
    this.#pump(outbox).catch((cause) => {
      if (!this.over) this.sendFailed(cause)
    })
  }

  protected sendReset(refusal: Refusal, mayHaveExecuted: boolean): void {
    if (!this.over) this.connection.writer.control({ kind: 'reset', stream: this.id, mayHaveExecuted, refusal })
  }

  /** Leaves the connection. Whatever is unsent is dropped, and an unfinished inbox fails. */
  protected finish(reason?: unknown): void {
    if (this.over) return
    this.over = true
    this.#reserved?.close()
    this.connection.streams.delete(this.id)
    this.#wake?.()
    if (!this.inbox.open && (!this.#outbox || this.#outbox.done)) return
    const why = reason ?? endedFirst()
    this.#outbox?.cancel(why)
    this.inbox.fail(why)
  }

  /** Doubling costs a round trip each time, so a reader that has caught up gets the whole window if the budget allows. */
  #fullOpening(): number {
    const missing = this.connection.settings.limits.window - this.#window
    if (missing === 0 || this.#read < INITIAL_WINDOW / 4 || this.inbox.buffered > 0) return 0
    this.#reserved ??= this.reservation.another()
    return this.#reserved.reserve(missing) ? missing : 0
  }

  #doubling(): number {
    const wanted = Math.min(this.#window, this.connection.settings.limits.window - this.#window)
    return this.reservation.hasRoom(this.#window + wanted) ? wanted : 0
  }

  async #pump(outbox: Outbox): Promise<void> {
    while (!this.over) {
      if (!outbox.ready && !outbox.done) await outbox.fill()
      else if (outbox.ready && (this.#credit === 0 || this.connection.congested)) {
        outbox.keep()
        await (this.#credit === 0 ? this.#moreCredit() : this.connection.drained())
      } else {
        const piece = outbox.take(Math.min(this.#credit, PIECE))
        this.#credit -= piece.length
        this.connection.writer.body(this.id, piece, outbox.done)
        if (outbox.done) return this.sentAll()
        this.connection.flushIfFull()
      }
    }
  }

  #moreCredit(): Promise<void> {
    return new Promise((resolve) => {
      this.#wake = resolve
    })
  }
}
