import { concat } from '../../../crypto-core/bytes.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { OWNED_STREAMS } from '../body/outbox.ts'

interface Unsent {
  bytes: Uint8Array
  /** Other channels hold the same bytes. */
  shared: boolean
  settle(sent: boolean): void
}

interface BacklogEvents {
  /** The transport has taken some messages. */
  taken(): void
  /** The end has been handed over. */
  sent(): void
  /** The transport wants no more. */
  cancelled(reason: unknown): void
}

/** Charged for each queued message beside its bytes, so that a flood of empty ones is bounded too. */
const MESSAGE_COST = 64
const BATCH = 64 * 1024

/** The messages that a channel has yet to send, as the body stream that the transport pulls. */
export class Backlog {
  readonly stream: ReadableStream<Uint8Array>
  #unsent: Unsent[] = []
  #size = 0
  #ending = false
  #wake = ignore

  constructor({ taken, sent, cancelled }: BacklogEvents) {
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      while (this.#unsent.length === 0 && !this.#ending) {
        await new Promise<void>((resolve) => {
          this.#wake = resolve
        })
      }
      if (this.#unsent.length === 0) {
        controller.close()
        return sent()
      }
      controller.enqueue(this.#takeBatch())
      taken()
    }
    this.stream = new ReadableStream({ pull, cancel: cancelled }, { highWaterMark: 0 })
    OWNED_STREAMS.add(this.stream)
  }

  get size(): number {
    return this.#size
  }

  /** Resolves when the transport has taken the message, or with false when it never will. */
  add(bytes: Uint8Array, shared: boolean): Promise<boolean> {
    if (this.#ending) return Promise.resolve(false)
    this.#size += bytes.length + MESSAGE_COST
    this.#wake()
    return new Promise((settle) => this.#unsent.push({ bytes, shared, settle }))
  }

  /** Ends the body after what is queued. */
  end(): void {
    this.#ending = true
    this.#wake()
  }

  /** Forgets what is queued. The body does not end: its stream has been reset. */
  drop(): void {
    for (const { settle } of this.#unsent.splice(0)) settle(false)
    this.#size = 0
    this.#ending = true
  }

  #takeBatch(): Uint8Array {
    let count = 0
    for (let size = 0; size < BATCH && count < this.#unsent.length; count++) {
      size += (this.#unsent[count] as Unsent).bytes.length + MESSAGE_COST
    }
    const batch = this.#unsent.splice(0, count)
    for (const { bytes, settle } of batch) {
      this.#size -= bytes.length + MESSAGE_COST
      settle(true)
    }
    const [first] = batch
    return count === 1 && first?.shared === false ? first.bytes : concat(...batch.map(({ bytes }) => bytes))
  }
}
