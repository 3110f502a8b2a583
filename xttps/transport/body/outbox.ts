import { type Bytes, plainView, utf8 } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { release } from '../../../crypto-core/release.ts'
import type { OutgoingBody } from '../../platform/bodies.ts'
import { type MemoryReservation, overBudget } from '../budget.ts'

/** The most that is sealed in one step, so that one huge chunk costs no more memory than many small ones. */
export const PIECE = 256 * 1024

export const NO_BYTES: Uint8Array = /* @__PURE__ */ new Uint8Array(0)

/** Our own streams, whose chunks may be freed once sealed. If middleware wraps one, the wrapper is not in this set. */
export const OWNED_STREAMS = /* @__PURE__ */ new WeakSet<object>()

/** Also one of another realm, as under Jest. */
export function isArrayBuffer(value: unknown): value is ArrayBuffer {
  return Object.prototype.toString.call(value) === '[object ArrayBuffer]'
}

function asBytes(chunk: unknown): Uint8Array {
  if (chunk instanceof Uint8Array) return chunk
  if (typeof chunk === 'string') return utf8(chunk)
  if (ArrayBuffer.isView(chunk)) return plainView(chunk)
  if (isArrayBuffer(chunk)) return new Uint8Array(chunk)
  throw new XttpsError('INVALID_ARGUMENT', 'A body stream gave a chunk that is not bytes.')
}

export function notAsStated(): XttpsError {
  return new XttpsError('MALFORMED', 'The body does not have the length that its Content-Length header states.')
}

/**
 * Hands out an outgoing body in pieces of the size that the carrier can take. It is made before the head is written, so
 * a body that cannot be read fails its request while nothing has been sent.
 */
export class Outbox {
  /** Counts the unsent bytes against the peer's memory budget, where one applies. */
  reservation: MemoryReservation | undefined
  #reader: ReadableStreamDefaultReader<Uint8Array> | undefined
  #rest: Uint8Array
  /** Whether `#rest` is still in the producer's own buffer. */
  #borrowed = true
  #missing: number | undefined
  readonly #ownsChunks: boolean
  /** The last chunk, if it is ours to free once it has been sealed. */
  #chunk: Uint8Array = NO_BYTES

  /** A body that turns out to have another length than the stated one fails. */
  constructor(body: OutgoingBody, length?: number) {
    if (body instanceof Uint8Array && (length ?? body.length) !== body.length) throw notAsStated()
    this.#rest = body instanceof Uint8Array ? body : NO_BYTES
    this.#reader = body instanceof Uint8Array ? undefined : body.getReader()
    this.#missing = length
    this.#ownsChunks = OWNED_STREAMS.has(body)
  }

  /** For bytes that nobody else can change, and that need no copy. */
  static owning(bytes: Uint8Array): Outbox {
    const outbox = new Outbox(bytes)
    outbox.#borrowed = false
    return outbox
  }

  /** Whether all of it is here, and within this size. */
  fits(size: number): boolean {
    return !this.#reader && this.#rest.length <= size
  }

  /** The bytes that are here, and have not been taken. */
  get buffered(): number {
    return this.#rest.length
  }

  /** Whether everything has been taken. */
  get done(): boolean {
    return !this.#reader && this.#rest.length === 0
  }

  /** Whether `take` has bytes to give. */
  get ready(): boolean {
    return this.#rest.length > 0
  }

  /** Waits until there are bytes or the body is done. Rejects if its producer fails. */
  async fill(): Promise<void> {
    while (this.#reader && this.#rest.length === 0) {
      release(this.#chunk as Bytes)
      this.#chunk = NO_BYTES
      this.reservation?.resize(0)
      const { done, value } = await this.#reader.read()
      this.#rest = done ? NO_BYTES : asBytes(value)
      this.#borrowed = !this.#ownsChunks
      if (this.#ownsChunks) this.#chunk = this.#rest
      if (this.#missing !== undefined) this.#missing -= this.#rest.length
      if (this.#missing && (done || this.#missing < 0)) throw notAsStated()
      if (done) this.#reader = undefined
    }
  }

  take(limit: number = PIECE): Uint8Array {
    const rest = this.#rest
    this.#rest = rest.length <= limit ? NO_BYTES : rest.subarray(limit)
    return rest.length <= limit ? rest : rest.subarray(0, limit)
  }

  /**
   * Copies the unsent bytes. Call it before any wait, in which the producer may reuse its buffer for another request.
   * Throws, having copied nothing, if the peer's budget has no room for them.
   */
  keep(): void {
    if (this.#rest.length === 0) return
    // The last unsent byte keeps its whole chunk in memory.
    const held = this.#borrowed ? this.#rest : this.#chunk
    if (this.reservation?.resizeOwn(held.length) === false) throw overBudget()
    if (this.#borrowed) this.#rest = this.#chunk = new Uint8Array(this.#rest)
    this.#borrowed = false
  }

  /** Stops the producer. The caller must not take `done` for the body's end after this. */
  cancel(reason: unknown): void {
    this.#reader?.cancel(reason).catch(() => undefined)
    // A route that never returns keeps its stream alive, and must not keep these bytes with it.
    this.#rest = this.#chunk = NO_BYTES
    this.reservation?.close()
  }
}
