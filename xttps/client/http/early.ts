// HSF and a session's first exchange, in one POST. Both are sealed once, and whatever is sent again is the same bytes.
// So the server's pending handshake and its replay window let the request run once at most.
import { concat } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type Deferred, deferred, ignore } from '../../../xssl/runtime/async.ts'
import { later } from '../../../xssl/runtime/timers.ts'
import type { Rejection } from '../../protocol/handshake/client.ts'
import { SMALL_MESSAGE } from '../../protocol/limits.ts'
import { MessageType, typeOf } from '../../protocol/wire/message.ts'
import type { FinishOutcome, LastFlight } from '../transport.ts'
import type { Flights } from './flights.ts'
import { Post } from './post.ts'

/** The least milliseconds to wait for a verdict before asking for a pong in its place. */
const MIN_VERDICT_WAIT = 1000

/** However slow the last flight was, most of the timeout is left for the pong. */
function verdictWait({ roundTrip, timeout }: Flights): number {
  return Math.max(MIN_VERDICT_WAIT, Math.min(3 * roundTrip, timeout / 4))
}

/** A request that is sealed and has not been sent. */
export interface EarlyRequest {
  readonly bytes: Uint8Array
  /** Reads the reply, which comes in messages of at most `packet` bytes. */
  readonly exchange: Post
  readonly packet: number
}

/** The POST that holds both. It reads the verdict, and hands the rest of the response over to the exchange. */
class CombinedPost extends Post {
  readonly verdict: Deferred<Rejection | undefined> = deferred()
  /** A verdict that is not an authentic acceptance ends the POST, so nothing is read behind one. */
  sawVerdict = false
  readonly #exchange: Post
  readonly #openVerdict: LastFlight['openVerdict']
  #handedOver = false
  #cancelProbe = ignore

  constructor(url: URL, { exchange, packet }: EarlyRequest, { openVerdict }: LastFlight) {
    super(url, Math.max(packet, SMALL_MESSAGE))
    this.#exchange = exchange
    this.#openVerdict = openVerdict
  }

  /** A proxy that buffers holds the verdict back for as long as the route takes. A pong, too, shows that the session exists. */
  probeAfter(delay: number, probe: () => Promise<void>): void {
    if (this.over || this.#handedOver) return
    const tryAgain = (): void => this.probeAfter(delay * 2, probe)
    this.#cancelProbe = later(delay, () => void probe().then(() => this.#handOver(), tryAgain))
  }

  override sending(): void {
    super.sending()
    this.#exchange.sending()
  }

  protected message(message: Uint8Array): void {
    if (this.sawVerdict) {
      this.#exchange.data(message)
      return
    }
    this.sawVerdict = typeOf(message) === MessageType.VERDICT
    const rejection = this.#openVerdict(message)
    this.verdict.resolve(rejection)
    if (rejection) throw rejection.error
    this.#handOver()
  }

  protected bodyEnded(): void {
    if (!this.sawVerdict) return
    this.over = true
    this.#exchange.end()
  }

  protected failed(reason: unknown): void {
    this.#cancelProbe()
    if (this.#handedOver) this.#exchange.error(reason)
    else this.verdict.reject(reason)
  }

  /** Until now the handshake needed this POST, so an abort of the request could not end it. */
  #handOver(): void {
    if (this.over || this.#handedOver) return
    this.#handedOver = true
    this.#cancelProbe()
    this.verdict.resolve(undefined)
    this.#exchange.adopt({
      pause: () => this.call?.pause(),
      resume: () => this.call?.resume(),
      abort: () => this.abort(new XttpsError('STREAM_RESET', 'The client abandoned the request.')),
    })
  }
}

/** Sends HSF with the early request. Only a sealed `neverStored` shows that a request which has left did not run. */
export async function finishWithEarlyRequest(
  flights: Flights,
  flight: LastFlight,
  early: EarlyRequest,
  probe: () => Promise<void>,
): Promise<FinishOutcome> {
  const post = new CombinedPost(flights.url, early, flight)

  /** An instance that takes no early requests says MALFORMED, which a proxy may hide behind an error page of its own. */
  async function sendSeparately(error: XttpsError): Promise<Rejection | undefined> {
    if (post.sawVerdict || (error.code !== 'MALFORMED' && error.code !== 'NOT_XTTPS')) throw error
    const answer = await flights.exchange(flight.hsf, SMALL_MESSAGE)
    // The retry failed too, so the proxy's error page did not stand for MALFORMED. Report the first error.
    if (error.code === 'NOT_XTTPS' && typeOf(answer) === MessageType.ALERT) throw error
    const rejection = flight.openVerdict(answer)
    if (!rejection) early.exchange.send(flights.poster, early.bytes)
    return rejection
  }

  try {
    const hedged = flights.send(post, concat(flight.hsf, early.bytes))
    post.probeAfter(verdictWait(flights), probe)
    const rejection = await flight.inTime(post.verdict.promise.catch(sendSeparately))
    if (rejection) return { kind: rejection.neverStored ? 'did not run' : 'unknown', error: rejection.error }
    hedged.stop()
    flights.release()
    return { kind: 'answered' }
  } catch (error) {
    // A POST that has not left yet must never leave, or "did not run" would turn false.
    flights.abandon()
    return { kind: post.sent ? 'unknown' : 'did not run', error }
  }
}
