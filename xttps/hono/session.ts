import type { Context } from 'hono'
import { checkOption } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { channelBinding } from '../protocol/handshake/key-schedule.ts'
import type { Tunnelled } from '../server/dispatch.ts'
import type { SessionInfo } from '../server/options.ts'
import { closed } from '../server/server-session.ts'
import { withValue } from '../stores/store.ts'
import { overBudget } from '../transport/budget.ts'
import { assumedOf, requireTunnel } from './peer.ts'

/** The session of the current request. */
export interface Session extends SessionInfo {
  /** Names this request. The client derives the same ID with `getExchange`. */
  readonly packetId: string
  /** When the client sent this request, on the server's clock. */
  readonly timestamp: number
  /** A channel-binding value that only the two ends of this session can derive. */
  readonly token: string
  /** A value stored by an earlier `set`. */
  get<Value = unknown>(key: string): Value | undefined
  /** Stores a JSON value for as long as the session lives. */
  set(key: string, value: unknown): Promise<void>
  delete(key: string): Promise<void>
}

async function store(
  { server, exchange: { session } }: Tunnelled,
  key: string,
  json: string | undefined,
): Promise<void> {
  const limit = server.settings.limits.sessionData
  const full = (): XttpsError =>
    new XttpsError('LIMIT_EXCEEDED', `A session holds ${limit} bytes of data. Store less, or raise limits.sessionData.`)
  checkOption('The key of session data', typeof key === 'string', 'a string')
  if (!withValue(session.data, key, json, limit)) throw full()
  if (json !== undefined && !session.reservation.hasRoom(key.length + json.length)) throw overBudget()
  if (session.carrier === 'http') {
    const outcome = await server.withStore((sessions) => sessions.setData(session.id, key, json, limit))
    if (outcome !== 'stored') throw outcome === 'full' ? full() : closed('the store no longer holds it')
  }
  session.data = withValue(session.data, key, json, limit) ?? session.data
}

/**
 * The session of the current request. Throws a 401 for a plain request.
 *
 * @example
 * const session = getSession(c)
 * await session.set('visits', (session.get<number>('visits') ?? 0) + 1)
 */
export function getSession(c: Context): Session {
  const assumed = assumedOf<Session>(c)
  if (assumed) return assumed
  const tunnel = requireTunnel(c)
  const { exchange } = tunnel
  const { session } = exchange
  return {
    ...session.info(),
    get peer() {
      return exchange.peer
    },
    timestamp: exchange.head.timestamp,
    get packetId() {
      return exchange.packetId
    },
    get token() {
      return channelBinding(session.state.keys)
    },
    get(key) {
      const json = session.data.get(key)
      return json === undefined ? undefined : JSON.parse(json)
    },
    set: async (key, value) => store(tunnel, key, JSON.stringify(value)),
    delete: (key) => store(tunnel, key, undefined),
  }
}
