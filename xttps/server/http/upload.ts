import type { XttpsError } from '../../../crypto-core/error.ts'
import type { RecordReader } from '../../protocol/records/record-reader.ts'
import { EXCHANGE_STREAM } from '../../protocol/wire/exchange.ts'
import { type Frame, violation } from '../../protocol/wire/frames.ts'
import { Inbox, type InboxSource } from '../../transport/body/inbox.ts'
import { PIECE } from '../../transport/body/outbox.ts'
import type { Responder } from '../exchange.ts'
import { type OuterBody, truncated } from './outer-body.ts'

/** Turns the records of an outer request into the inner request's body, no faster than the route reads it. */
export class Upload implements InboxSource {
  readonly inbox: Inbox = new Inbox(this)
  readonly #reply: Pick<Responder, 'refuse'>
  readonly #outer: OuterBody
  readonly #reader: RecordReader
  readonly #packet: number
  #ended: boolean
  #wake: (() => void) | undefined

  constructor(
    outer: OuterBody,
    reader: RecordReader,
    packet: number,
    ended: boolean,
    reply: Pick<Responder, 'refuse'>,
  ) {
    this.#reply = reply
    this.#outer = outer
    this.#reader = reader
    this.#packet = packet
    this.#ended = ended
  }

  /** Takes the rest of the first record. A request that has arrived whole is checked whole, before any route runs. */
  begin(frames: Frame[]): void {
    this.#accept(frames)
    while (this.#outer.complete && !this.#ended) {
      const record = this.#outer.take(this.#packet)
      if (!record) throw truncated()
      this.#reader.lend(record, (frames) => this.#accept(frames))
    }
    if (this.#ended) this.#end()
  }

  /** Feeds the rest. Rejects if a record is missing or does not authenticate. */
  async pump(): Promise<void> {
    this.inbox.whenSettled(() => this.#wake?.())
    while (this.inbox.open) {
      if (this.inbox.buffered >= PIECE) {
        await new Promise<void>((resolve) => {
          this.#wake = resolve
        })
        continue
      }
      this.#reader.lend(await this.#outer.next(this.#packet), (frames) => this.#accept(frames))
      if (this.#ended) this.#end()
    }
  }

  consumed(): void {
    this.#wake?.()
  }

  cancel(): void {}

  // A method: V8 puts a function that is assigned to a property into its old space, and the whole request with it.
  refuse(error: XttpsError): void {
    this.#reply.refuse(error)
  }

  #accept(frames: Frame[]): void {
    for (const frame of frames) {
      if (frame.kind === 'keyUpdate') continue
      if (frame.kind !== 'body' || frame.stream !== EXCHANGE_STREAM || this.#ended) {
        throw violation(`a ${frame.kind} frame came out of turn`)
      }
      this.inbox.push(frame.bytes)
      this.#ended = frame.end
    }
  }

  #end(): void {
    this.#outer.checkSpent()
    this.inbox.end()
    void this.#outer.drain()
  }
}
