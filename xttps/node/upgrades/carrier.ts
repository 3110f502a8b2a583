// The WebSocket carrier on Node's servers. An upgrade goes through the app as any request does, so the app's routing
// and the middleware before the tunnel decide on it, as they do on a POST.
import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import type { WebSocket, WebSocketServer } from 'ws'
import { plainView } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { isFastPathOn } from '../../../crypto-core/fast-paths.ts'
import { once } from '../../../crypto-core/once.ts'
import { pathOf } from '../../../xssl/http/ambiguity.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { unmasking } from '../../platform/fast/unmasked-frames.ts'
import type { Link } from '../../platform/link.ts'
import { loadWs } from '../../platform/node/websocket.ts'
import { MAX_SOCKET_MESSAGE, WebSocketLink } from '../../platform/websocket-link.ts'
import type { Server as Endpoint } from '../../server/server.ts'
import { isTunnelPath } from '../../transport/endpoint.ts'
import { isWebSocket } from '../headers.ts'
import type { SocketPort } from '../socket-port.ts'
import { hasBody, lastResponse, responseBefore } from './declined.ts'

/** The arguments of Node's `upgrade` event. */
interface Upgrade {
  request: IncomingMessage
  socket: Duplex
  head: Buffer
}

/** Bun has its own module in the place of `ws`, which does not say when it is done with a buffer. */
const IS_WS = !process.versions.bun

const webSocketServer = once(async (): Promise<WebSocketServer> => {
  const ws = await loadWs()
  if (!ws) throw new XttpsError('UNSUPPORTED', 'The WebSocket carrier needs `ws`. Install it beside the bundle.')
  return new ws.WebSocketServer({ noServer: true, clientTracking: false, maxPayload: MAX_SOCKET_MESSAGE })
})

export function isForTunnel({ settings }: Endpoint, { url = '' }: IncomingMessage): boolean {
  return isTunnelPath(pathOf(url), (settings.source as { path?: string }).path)
}

export function isCarrier(endpoint: Endpoint, request: IncomingMessage): boolean {
  const isOpening = request.method === 'GET' && isWebSocket(request.headers) && !hasBody(request)
  return isOpening && !responseBefore(request) && isForTunnel(endpoint, request)
}

/** `own` is the stream below, if nobody else can hold its chunks. They are then changed in place, and freed. */
function linkOver(socket: WebSocket, own: Duplex | undefined): Link {
  const link = new WebSocketLink({
    send: (bytes, sent) => socket.send(bytes, (error) => void (error || (IS_WS && sent()))),
    buffered: () => socket.bufferedAmount,
    close: () => socket.close(1000),
    destroy: () => socket.terminate(),
    hold: ignore,
  })
  if (isFastPathOn('unmasked-frames')) own?.prependListener('data', unmasking())
  socket
    .on('message', (data: Buffer, isBinary) => {
      if (isBinary && own) link.consume(plainView(data))
      else link.receive(isBinary ? data : '')
    })
    .on('error', (error) => link.ended(error))
    .on('close', () => link.ended())
  return link
}

/**
 * Has `serve` answer an upgrade. The first of the endpoints whose middleware it reaches takes the socket, and any other
 * answer is sent as it is. `claim` gives the stream to speak on, unless somebody else has taken the socket.
 */
export function offerUpgrade(
  { request, socket, head }: Upgrade,
  endpoints: ReadonlyMap<Endpoint, SocketPort | undefined>,
  serve: (request: IncomingMessage, response: ServerResponse) => unknown,
  claim: () => Duplex | undefined = () => socket,
): void {
  async function offer(): Promise<void> {
    const sockets = await webSocketServer()
    const stream = !socket.destroyed && claim()
    if (!stream) return
    if (responseBefore(request)) return void socket.destroy()
    const response = lastResponse(request)
    const withdraw = (): void => {
      for (const endpoint of endpoints.keys()) endpoint.upgradeOffers.delete(request)
    }
    for (const [endpoint, port] of endpoints) {
      endpoint.upgradeOffers.set(request, (opened) => {
        withdraw()
        // Middleware that tired of waiting may have answered already.
        if (response.headersSent) return
        response.detachSocket(request.socket)
        // Loggers and tracers wait for the response to be over.
        socket.once('close', () => response.emit('close'))
        port?.add(socket)
        const own = IS_WS && stream === socket ? socket : undefined
        sockets.handleUpgrade(request, stream, head, (webSocket) => opened(linkOver(webSocket, own), port))
      })
    }
    await serve(request, response)
  }

  socket.on('error', ignore)
  offer().catch((error) => {
    console.error(error)
    socket.destroy()
  })
}
