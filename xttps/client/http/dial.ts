import { deferred, ignore } from '../../../xssl/runtime/async.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import type { Poster } from '../../platform/poster.ts'
import { REPLAY_WINDOW } from '../../protocol/limits.ts'
import { EXCHANGE_STREAM } from '../../protocol/wire/exchange.ts'
import type { ControlFrame } from '../../protocol/wire/frames.ts'
import { activeSet } from '../../transport/collections.ts'
import type { EndpointSettings } from '../../transport/endpoint.ts'
import type { Dialling, Transport, TransportEvents } from '../transport.ts'
import { EarlyExchange } from './early.ts'
import { ClientExchange, type HttpSession } from './exchange.ts'
import { Flights } from './flights.ts'

/** A server that does not take our goodbye at once will expire the session by itself. */
const GOODBYE_TIMEOUT = 1000

/** The requests between two looks at the oldest one that is unanswered. */
const REPLAY_CHECK = 64

const PING = { kind: 'ping', stream: 0, id: 0 } as const

/** For a ping before the verdict: it may overtake HSF, so its failure says nothing about the session. */
const UNHEEDED: TransportEvents = { heard: ignore, staples: ignore, retire: ignore, ended: ignore }

function httpTransport(session: HttpSession): Transport & { probe(): Promise<void> } {
  let nextNumber = 0
  let checkedAt = 0
  let closing: Promise<void> | undefined

  /** A proxy may hold an upload back while later requests pass. Those move to a new session before it falls out of the window. */
  function sparePending(): void {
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
      finished: done.resolve,
      failed: done.reject,
    })
    exchange.writer.control(frame)
    exchange.begin('control')
    try {
      await within(timeout, `A ${frame.kind}`, done.promise)
    } catch (error) {
      exchange.abort(error)
      throw error
    }
  }

  return {
    start(head, body, events) {
      const exchange = new ClientExchange(session, nextNumber, events)
      exchange.writer.request(EXCHANGE_STREAM, head)
      exchange.begin('request', body)
      if (++nextNumber - checkedAt >= REPLAY_CHECK) sparePending()
      return exchange
    },
    ping: (timeout = session.settings.limits.handshakeTimeout) => control(PING, timeout),
    probe: () => control(PING, session.settings.limits.handshakeTimeout, { ...session, events: UNHEEDED }),
    // Every exchange has fresh keys already.
    updateKeys: ignore,
    // Each running POST holds the process by itself.
    hold: ignore,
    close(error) {
      if (closing) return closing
      for (const exchange of session.running) exchange.fail(error)
      const worthSaying = error.code === 'SESSION_CLOSED'
      const goodbye = { kind: 'close', stream: 0, lastStream: 0, refusal: error } as const
      const said = worthSaying ? control(goodbye, GOODBYE_TIMEOUT).catch(ignore) : Promise.resolve()
      closing = said.then(() => session.poster.close())
      return closing
    },
  }
}

/** The poster is closed with the session, or with the handshake if that fails. */
export function dialHttp(url: URL, poster: Poster, settings: EndpointSettings): Dialling {
  const flights = new Flights(url, poster)
  return {
    exchange: (message, replyLimit) => flights.exchange(message, replyLimit),
    establish: (keys, events) => httpTransport({ url, poster, keys, settings, events, running: activeSet() }),
    prepare(keys, events) {
      const early = new EarlyExchange(flights, keys.packet)
      const transport = httpTransport({ url, poster: early.poster, keys, settings, events, running: activeSet() })
      return {
        transport,
        seats: 1,
        get sentEarly() {
          return early.left
        },
        finish: (hsf, judge) => early.finish(hsf, judge, transport.probe),
      }
    },
    abandon: () => flights.abandon(),
  }
}
