import type { IncomingMessage, Server } from 'node:http'
import type { Server as NetServer } from 'node:net'
import type { Duplex } from 'node:stream'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type ServerControls, serverBehind } from '../../server/controls.ts'
import type { Server as Endpoint } from '../../server/server.ts'
import { SocketPort } from '../socket-port.ts'
import { isCarrier, offerUpgrade } from './carrier.ts'
import { declineUpgrades } from './declined.ts'

type Ports = Map<Endpoint, SocketPort>

/** How long a closing server waits for a client whose session has ended to close its side. */
const LINGER = 5000

const attached = /* @__PURE__ */ new WeakMap<NetServer, Ports>()

/**
 * Node hands upgrades over only while somebody listens for them. Ours leaves once the app has a listener, since Hono's
 * adapter and others refuse an unknown path only when they are alone.
 */
function listenWhileAlone(server: Server): void {
  const listenIfAlone = (): void => {
    if (server.listenerCount('upgrade') === 0) server.on('upgrade', declineUpgrades)
  }
  server.on('newListener', (event, listener) => {
    if (event === 'upgrade' && listener !== declineUpgrades) server.off('upgrade', declineUpgrades)
  })
  server.on('removeListener', (event, listener) => {
    if (event === 'upgrade' && listener !== declineUpgrades) listenIfAlone()
  })
  listenIfAlone()
}

/** Node calls every listener, and many answer on any path. So the tunnel's upgrades are taken before they are emitted. */
function divertUpgrades(server: Server, ports: Ports, diverted: Set<Duplex>): void {
  const emit = server.emit.bind(server) as (event: string, ...given: unknown[]) => boolean
  server.emit = (event: string, ...given: unknown[]): boolean => {
    if (event !== 'upgrade') return emit(event, ...given)
    const [request, socket, head] = given as [IncomingMessage, Duplex, Buffer]
    const candidates = new Map([...ports].filter(([endpoint]) => isCarrier(endpoint, request)))
    if (candidates.size === 0) return emit(event, ...given)
    diverted.add(socket.once('close', () => diverted.delete(socket)))
    offerUpgrade({ request, socket, head }, candidates, (...exchange) => server.emit('request', ...exchange))
    return true
  }
}

/** A closing server waits for upgraded sockets, and never ends one. Ours end as its own do: when idle, or when told to. */
function closeWith(server: Server, ports: Ports, diverted: Set<Duplex>): void {
  const { close, closeAllConnections } = server
  server.close = (callback) => {
    for (const port of ports.values()) void port.close(Infinity, LINGER)
    return close.call(server, callback)
  }
  server.closeAllConnections = () => {
    for (const socket of diverted) socket.destroy()
    closeAllConnections?.call(server)
  }
  server.on('listening', () => {
    for (const [endpoint, { closing }] of ports) if (closing) ports.set(endpoint, new SocketPort(endpoint))
  })
}

/**
 * Turns on the WebSocket carrier for a Node server that serves the tunnel, and gives the server back. The app's own
 * `upgrade` listeners get all other upgrades. Closing the server ends each WebSocket once its requests are done.
 *
 * @example
 * attach(tunnel, serve({ fetch: app.fetch, port: 8787 }))
 */
export function attach<Given extends NetServer>(tunnel: ServerControls, server: Given): Given {
  const endpoint = serverBehind(tunnel)
  if (!endpoint) throw new XttpsError('INVALID_ARGUMENT', 'attach takes first what xttps() or protect() returned.')
  if (typeof server?.listenerCount !== 'function' || typeof server.close !== 'function') {
    throw new XttpsError('INVALID_ARGUMENT', 'attach takes second a Node server: what serve() or listen() returned.')
  }
  const ports: Ports = attached.get(server) ?? new Map()
  if (!attached.has(server)) {
    const http = server as NetServer as Server
    // The server has let go of these, and a port has one only once the app has let its upgrade through.
    const diverted = new Set<Duplex>()
    attached.set(server, ports)
    listenWhileAlone(http)
    divertUpgrades(http, ports, diverted)
    closeWith(http, ports, diverted)
  }
  if (!ports.has(endpoint)) ports.set(endpoint, new SocketPort(endpoint))
  return server
}
