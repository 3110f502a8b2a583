import { Duplex } from 'node:stream'
import { ignore } from '../../../xssl/runtime/async.ts'
import { later } from '../../../xssl/runtime/timers.ts'

/** One end of a connection in memory, with what frameworks use of a TCP socket. */
export class InnerSocket extends Duplex {
  /** By this, frameworks take the request's scheme for `https`, as a Hono route sees it. */
  readonly encrypted = true
  remoteAddress: string | undefined
  #other: InnerSocket = this
  /** Lets the other end write on. */
  #taken: (() => void) | undefined
  #timeout = 0
  #cancelTimeout = ignore

  static pair(): [InnerSocket, InnerSocket] {
    const [one, other] = [new InnerSocket(), new InnerSocket()]
    one.#other = other
    other.#other = one
    return [one, other]
  }

  override _read(): void {
    const taken = this.#taken
    this.#taken = undefined
    taken?.()
  }

  override _write(chunk: Buffer, _: BufferEncoding, written: () => void): void {
    const other = this.#other
    // A writer may reuse its buffer once it has been written. The reader runs later, as across a network.
    const copy = Buffer.from(chunk)
    process.nextTick(() => {
      for (const end of [this, other]) end.setTimeout(end.#timeout)
      if (other.destroyed || copy.length === 0 || other.push(copy)) written()
      else other.#taken = written
    })
  }

  override _final(done: () => void): void {
    this.#other.push(null)
    done()
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.setTimeout(0)
    this._read()
    if (!this.writableFinished) process.nextTick(() => this.#other.push(null))
    done(error)
  }

  setTimeout(milliseconds: number, listener?: () => void): this {
    this.#cancelTimeout()
    this.#timeout = milliseconds
    if (milliseconds > 0) this.#cancelTimeout = later(milliseconds, () => this.emit('timeout'))
    return listener ? this.once('timeout', listener) : this
  }

  destroySoon(): void {
    this.end(() => this.destroy())
  }

  address(): object {
    return {}
  }

  setNoDelay(): this {
    return this
  }

  setKeepAlive(): this {
    return this
  }

  ref(): this {
    return this
  }

  unref(): this {
    return this
  }
}
