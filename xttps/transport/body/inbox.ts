import { type Bytes, concat, concatAll } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import type { IncomingBody } from '../../platform/bodies.ts'
import { pulledBytes } from '../../platform/chunks.ts'
import { type MemoryReservation, overBudget } from '../budget.ts'

/** Where an inbox's bytes come from. */
export interface InboxSource {
  /** The reader took this many bytes, so there is room for more. With 0, it is still at work on what it took. */
  consumed(count: number): void
  /** The reader wants no more. */
  cancel(): void
  /** The body cannot be taken, and its request must fail. */
  refuse?(error: XttpsError): void
}

const SMALL_CHUNK = 2048

/** The authenticated bytes of one incoming body, until its one reader takes them. Only `end` makes it a success. */
export class Inbox implements IncomingBody {
  /** Counts the unread bytes against the peer's memory budget, where one applies. */
  reservation: MemoryReservation | undefined
  /** The caller's signal. As with `fetch`, its abort also spoils a body that has arrived whole. */
  signal: AbortSignal | undefined
  /** If set, a waiting reader is woken through this function instead of at once. */
  defer: ((wake: () => void) => void) | undefined
  /** Rises whenever the reader asks for bytes. */
  reads = 0
  /** Set once the reader has accepted the body: the milliseconds that it may take over a chunk and still want the rest. */
  allowedPause: number | undefined
  /** Told whenever the peer shows that it reads what we send on the same stream. */
  onPeerReading: (() => void) | undefined
  readonly #source: InboxSource
  #chunks: Bytes[] = []
  #buffered = 0
  #state: 'open' | 'ended' | 'failed' = 'open'
  #failure: unknown
  #missing: number | undefined
  #wake: (() => void) | undefined
  #onSettled: ((failure: unknown) => void)[] | undefined

  constructor(source: InboxSource) {
    this.#source = source
  }

  get buffered(): number {
    return this.#buffered
  }

  get open(): boolean {
    return this.#state === 'open'
  }

  get hasLength(): boolean {
    return this.#missing !== undefined
  }

  get reading(): boolean {
    return this.#wake !== undefined
  }

  /** Calls back once, when nothing more will arrive: with the failure, or with undefined at the end. */
  whenSettled(listener: (failure: unknown) => void): void {
    if (this.#state === 'open') this.#onSettled = [...(this.#onSettled ?? []), listener]
    else listener(this.#failure)
  }

  /** Fails the body unless it has its stated length, if there is one, since readers and middleware trust that header. */
  expectLength(length: number | undefined): void {
    if (length === undefined) return
    this.#missing = length - this.#buffered
    if (this.#missing < 0 || (this.#state === 'ended' && this.#missing > 0)) this.#discard(wrongLength())
  }

  /** The chunk is a view of a record that holds other requests' bytes too, so the inbox keeps a copy. */
  push(chunk: Uint8Array): void {
    if (this.#state !== 'open' || chunk.length === 0) return
    if (this.#missing !== undefined) this.#missing -= chunk.length
    if ((this.#missing ?? 0) < 0) {
      this.#discard(wrongLength())
      this.#source.cancel()
      return
    }
    const last = this.#chunks.at(-1)
    if (last && last.length + chunk.length <= SMALL_CHUNK) this.#chunks[this.#chunks.length - 1] = concat(last, chunk)
    else this.#chunks.push(new Uint8Array(chunk))
    this.#buffered += chunk.length
    if (this.reservation?.resize(this.#buffered) === false) this.#source.refuse?.(overBudget())
    this.#wake?.()
  }

  end(): void {
    if (this.#state !== 'open') return
    if (this.#missing) {
      this.#discard(wrongLength())
      return
    }
    this.#state = 'ended'
    this.#settle()
  }

  /** Fails a body that has not ended. One that arrived whole stays readable. */
  fail(reason: unknown): void {
    if (this.#state === 'open') this.#discard(reason)
  }

  async read(): Promise<Bytes | undefined> {
    this.reads++
    while (this.#chunks.length === 0 && this.#state === 'open') {
      await new Promise<void>((resolve) => {
        const { defer } = this
        this.#wake = defer ? () => defer(resolve) : resolve
      })
      this.#wake = undefined
    }
    if (this.#state === 'failed') throw this.#failure
    if (this.signal?.aborted) throw this.signal.reason
    const chunk = this.#chunks.shift()
    if (!chunk) return undefined
    this.#buffered -= chunk.length
    this.reservation?.resize(this.#buffered)
    if (this.#state === 'open') this.#source.consumed(chunk.length)
    return chunk
  }

  /** For a reader that takes long over one chunk, so that the sender does not take it for dead. */
  stillReading(): void {
    if (this.#state === 'open') this.#source.consumed(0)
  }

  takeWhole(): Bytes | undefined {
    if (this.#state !== 'ended' || this.signal?.aborted) return undefined
    const chunks = this.#empty()
    return chunks.length === 1 ? chunks[0] : concatAll(chunks)
  }

  cancel(): void {
    const wasOpen = this.#state === 'open'
    this.#discard(new XttpsError('STREAM_RESET', 'The body was cancelled by its reader.'))
    if (wasOpen) this.#source.cancel()
  }

  stream(onPull?: (pull: object) => void): ReadableStream<Bytes> {
    return pulledBytes(
      () => this.read(),
      () => this.cancel(),
      onPull,
    )
  }

  #empty(): Bytes[] {
    const chunks = this.#chunks
    this.#chunks = []
    this.#buffered = 0
    this.reservation?.resize(0)
    return chunks
  }

  #discard(reason: unknown): void {
    this.#state = 'failed'
    this.#failure = reason
    this.#empty()
    this.#settle()
  }

  #settle(): void {
    const listeners = this.#onSettled
    this.#onSettled = undefined
    this.#wake?.()
    if (listeners) for (const listener of listeners) listener(this.#failure)
  }
}

export function endedFirst(): XttpsError {
  return new XttpsError('STREAM_RESET', 'The response ended before the request body did.')
}

function wrongLength(): XttpsError {
  const message = 'The body does not have the length that Content-Length states.'
  return new XttpsError('PROTOCOL_VIOLATION', message, { mayHaveExecuted: true })
}
