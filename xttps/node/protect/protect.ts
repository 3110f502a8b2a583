import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Duplex } from 'node:stream'
import { checkChoice, checkNames } from '../../../crypto-core/arguments.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { ambiguityIn } from '../../../xssl/http/ambiguity.ts'
import { MIDDLEWARE_OPTIONS, type Tunnel, type XttpsOptions, xttps } from '../../hono/middleware.ts'
import type { Call } from '../../server/access-control.ts'
import { serverBehind } from '../../server/controls.ts'
import type { Server } from '../../server/server.ts'
import { checkPath } from '../../transport/endpoint.ts'
import { countOnClose, plainCallOf, refusalOfPlain, sendRefusal, whyNotPublic } from '../plain-calls.ts'
import { isForTunnel } from '../upgrades/carrier.ts'
import { bridgeTo } from './bridge.ts'
import { appOf, listenerOf } from './late-hono.ts'
import { freezeUpgrades } from './late-upgrades.ts'
import { type NodeListener, runListener } from './listener.ts'
import { proxyWarner } from './proxy-warning.ts'
import { compilePublic, type PublicRoutes, supplyHost } from './public-routes.ts'
import { upgradeListener } from './upgrades.ts'

export interface ProtectOptions extends Omit<XttpsOptions, 'app' | 'upgradeWebSocket'> {
  /** The routes that plain requests may reach too. */
  public?: PublicRoutes
}

/** A request listener, with the controls of its endpoint. */
export interface Protected extends Pick<Tunnel, keyof Tunnel> {
  (request: IncomingMessage, response: ServerResponse): void
  /** The WebSocket carrier as an `upgrade` listener, for where you cannot give the server to `attach`. */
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

  const tunnel = xttps({ ...shared, app: appOf(bridgeTo(listener as NodeListener)) })
  const server = serverBehind(tunnel) as Server
  const noteProxy = proxyWarner(server.settings)
  const guard = listenerOf(tunnel)
  const upgrade = upgradeListener(server, guard, noteProxy)
  // Where nothing can let a plain request in, the middleware refuses it, and its adapter a malformed one with a 400.
  const isClosed = !allowsPlain && !routes && !server.access.isSet

  function servePublic(request: IncomingMessage, response: ServerResponse): unknown {
    const sweep = freezeUpgrades(request, upgrade)
    try {
      return (listener as NodeListener)(request, response)
    } finally {
      sweep()
    }
  }

  /** For a plain request that the options do not let in. The access file may. */
  async function askAccess(request: IncomingMessage, response: ServerResponse, call: Call): Promise<unknown> {
    const refusal = await refusalOfPlain(server, call, response, whyNotPublic(request, path))
    return refusal ? sendRefusal(response, refusal) : servePublic(request, response)
  }

  function route(request: IncomingMessage, response: ServerResponse): unknown {
    if (isForTunnel(server, request)) {
      noteProxy(request)
      return guard(request, response)
    }
    if (isClosed) return guard(request, response)
    const call = plainCallOf(request)
    countOnClose(server, call, response)
    if (allowsPlain) return (listener as NodeListener)(request, response)
    supplyHost(request)
    const isOpen = routes && !ambiguityIn(request) && isPublic(request)
    return isOpen ? servePublic(request, response) : askAccess(request, response, call)
  }

  const serve: NodeListener = (request, response) => runListener(route, request, response)
  return Object.assign(serve, { ...tunnel, upgrade })
}
