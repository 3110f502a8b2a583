import { type IncomingMessage, type Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { reset } from '../../../xssl/http/reset.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { isWebSocket } from '../../node/headers.ts'
import { declineUpgrade } from '../../node/upgrades/declined.ts'
import type { OpenSockets } from './sockets.ts'

/** An `upgrade` listener that gives a WebSocket's request a response to answer with. It declines any other offer. */
export function webSocketListener(
  server: Server,
  sockets: OpenSockets,
  forward: (request: IncomingMessage, response: ServerResponse) => void,
): (request: IncomingMessage, socket: Socket, rest: Buffer) => void {
  return (request, socket, rest) => {
    if (request.method !== 'GET' || !isWebSocket(request.headers)) return declineUpgrade(server, request, socket, rest)
    socket.unshift(rest)
    const response = new ServerResponse(request)
    try {
      response.assignSocket(socket)
    } catch {
      // The caller sent this without waiting for an earlier response.
      return reset(socket.on('error', ignore))
    }
    sockets.add(socket)
    response.once('finish', () => response.statusCode === 101 || socket.destroySoon())
    response.shouldKeepAlive = false
    socket.on('drain', () => response.emit('drain'))
    forward(request, response)
  }
}
