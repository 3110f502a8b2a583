// The proxy's HTTP server, and the three ways in which Node hands it a request.
import { createServer, type IncomingMessage, type Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { ignore } from '../../../xssl/runtime/async.ts'
import { ALL_HEADERS, isWebSocket, pairsOf } from '../../node/headers.ts'
import { closeQueuedResponses, HTTP_LIMITS } from '../gateway/http-server.ts'
import { type OpenSockets, reset } from '../gateway/sockets.ts'
import { forwarder } from './forward.ts'
import type { Route } from './route.ts'

/** Any other upgrade, such as curl's offer of h2c, is declined: the request is read again without it. */
function decline(server: Server, { method, url, httpVersion, rawHeaders }: IncomingMessage, socket: Socket): void {
  const headers = pairsOf(rawHeaders).flatMap(([name, value]) => (name === 'upgrade' ? [] : `${name}: ${value}\r\n`))
  socket.unshift(Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${headers.join('')}\r\n`, 'latin1'))
  server.emit('connection', socket)
}

export function httpServer(route: Route, sockets: OpenSockets): Server {
  const forward = forwarder(route)
  const server = createServer(HTTP_LIMITS, forward)
  // The browser guard must see them all.
  server.maxHeadersCount = ALL_HEADERS
  server.on('checkContinue', (request, response) => forward(request, response, 'continue'))
  closeQueuedResponses(server)
  return server.on('upgrade', (request: IncomingMessage, socket: Socket, rest: Buffer) => {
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
    void forward(request, response, 'websocket')
  })
}
