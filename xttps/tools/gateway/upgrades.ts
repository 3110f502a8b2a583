import { type IncomingMessage, type Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { ignore } from '../../../xssl/runtime/async.ts'
import { isWebSocket, pairsOf } from '../../node/headers.ts'
import { type OpenSockets, reset } from './sockets.ts'

/** Any other upgrade, such as curl's offer of h2c, is declined: the request is read again without it. */
function decline(server: Server, { method, url, httpVersion, rawHeaders }: IncomingMessage, socket: Socket): void {
  const headers = pairsOf(rawHeaders).flatMap(([name, value]) => (name === 'upgrade' ? [] : `${name}: ${value}\r\n`))
  socket.unshift(Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${headers.join('')}\r\n`, 'latin1'))
  server.emit('connection', socket)
}

/** An `upgrade` listener that gives a WebSocket's request a response to answer with. The server must keep all headers. */
export function webSocketListener(
  server: Server,
  sockets: OpenSockets,
  forward: (request: IncomingMessage, response: ServerResponse) => void,
): (request: IncomingMessage, socket: Socket, rest: Buffer) => void {
  return (request, socket, rest) => {
    socket.unshift(rest)
    const response = new ServerResponse(request)
    try {
      response.assignSocket(socket)
    } catch {
      // The caller sent this without waiting for an earlier response.
      return reset(socket.on('error', ignore))
    }
    if (request.method !== 'GET' || !isWebSocket(request.headers)) {
      response.detachSocket(socket)
      return decline(server, request, socket)
    }
    sockets.add(socket)
    response.once('finish', () => response.statusCode === 101 || socket.destroySoon())
    response.shouldKeepAlive = false
    socket.on('drain', () => response.emit('drain'))
    forward(request, response)
  }
}
