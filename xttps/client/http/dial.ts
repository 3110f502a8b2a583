import { XttpsError } from '../../../crypto-core/error.ts'
import { deferred, ignore } from '../../../xssl/runtime/async.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import type { Poster } from '../../platform/poster.ts'
import { REPLAY_WINDOW, SMALL_MESSAGE } from '../../protocol/limits.ts'
import { EXCHANGE_STREAM } from '../../protocol/wire/exchange.ts'
import type { ControlFrame } from '../../protocol/wire/frames.ts'
import { activeSet } from '../../transport/collections.ts'
import type { EndpointSettings } from '../../transport/endpoint.ts'
import type { Dialling, Finishing, Transport, TransportEvents } from '../transport.ts'
import { type EarlyRequest, finishWithEarlyRequest } from './early.ts'
import { ClientExchange, type HttpSession } from './exchange.ts'
import { Flights, whenConnectionIsFree } from './flights.ts'
import { HedgedPoster } from './hedged-poster.ts'

/** How long to wait for the answer to a close frame. A server that misses it expires the session by itself. */
const CLOSE_TIMEOUT = 1000

/** After this many requests, the unanswered ones are checked against the replay window. */
const REPLAY_CHECK = 64

const PING = { kind: 'ping', stream: 0, id: 0 } as const

/** For a ping before the verdict: it may overtake HSF, so its failure says nothing about the session. */
const IGNORED_EVENTS: TransportEvents = { heard: ignore, staples: ignore, retire: ignore, ended: ignore }

function prepare(flights: Flights, session: HttpSession): Finishing {
  let nextNumber = 0
  let checkedAt = 0
  let early: EarlyRequest | undefined
  let closing: Promise<void> | undefined

  /** A proxy may delay one upload while later requests pass. Retire the session before they push it out of the window. */
  function guardReplayWindow(): void {
    checkedAt = nextNumber
    for (const { pendingNumber } of session.running) {
      if (nextNumber - pendingNumber >= REPLAY_WINDOW / 2) session.events.retire()
    }
  }

  async function control(
    frame: Exclude<ControlFrame, { kind: 'keyUpdate' }>,
    timeout: number,
    of: HttpSession = session,
  ): Promise<void> {
    const done = deferred()
    const exchange = new ClientExchange(of, nextNumber++, {
      head: ignore,
      // A request may be waiting for this pong.
      finished: () => whenConnectionIsFree(done.resolve),
      failed: done.reject,
    })
    exchange.writer.control(frame)
    const poster = frame.kind === 'ping' ? new HedgedPoster(session.poster, timeout) : session.poster
    exchange.send(poster, exchange.seal('control'))
    try {
      await within(timeout, `A ${frame.kind}`, done.promise)
    } catch (error) {
      exchange.abort(error)
      throw error
    }
  }

  const transport: Transport = {
    start(head, body, events) {
      const exchange = new ClientExchange(session, nextNumber, events)
      exchange.writer.request(EXCHANGE_STREAM, head)
      exchange.send(session.poster, exchange.seal('request', body))
      if (++nextNumber - checkedAt >= REPLAY_CHECK) guardReplayWindow()
      return exchange
    },
    ping: (timeout = session.settings.limits.handshakeTimeout) => control(PING, timeout),
    // Every exchange has fresh keys already.
    updateKeys: ignore,
    // Each running POST holds the process by itself.
    hold: ignore,
    close(error) {
      if (closing) return closing
      for (const exchange of session.running) exchange.fail(error)
      const frame = { kind: 'close', stream: 0, lastStream: 0, refusal: error } as const
      const told = error.code === 'SESSION_CLOSED' ? control(frame, CLOSE_TIMEOUT).catch(ignore) : Promise.resolve()
      closing = told.then(() => session.poster.close())
      return closing
    },
  }

  const probe = (): Promise<void> =>
    control(PING, session.settings.limits.handshakeTimeout, { ...session, events: IGNORED_EVENTS })

  return {
    transport,
    maxEarlyRequests: 1,
    start(head, body, events) {
      const exchange = new ClientExchange(session, nextNumber++, events)
      exchange.writer.request(EXCHANGE_STREAM, head)
      const bytes = exchange.seal('request', body)
      if (early || !(bytes instanceof Uint8Array)) throw new XttpsError('INTERNAL', 'A request left too early.')
      early = { bytes, exchange, packet: session.keys.packet }
      return exchange
    },
    async finish(flight) {
      // The session keeps this closure, and must not keep its first request in memory by that.
      const request = early
      early = undefined
      if (request) return finishWithEarlyRequest(flights, flight, request, probe)
      try {
        const rejection = flight.openVerdict(await flight.inTime(flights.exchange(flight.hsf, SMALL_MESSAGE)))
        return rejection ? { kind: 'did not run', error: rejection.error } : { kind: 'answered' }
      } catch (error) {
        return { kind: 'did not run', error }
      }
    },
  }
}

/** The poster is closed with the session, or with the handshake if that fails. */
export function dialHttp(url: URL, poster: Poster, settings: EndpointSettings): Dialling {
  const flights = new Flights(url, poster, settings.limits.handshakeTimeout)
  const finishing: Dialling['prepare'] = (keys, events) =>
    prepare(flights, { url, poster, keys, settings, events, running: activeSet() })
  return {
    exchange: (message, replyLimit) => flights.exchange(message, replyLimit),
    establish: (keys, events) => finishing(keys, events).transport,
    prepare: finishing,
    abandon: () => flights.abandon(),
  }
}
