// The WebSocket carrier, on a server that may have `upgrade` listeners of the app's too. Node calls them all.
import type { IncomingMessage, Server } from 'node:http'
import { Duplex } from 'node:stream'
import { createAdaptorServer } from '@hono/node-server'
import type { Hono } from 'hono'
import { XttpsError } from '../../../crypto-core/error.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { loadWs } from '../../platform/node/websocket.ts'
import { MAX_SOCKET_MESSAGE } from '../../platform/websocket-link.ts'
import { isWebSocket } from '../headers.ts'
import { declineUpgrade } from './declined-upgrades.ts'

export type UpgradeListener = (request: IncomingMessage, socket: Duplex, head: Buffer) => void

const TAKEN =
  "Another `upgrade` listener answered a request for the tunnel's WebSocket, so clients cannot use that carrier. " +
  "Make your WebSocketServer with `noServer: true`, and give it only your own paths' upgrades."

/** The adapter takes upgrades only on a server of its own, which never listens. */
async function upgrader({ fetch }: Hono): Promise<Server> {
  const ws = await loadWs()
  if (!ws) throw new XttpsError('UNSUPPORTED', 'The WebSocket carrier needs `ws`. Install it beside the bundle.')
  const server = new ws.WebSocketServer({ noServer: true, maxPayload: MAX_SOCKET_MESSAGE })
  return createAdaptorServer({ fetch, websocket: { server }, overrideGlobalObjects: false }) as Server
}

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
  outside: Hono,
  isTunnel: (request: IncomingMessage) => boolean,
  onCarrier: (request: IncomingMessage) => void,
): UpgradeListener {
  let upgrades: Promise<Server> | undefined
  let hasWarned = false

  async function accept(request: IncomingMessage, socket: Duplex, head: Buffer, isShared: boolean): Promise<void> {
    upgrades ??= upgrader(outside)
    const adapter = await upgrades
    if (!isShared) return void adapter.emit('upgrade', request, socket, head)
    if (socket.writableEnded || socket.listenerCount('data') > 0) {
      if (!hasWarned) process.emitWarning(TAKEN)
      hasWarned = true
    } else if (!socket.destroyed) {
      // As `ws` does with a socket that it can see.
      request.socket.setTimeout(0).setNoDelay()
      adapter.emit('upgrade', request, streamOver(socket), head)
    }
  }

  return function upgrade(this: unknown, request, socket, head) {
    const { server } = request.socket as { server?: Server }
    const isShared = (server?.listenerCount('upgrade') ?? 0) > 1
    const isCarrier = isTunnel(request) && isWebSocket(request.headers)
    if (isCarrier) onCarrier(request)
    // Other paths are left to the other listeners, unless one of those made this call.
    if (isShared && this === server && !isTunnel(request)) return
    if (server && !isShared && !isCarrier) return declineUpgrade(server, request, socket, head)
    socket.on('error', ignore)
    accept(request, socket, head, isShared).catch((error) => {
      console.error(error)
      socket.destroy()
    })
  }
}
