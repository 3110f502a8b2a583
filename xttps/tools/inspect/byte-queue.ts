const EMPTY = new Uint8Array(0)

/** Bytes that have arrived and are not parsed yet. Bytes are never overwritten, so a view stays valid for good. */
export class ByteQueue {
  #buffer: Uint8Array = EMPTY
  #start = 0
  #end = 0

  get length(): number {
    return this.#end - this.#start
  }

  /** The memory that the queue keeps alive. */
  get held(): number {
    return this.#buffer.buffer.byteLength
  }

  push(bytes: Uint8Array): void {
    if (this.length === 0) {
      this.#reset(bytes, bytes.length)
      return
    }
    if (this.#end + bytes.length > this.#buffer.length) {
      const grown = new Uint8Array(2 * this.length + bytes.length)
      grown.set(this.peek())
      this.#reset(grown, this.length)
    }
    this.#buffer.set(bytes, this.#end)
    this.#end += bytes.length
  }

  peek(): Uint8Array {
    return this.#buffer.subarray(this.#start, this.#end)
  }

  /** Removes and gives up to `count` bytes. */
  take(count: number = this.length): Uint8Array {
    const taken = this.#buffer.subarray(this.#start, Math.min(this.#start + count, this.#end))
    this.#start += taken.length
    if (this.length === 0) this.#reset(EMPTY, 0)
    return taken
  }

  #reset(buffer: Uint8Array, length: number): void {
    this.#buffer = buffer
    this.#start = 0
    this.#end = length
  }
}

/** The same bytes as a Buffer, for its readers and searches. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
}
