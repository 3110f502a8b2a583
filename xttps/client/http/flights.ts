import { platform } from '#platform'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type Deferred, deferred } from '../../../xssl/runtime/async.ts'
import type { Poster } from '../../platform/poster.ts'
import { malformed } from '../../protocol/wire/reader.ts'
import { HedgedPoster } from './hedged-poster.ts'
import { Post } from './post.ts'

/**
 * Undici, and so Node's fetch, frees a connection one turn after its response. A POST before that opens another, which
 * costs a round trip, and more under TLS.
 */
export function whenConnectionIsFree(task: () => void): void {
  platform.defer(() => platform.defer(task))
}

/** One handshake flight: a message out, and exactly one back. */
class Flight extends Post {
  readonly reply: Deferred<Uint8Array> = deferred()
  #message: Uint8Array | undefined

  protected message(message: Uint8Array): void {
    if (this.#message) throw malformed('it has trailing bytes')
    this.#message = new Uint8Array(message)
  }

  protected bodyEnded(): void {
    const message = this.#message
    if (!message) return
    this.over = true
    whenConnectionIsFree(() => this.reply.resolve(message))
  }

  protected failed(reason: unknown): void {
    this.reply.reject(reason)
  }
}

/** The POSTs of one handshake, one after another. */
export class Flights {
  readonly url: URL
  readonly poster: Poster
  readonly timeout: number
  /** The milliseconds that the last flight took, with the waits between its copies. */
  roundTrip = 0
  #current: Post | undefined
  #abandoned: XttpsError | undefined

  constructor(url: URL, poster: Poster, timeout: number) {
    this.url = url
    this.poster = poster
    this.timeout = timeout
  }

  send(post: Post, body: Uint8Array): HedgedPoster {
    if (this.#abandoned) throw this.#abandoned
    this.#current = post
    const hedged = new HedgedPoster(this.poster, this.timeout)
    post.send(hedged, body)
    return hedged
  }

  async exchange(message: Uint8Array, replyLimit: number): Promise<Uint8Array> {
    const [flight, began] = [new Flight(this.url, replyLimit), performance.now()]
    this.send(flight, message)
    const reply = await flight.reply.promise
    this.roundTrip = performance.now() - began
    return reply
  }

  /** Drops the last POST, so that a session does not keep its first request in memory. */
  release(): void {
    this.#current = undefined
  }

  abandon(): void {
    this.#abandoned = new XttpsError('SESSION_CLOSED', 'The handshake was abandoned.')
    this.#current?.abort(this.#abandoned)
    this.poster.close()
  }
}
