import { XttpsError } from '../../../crypto-core/error.ts'
import type { Awaitable } from '../../../xssl/runtime/async.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import { MessageSplitter } from '../../protocol/wire/message.ts'
import { malformed } from '../../protocol/wire/reader.ts'

/** The same bounds as those of Hono's Node adapter for plain HTTP. */
const DRAIN = { bytes: 64 * 1024 * 1024, milliseconds: 500 }

export function truncated(): XttpsError {
  return new XttpsError('TRUNCATED', 'The request was cut short on the way.')
}

/** The messages in the body of an outer request, which is either all here or still arriving. */
export class OuterBody {
  readonly #splitter = new MessageSplitter()
  #reader: ReadableStreamDefaultReader<Uint8Array> | undefined
  #draining: Promise<void> | undefined
  #discarded = 0

  constructor(body: Uint8Array | ReadableStream<Uint8Array>) {
    if (body instanceof Uint8Array) this.#splitter.push(body)
    else this.#reader = body.getReader()
  }

  /** Whether nothing more will arrive. */
  get complete(): boolean {
    return !this.#reader
  }

  /** The next message if it has arrived. It is good until another is asked for. */
  take(limit: number): Uint8Array | undefined {
    return this.#splitter.borrowNext(limit)
  }

  async next(limit: number): Promise<Uint8Array> {
    while (true) {
      const message = this.take(limit)
      if (message) return message
      if (this.#draining || !(await this.#read())) throw truncated()
    }
  }

  /** Refuses whatever has arrived beyond the last message. */
  checkSpent(): void {
    if (this.#splitter.buffered > 0) throw malformed('it has trailing bytes')
  }

  /** Waits for the body's end or its next byte, and says whether it was a byte. */
  async hasMore(): Promise<boolean> {
    while (this.#splitter.buffered === 0 && (await this.#read())) {}
    return this.#splitter.buffered > 0
  }

  /** Waits for the body to end, and refuses anything before that. */
  async end(): Promise<void> {
    do this.checkSpent()
    while (await this.#read())
  }

  /** Throws the rest away, within a bound. True if the body came to its end, so that its connection can be used again. */
  drain(): Awaitable<boolean> {
    if (this.complete) return true
    const discard = async (): Promise<void> => {
      while (this.#discarded < DRAIN.bytes && (await this.#read())) {}
    }
    this.#draining ??= within(DRAIN.milliseconds, 'Draining', discard()).catch(() => {
      this.#discarded = Infinity
    })
    return this.#draining.then(() => this.complete)
  }

  async #read(): Promise<boolean> {
    const next = await this.#reader?.read().catch(() => undefined)
    if (!next || next.done) this.#reader = undefined
    else if (this.#draining) this.#discarded += next.value.length
    else this.#splitter.pushBodyChunk(next.value)
    return !this.complete
  }
}
