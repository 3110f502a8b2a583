import type { IncomingMessage, Server, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import { createAdaptorServer, getRequestListener, upgradeWebSocket } from '@hono/node-server'
import { Hono } from 'hono'
import { checkChoice, checkNames } from '../../../crypto-core/arguments.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { MIDDLEWARE_OPTIONS, type Tunnel, type XttpsOptions, xttps } from '../../hono/middleware.ts'
import { loadWs } from '../../platform/node/websocket.ts'
import { MAX_SOCKET_MESSAGE } from '../../platform/websocket-link.ts'
import { checkPath } from '../../transport/endpoint.ts'
import { bridgeTo, type NodeListener } from './bridge.ts'
import { freezeUpgrades } from './late-upgrades.ts'
import { compilePublic, type PublicRoutes, pathOf } from './public-routes.ts'

export interface ProtectOptions extends Omit<XttpsOptions, 'app' | 'upgradeWebSocket'> {
  /** The routes that plain requests may reach too. */
  public?: PublicRoutes
}

/** A request listener, with the controls of its endpoint. */
export interface Protected extends Pick<Tunnel, keyof Tunnel> {
  (request: IncomingMessage, response: ServerResponse): void
  /** Turns on the WebSocket carrier: `server.on('upgrade', listener.upgrade)`. */
  upgrade(request: IncomingMessage, socket: Duplex, head: Buffer): void
}

const OWN_OPTIONS = ['app', 'upgradeWebSocket']

/** The adapter takes upgrades only on a server of its own, which never listens. */
async function upgrader({ fetch }: Hono): Promise<Server> {
  const ws = await loadWs()
  if (!ws) throw new XttpsError('UNSUPPORTED', 'The WebSocket carrier needs `ws`. Install it beside the bundle.')
  const server = new ws.WebSocketServer({ noServer: true, maxPayload: MAX_SOCKET_MESSAGE })
  return createAdaptorServer({ fetch, websocket: { server }, overrideGlobalObjects: false }) as Server
}

/**
 * Puts a Node request listener, such as an Express app, behind XTTPS. Plain requests get a 403, but for `public` routes.
 *
 * @example
 * http.createServer(protect(app, { identity, trust, public: ['/health'] })).listen(8787)
 */
export function protect<Incoming extends IncomingMessage, Outgoing extends ServerResponse>(
  listener: (request: Incoming, response: Outgoing) => unknown,
  options: ProtectOptions,
): Protected {
  if (typeof listener !== 'function') {
    throw new XttpsError('INVALID_ARGUMENT', "protect takes a request listener: an Express app, or Koa's callback().")
  }
  checkNames('protect', options ?? {}, [...MIDDLEWARE_OPTIONS.filter((name) => !OWN_OPTIONS.includes(name)), 'public'])
  const { public: routes, plain = 'deny', ...shared } = options ?? {}
  const isPublic = compilePublic(routes)
  const allowsPlain = checkChoice('plain', ['deny', 'allow'], plain) === 'allow'
  const path = checkPath(shared.path)
  const isTunnel = (request: IncomingMessage): boolean =>
    shared.path ? pathOf(request) === path : pathOf(request).endsWith(path)

  // No routing on the inside: the listener alone reads the path.
  const app = new Hono({ getPath: () => '/' }).all('/', bridgeTo(listener as NodeListener))
  const tunnel = xttps({ ...shared, app, upgradeWebSocket })
  const outside = new Hono().use(tunnel)
  const guard = getRequestListener(outside.fetch, { overrideGlobalObjects: false })
  let upgrades: Promise<Server> | undefined

  function serve(request: IncomingMessage, response: ServerResponse): unknown {
    if (isTunnel(request) || !(allowsPlain || isPublic(request))) return guard(request, response)
    const sweep = allowsPlain ? ignore : freezeUpgrades(request, upgrade)
    try {
      return (listener as NodeListener)(request, response)
    } finally {
      sweep()
    }
  }

  function upgrade(this: Server | undefined, request: IncomingMessage, socket: Duplex, head: Buffer): void {
    if (!isTunnel(request) && (this?.listenerCount?.('upgrade') ?? 0) > 1) return
    socket.on('error', ignore)
    upgrades ??= upgrader(outside)
    upgrades.then(
      (server) => server.emit('upgrade', request, socket, head),
      (error) => {
        console.error(error)
        socket.destroy()
      },
    )
  }

  return Object.assign(serve, { ...tunnel, upgrade })
}
