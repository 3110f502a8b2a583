import type { IncomingMessage } from 'node:http'
import { XttpsError } from '../../../crypto-core/error.ts'
import type { Client } from '../../client/client.ts'
import type { ClientSession } from '../../client/client-session.ts'
import type { Pairs } from '../../node/headers.ts'
import { endToEnd } from '../../node/headers.ts'
import type { Channel } from '../../transport/channel/channel.ts'
import type { Target } from '../../transport/target.ts'
import { innerOrigin } from '../../transport/target.ts'
import { errorFields, type Log, peerFields } from '../gateway/events.ts'
import { withLocations } from '../gateway/paths.ts'

/** The one server to which a proxy leads. */
export interface Route {
  client: Client
  /** Channels stay open for long. In sessions of their own, they keep no request waiting for a stream. */
  channels: Client
  target: Target
  prefix: string
  allowedHosts: readonly string[]
  log: Log
}

/** A session is known by its `closed` promise, the one object that all its descriptions share. */
const announced = new WeakSet<object>()

/** Logs the beginning and the end of a session, once. */
export function announce({ id, carrier, cipher, peer, closed }: ClientSession, log: Log): void {
  if (announced.has(closed)) return
  announced.add(closed)
  log('handshake', { session: id, carrier, cipher, ...peerFields(peer) })
  void closed.then((error) => log('close', { session: id, subject: peer.subject, ...errorFields(error) }))
}

/** The HTTP carrier has no channels, and `serve` has the WebSocket carrier on the same port. */
export async function openGatewayChannel(route: Route, path: string, headers: Pairs, needed: string): Promise<Channel> {
  const origin = route.target.origin.replace(/^http/, 'ws')
  announce(await route.channels.connect(origin), route.log)
  try {
    return await route.channels.channel(origin + path, { headers })
  } catch (error) {
    if (!(error instanceof XttpsError) || (error.code !== 'NOT_FOUND' && error.code !== 'REFUSED')) throw error
    throw new XttpsError(error.code, `${error.message} It must be ${needed}, with its upstream running.`)
  }
}

/** The server's response headers, as the proxy's caller gets them. */
export function headersFor({ target, prefix }: Route, request: IncomingMessage, headers: Pairs): Pairs {
  const origins = [innerOrigin(target), target.origin]
  return withLocations(endToEnd(headers), { origins, prefix, outside: `http://${request.headers.host}` })
}
