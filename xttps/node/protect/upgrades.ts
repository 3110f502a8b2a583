// The WebSocket carrier as one `upgrade` listener among those of the app. Node calls them all.
import type { IncomingMessage, Server } from 'node:http'
import { Duplex } from 'node:stream'
import type { Server as Endpoint } from '../../server/server.ts'
import { isCarrier, isForTunnel, offerUpgrade } from '../upgrades/carrier.ts'
import { declineUpgrade } from '../upgrades/declined.ts'
import type { NodeListener } from './listener.ts'

export type UpgradeListener = (request: IncomingMessage, socket: Duplex, head: Buffer) => void

const TAKEN =
  "Another `upgrade` listener answered a request for the tunnel's WebSocket, so clients cannot use that carrier. " +
  'Call attach(listener, server) in place of adding `listener.upgrade`, or make your WebSocketServer with `noServer: true`.'

/**
 * `ws` throws, where nobody can catch it, when it is given a socket that it has been given before. Another listener may
 * take this one at any time, so ours gets a stream of its own. A write ends only when the socket's has, as senders expect.
 */
function streamOver(socket: Duplex): Duplex {
  const stream = new Duplex({
    read: () => void socket.resume(),
    write(chunk, _, written) {
      socket.write(chunk, written)
    },
    final: (done) => void socket.end(done),
    destroy(error, done) {
      socket.destroy()
      done(error)
    },
  })
  socket.on('data', (chunk) => stream.push(chunk) || socket.pause())
  socket.on('end', () => stream.push(null)).on('close', () => stream.destroy())
  return stream
}

export function upgradeListener(
  endpoint: Endpoint,
  serve: NodeListener,
  onCarrier: (request: IncomingMessage) => void,
): UpgradeListener {
  let hasWarned = false

  function unlessTaken(request: IncomingMessage, socket: Duplex): Duplex | undefined {
    if (socket.writableEnded || socket.listenerCount('data') > 0) {
      if (!hasWarned) process.emitWarning(TAKEN)
      hasWarned = true
      return undefined
    }
    // As `ws` does with a socket that it can see.
    request.socket.setTimeout(0).setNoDelay()
    return streamOver(socket)
  }

  return function upgrade(this: unknown, request, socket, head) {
    const { server } = request.socket as { server?: Server }
    const isShared = (server?.listenerCount('upgrade') ?? 0) > 1
    // Other paths are left to the other listeners, unless one of those made this call.
    if (isShared && this === server && !isForTunnel(endpoint, request)) return
    if (isCarrier(endpoint, request)) onCarrier(request)
    else if (server && !isShared) return declineUpgrade(server, request, socket, head)
    const claim = (): Duplex | undefined => (isShared ? unlessTaken(request, socket) : socket)
    offerUpgrade({ request, socket, head }, new Map([[endpoint, undefined]]), serve, claim)
  }
}
