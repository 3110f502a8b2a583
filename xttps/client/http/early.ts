// A session's first exchange, in one POST with HSF. Both are sealed once: whatever is sent again is the same bytes, so
// the pending handshake and the replay window let the request run once at most.
import { concat } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type Deferred, deferred } from '../../../xssl/runtime/async.ts'
import type { Timer } from '../../../xssl/runtime/timers.ts'
import type { OuterCall, OuterEvents, Poster } from '../../platform/poster.ts'
import { SMALL_MESSAGE } from '../../protocol/limits.ts'
import { MessageType, typeOf } from '../../protocol/wire/message.ts'
import type { VerdictCheck } from '../transport.ts'
import type { Flights } from './flights.ts'
import { Post } from './post.ts'

/** The least milliseconds after which a verdict counts as held back. */
const LATE = 1000

/** An exchange's POST that has been held back. Its owner can end the outer call only once the handshake needs it no more. */
class Held implements OuterCall {
  readonly body: Uint8Array
  readonly events: OuterEvents
  aborted = false
  #call: OuterCall | undefined

  constructor(body: Uint8Array, events: OuterEvents) {
    this.body = body
    this.events = events
  }

  attach(call: OuterCall): void {
    this.#call = call
    if (this.aborted) call.abort()
  }

  pause(): void {
    this.#call?.pause()
  }

  resume(): void {
    this.#call?.resume()
  }

  abort(): void {
    this.aborted = true
    this.#call?.abort()
  }
}

/** The POST that holds both. What follows an accepting verdict is the exchange's own answer. */
class Joined extends Post {
  readonly accepted: Deferred<void> = deferred()
  left = false
  /** Whether a verdict came, of whatever kind. */
  answered = false
  readonly #held: Held
  readonly #judge: VerdictCheck
  #judged = false
  #handedOver = false
  #timer: Timer | undefined

  constructor(url: URL, packet: number, held: Held, judge: VerdictCheck) {
    super(url, Math.max(packet, SMALL_MESSAGE))
    this.#held = held
    this.#judge = judge
  }

  /** A proxy that buffers holds the verdict back for as long as the route takes. A pong, too, shows that the session exists. */
  watch(probe: () => Promise<void>, delay: number): void {
    if (this.over || this.#handedOver) return
    const ask = (): void =>
      void probe().then(
        () => this.#handOver(),
        () => this.watch(probe, delay * 2),
      )
    this.#timer = setTimeout(ask, delay)
  }

  override sending(): void {
    super.sending()
    this.left = true
    this.#held.events.sending()
  }

  protected message(message: Uint8Array): void {
    if (this.#judged) {
      this.#held.events.data(message)
      return
    }
    this.answered = typeOf(message) === MessageType.VERDICT
    this.#judge(message)
    this.#judged = true
    this.#handOver()
  }

  protected bodyEnded(): void {
    if (!this.#judged) return
    this.over = true
    this.#held.events.end()
  }

  protected failed(reason: unknown): void {
    clearTimeout(this.#timer)
    if (this.#handedOver) this.#held.events.error(reason)
    else this.accepted.reject(reason)
  }

  #handOver(): void {
    if (this.over || this.#handedOver) return
    this.#handedOver = true
    clearTimeout(this.#timer)
    this.accepted.resolve()
    this.#held.attach({
      pause: () => this.call?.pause(),
      resume: () => this.call?.resume(),
      abort: () => this.abort(new XttpsError('STREAM_RESET', 'The client abandoned the request.')),
    })
  }
}

export class EarlyExchange {
  /** The session's poster. Until `finish`, it holds back the one POST that it is given. */
  readonly poster: Poster
  readonly #flights: Flights
  readonly #packet: number
  #holding = true
  #held: Held | undefined
  #joined: Pick<Joined, 'left'> | undefined

  constructor(flights: Flights, packet: number) {
    this.#flights = flights
    this.#packet = packet
    this.poster = {
      post: (url, body, events) => {
        if (!this.#holding) return flights.poster.post(url, body, events)
        if (this.#held || !(body instanceof Uint8Array)) throw new XttpsError('INTERNAL', 'A request left too early.')
        this.#held = new Held(body, events)
        return this.#held
      },
      close: () => flights.poster.close(),
    }
  }

  get left(): boolean {
    return this.#joined?.left === true
  }

  async finish(hsf: Uint8Array, judge: VerdictCheck, probe: () => Promise<void>): Promise<void> {
    const [flights, held] = [this.#flights, this.#held]
    this.#holding = false
    if (!held) return judge(await flights.exchange(hsf, SMALL_MESSAGE))
    const joined = new Joined(flights.url, this.#packet, held, judge)
    this.#joined = joined
    flights.send(joined, concat(hsf, held.body))
    joined.watch(probe, Math.max(LATE, 3 * flights.roundTrip))
    await joined.accepted.promise.catch(async (error: XttpsError) => {
      // An instance that takes no early requests says MALFORMED, which a proxy may hide behind a page of its own.
      if (joined.answered || (error.code !== 'MALFORMED' && error.code !== 'NOT_XTTPS')) throw error
      const answer = await flights.exchange(hsf, SMALL_MESSAGE)
      // Then the page hid something else, and is all that is known of it.
      if (error.code === 'NOT_XTTPS' && typeOf(answer) === MessageType.ALERT) throw error
      judge(answer)
      if (!held.aborted) held.attach(flights.poster.post(flights.url, held.body, held.events))
    })
    // The session keeps this object, and must not keep its first request alive by that.
    this.#held = undefined
    this.#joined = { left: joined.left }
    flights.forget()
  }
}
