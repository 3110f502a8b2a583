import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import { getRequestListener, upgradeWebSocket } from '@hono/node-server'
import { Hono } from 'hono'
import { checkChoice, checkNames } from '../../../crypto-core/arguments.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { ambiguityIn, pathOf } from '../../../xssl/http/ambiguity.ts'
import { MIDDLEWARE_OPTIONS, type Tunnel, type XttpsOptions, xttps } from '../../hono/middleware.ts'
import { problem } from '../../hono/problem.ts'
import { serverBehind } from '../../server/controls.ts'
import { checkPath } from '../../transport/endpoint.ts'
import { bridgeTo } from './bridge.ts'
import { freezeUpgrades } from './late-upgrades.ts'
import { type NodeListener, runListener } from './listener.ts'
import { compilePublic, type PublicRoutes, supplyHost } from './public-routes.ts'
import { upgradeListener } from './upgrades.ts'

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
  const isTunnel = ({ url = '' }: IncomingMessage): boolean =>
    shared.path ? pathOf(url) === path : pathOf(url).endsWith(path)

  // No routing on the inside: the listener alone reads the path.
  const app = new Hono({ getPath: () => '/' }).all('/', bridgeTo(listener as NodeListener))
  const tunnel = xttps({ ...shared, app, upgradeWebSocket })
  const outside = new Hono().use(tunnel)
  const guard = getRequestListener(outside.fetch, { overrideGlobalObjects: false })
  const upgrade = upgradeListener(outside, isTunnel)

  async function refuseAmbiguous(request: IncomingMessage, response: ServerResponse, why: string): Promise<void> {
    const error = new XttpsError('PLAIN_REQUEST', `No route is public for this request, since ${why}.`)
    serverBehind(tunnel)?.refused(error, { carrier: 'http', remoteAddress: request.socket.remoteAddress })
    const answer = problem(403, error)
    const body = await answer.text()
    response.writeHead(answer.status, Object.fromEntries(answer.headers)).end(body)
  }

  function servePublic(request: IncomingMessage, response: ServerResponse): unknown {
    const sweep = freezeUpgrades(request, upgrade)
    try {
      return (listener as NodeListener)(request, response)
    } finally {
      sweep()
    }
  }

  function route(request: IncomingMessage, response: ServerResponse): unknown {
    if (isTunnel(request)) return guard(request, response)
    if (allowsPlain) return (listener as NodeListener)(request, response)
    const ambiguity = routes && ambiguityIn(request)
    if (ambiguity) return refuseAmbiguous(request, response, ambiguity)
    supplyHost(request)
    return isPublic(request) ? servePublic(request, response) : guard(request, response)
  }

  const serve: NodeListener = (request, response) => runListener(route, request, response)
  return Object.assign(serve, { ...tunnel, upgrade })
}
