// `xttps proxy --tcp`: each local connection becomes one channel.
import { createServer, type Server, type Socket } from 'node:net'
import { XttpsError } from '../../../crypto-core/error.ts'
import { reset } from '../../../xssl/http/reset.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { splice, TCP_PATH } from '../gateway/channel-bytes.ts'
import { errorFields } from '../gateway/events.ts'
import type { LimitFlags } from '../gateway/flags.ts'
import type { OpenSockets } from '../gateway/sockets.ts'
import { refuseBrowsers } from './browser-guard.ts'
import { openGatewayChannel, type Route } from './route.ts'

async function carry(route: Route, socket: Socket): Promise<void> {
  const channel = await openGatewayChannel(route, TCP_PATH, [], '`xttps serve --upstream tcp://HOST:PORT`')
  route.log('connection', { subject: channel.peer?.subject, port: socket.remotePort })
  const cleared = refuseBrowsers(socket, route.allowedHosts)
  cleared.catch(ignore)
  const fault = await splice(channel, socket, cleared)
  if (fault) throw fault
}

export function tcpServer(route: Route, sockets: OpenSockets, { maxRequests }: LimitFlags): Server {
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    sockets.add(socket)
    carry(route, socket).catch((cause) => {
      const error = asError(cause, 'CONNECTION_FAILED', 'The connection broke')
      const refused = error.side || ['REFUSED', 'ORIGIN_MISMATCH', 'PEER_FORBIDDEN'].includes(error.code)
      route.log(refused ? 'refusal' : 'error', errorFields(error))
      reset(socket)
    })
  })
  server.maxConnections = maxRequests
  const full = new XttpsError(
    'LIMIT_EXCEEDED',
    `The proxy carries ${maxRequests} connections at a time. See --max-requests.`,
  )
  return server.on('drop', () => route.log('refusal', errorFields(full)))
}
