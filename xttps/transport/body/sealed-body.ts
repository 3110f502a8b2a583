import type { RecordWriter } from '../../protocol/records/record-writer.ts'
import { EXCHANGE_STREAM } from '../../protocol/wire/exchange.ts'
import type { Outbox } from './outbox.ts'

export interface SealedBodyEvents {
  /** The outer body has taken another piece. */
  progress?(): void
  /** The authenticated end has been handed over. */
  finished(): void
  /** The producer failed. The owner ends the stream. */
  failed(cause: unknown): void
  /** The outer request or response is gone. */
  cancelled(): void
}

/** An outer body that seals an inner one only as fast as it is sent. */
export class SealedBody {
  readonly stream: ReadableStream<Uint8Array>
  readonly #writer: RecordWriter
  readonly #outbox: Outbox
  readonly #events: SealedBodyEvents
  #controller: ReadableStreamDefaultController<Uint8Array> | undefined

  constructor(opening: Uint8Array, writer: RecordWriter, outbox: Outbox, events: SealedBodyEvents) {
    this.#writer = writer
    this.#outbox = outbox
    outbox.keep()
    this.#events = events
    const source: UnderlyingDefaultSource<Uint8Array> = {
      start: (controller) => {
        this.#controller = controller
        controller.enqueue(opening)
      },
      pull: () => this.#pull(),
      cancel: (reason) => {
        const wasOpen = this.open
        this.#controller = undefined
        this.#outbox.cancel(reason)
        if (wasOpen) events.cancelled()
      },
    }
    this.stream = new ReadableStream(source, { highWaterMark: 0 })
  }

  get open(): boolean {
    return this.#controller !== undefined
  }

  /** Sends the frames that the owner has written. */
  flush(): void {
    if (this.#writer.pending === 0 || !this.#controller) return
    this.#controller.enqueue(this.#writer.takeForStream())
  }

  /** Sends the frames that the owner has written, stops the producer and ends the outer body. */
  end(reason?: unknown): void {
    this.flush()
    this.#controller?.close()
    this.#controller = undefined
    this.#outbox.cancel(reason)
  }

  async #pull(): Promise<void> {
    try {
      await this.#outbox.fill()
      if (this.open) this.#writer.body(EXCHANGE_STREAM, this.#outbox.take(), this.#outbox.done)
      this.#outbox.keep()
    } catch (cause) {
      if (this.open) this.#events.failed(cause)
    }
    if (!this.open) return
    const { done } = this.#outbox
    this.#events.progress?.()
    if (!done) return this.flush()
    this.end()
    this.#events.finished()
  }
}
