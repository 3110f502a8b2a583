import { Duplex } from 'node:stream'
import { ignore } from '../../../xssl/runtime/async.ts'
import { later } from '../../../xssl/runtime/timers.ts'

function connectionReset(): Error {
  return Object.assign(new Error('read ECONNRESET'), { code: 'ECONNRESET' })
}

/** What may be on its way to a reader that keeps up, as in a kernel's buffer, before a write has to wait. */
const SEND_BUFFER = 64 * 1024

/** One end of a connection in memory, with what frameworks use of a TCP socket. */
export class InnerSocket extends Duplex {
  /** By this, frameworks take the request's scheme for `https`, as a Hono route sees it. */
  readonly encrypted = true
  remoteAddress: string | undefined
  #other: InnerSocket = this
  /** Lets the other end write on. */
  #taken: (() => void) | undefined
  #undelivered = 0
  #isReset = false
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

  /** As over TCP, what has been written arrives even if the writer destroys its socket in the same tick. */
  override _writev(chunks: { chunk: Buffer }[], written: () => void): void {
    const other = this.#other
    // A writer may reuse its buffer once it has been written. The reader runs later, as across a network.
    const copy = Buffer.concat(chunks.map(({ chunk }) => chunk))
    this.#undelivered += copy.length
    const fits = this.#undelivered + other.readableLength <= SEND_BUFFER
    process.nextTick(() => {
      this.#undelivered -= copy.length
      for (const end of [this, other]) end.setTimeout(end.destroyed ? 0 : end.#timeout)
      const hasRoom = other.destroyed || copy.length === 0 || other.push(copy)
      if (fits) return
      if (hasRoom) written()
      else other.#taken = written
    })
    if (fits) written()
  }

  override _final(done: () => void): void {
    process.nextTick(() => this.#other.push(null))
    done()
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    const other = this.#other
    this.setTimeout(0)
    this._read()
    if (this.#isReset) process.nextTick(() => other.destroy(connectionReset()))
    else if (!this.writableFinished) process.nextTick(() => other.push(null))
    done(error)
  }

  /** The only way to break off a body that has no length. */
  resetAndDestroy(): this {
    this.#isReset = true
    return this.destroy()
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
