import type { Context, MiddlewareHandler, Next } from 'hono'
import { checkChoice, checkNames } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { quote } from '../../xssl/json/text.ts'
import { ignore } from '../../xssl/runtime/async.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import { controlsOf, type ServerControls } from '../server/controls.ts'
import type { Tunnelled } from '../server/dispatch.ts'
import { SERVER_OPTIONS, type ServerOptions } from '../server/options.ts'
import { refuseLostHeaders, replaceHeaders } from '../server/outer-headers.ts'
import { forbidden } from '../server/passed-rules.ts'
import { problem } from '../server/problem.ts'
import { revalidate } from '../server/revalidation.ts'
import { OUTAGES, Server } from '../server/server.ts'
import { acceptLink } from '../server/stream/accept.ts'
import { checkPath, isTunnelPath } from '../transport/endpoint.ts'
import type { ByteLink } from '../transport/hamming/link.ts'
import { linkFromStreams } from '../transport/stream/byte-link.ts'
import { outageOfAccess, passAssumed, passNested, passPlain } from './access.ts'
import { type CorsOption, compileCors, corsHeaders, preflight } from './cors.ts'
import { tunnelPost } from './http-tunnel.ts'
import { outerContextOf, remoteAddressOf } from './outer-context.ts'
import { assumedOf, refuse, tunnelOf } from './peer.ts'
import { tunnelEvents, type UpgradeWebSocket } from './websocket-tunnel.ts'

export interface XttpsOptions extends ServerOptions {
  /** The tunnel's path as this app sees it. By default `/.well-known/xttps`, under any base path. */
  path?: string
  /** What becomes of a request that reaches this middleware without XTTPS: a 403, or the routes behind it. */
  plain?: 'deny' | 'allow'
  /** Lets pages of other origins use the HTTP carrier. */
  cors?: CorsOption
  /** Your adapter's `upgradeWebSocket`, which turns on the WebSocket carrier. On Node, `attach` is simpler. */
  upgradeWebSocket?: UpgradeWebSocket
}

export const MIDDLEWARE_OPTIONS = [...SERVER_OPTIONS, 'path', 'plain', 'cors', 'upgradeWebSocket']

/** The middleware, with the controls of its endpoint. */
export type Tunnel = MiddlewareHandler &
  ServerControls & {
    /** Serves one client over any duplex byte stream. Resolves when its handshake has ended, well or not. */
    accept(link: ByteLink, env?: object): Promise<void>
  }

export function onlyThroughTunnel(path: string): string {
  return `This route is served only through XTTPS, whose tunnel is at ${path}.`
}

/**
 * Mounts XTTPS. Routes registered after it are reached only through the tunnel; those before it stay public.
 *
 * @example
 * app.use(xttps({ app, identity: await loadIdentity('api.id.json'), trust }))
 */
export function xttps(options: XttpsOptions): Tunnel {
  checkNames('xttps', options ?? {}, MIDDLEWARE_OPTIONS)
  const path = checkPath(options?.path)
  const allowPlain = checkChoice('plain', ['deny', 'allow'], options?.plain ?? 'deny') === 'allow'
  const cors = compileCors(options?.cors)
  const server = new Server(options ?? {})
  const { outerHeaders } = server.settings
  const upgrade = options.upgradeWebSocket?.((c) => tunnelEvents(server, c))
  const isTunnel = (c: Context): boolean => isTunnelPath(c.req.path, options.path)

  function refusePlain(c: Context, status: 403 | 426, message: string): Response {
    const error = new XttpsError('PLAIN_REQUEST', message)
    server.refused(error, { carrier: 'http', remoteAddress: remoteAddressOf(c) })
    return problem(status, error)
  }

  async function upgradeTunnel(c: Context): Promise<Response> {
    const offer = server.upgradeOffers.get(c.env?.incoming)
    if (offer) {
      const outer = outerContextOf(c, 'websocket')
      offer((link, port) => void acceptLink(server, link, { ...outer, port }))
      // Never sent, since the socket now belongs to the link.
      return new Response()
    }
    const response = await upgrade?.(c, async () => ignore())
    return (response as Response | undefined) ?? refusePlain(c, 426, 'This server has no WebSocket carrier.')
  }

  /** An outage says nothing about the peer, so it is not called a refusal. */
  function turnAway(cause: unknown): Response {
    const error = asError(cause)
    const { code, side } = error
    if (side === 'peer' && code !== 'INTERNAL' && !OUTAGES.includes(code)) {
      return problem(403, new XttpsError(code, 'Your certificate is not accepted by this part of the app.'))
    }
    if (code === 'INTERNAL') console.error(error)
    else if (code !== 'SESSION_CLOSED') server.warnOf(error)
    return problem(503, new XttpsError(code, 'This part of the app cannot check certificates now.'))
  }

  /** For a request that another endpoint has decrypted. */
  async function passIfAccepted(c: Context, inner: Tunnelled, next: Next): Promise<Response | undefined> {
    const { exchange, outer } = inner
    const outage = server.access.isSet && (await outageOfAccess(server))
    if (outage) return outage
    try {
      await revalidate(server, inner.server, exchange)
    } catch (cause) {
      return turnAway(cause)
    }
    // The rules before this middleware saw claims that its trust may not grant.
    if (exchange.rules && !(await exchange.mayGoOn(server.settings.limits.handshakeTimeout))) refuse(403, forbidden())
    if (outerHeaders.length > 0) {
      const malformed = refuseLostHeaders(outer.env)
      if (malformed) return malformed
      replaceHeaders(c.req.raw.headers, outerHeaders, outer.request)
    }
    return server.access.isInUse ? passNested(server, c, next, inner) : void (await next())
  }

  function refuseOutside(c: Context): Response {
    const page = c.req.method === 'OPTIONS' && isTunnel(c) && c.req.header('origin')
    const reason = page
      ? `A page of ${quote(page)} cannot use the tunnel. List its origin in the \`cors\` option.`
      : onlyThroughTunnel(path)
    return refusePlain(c, 403, reason)
  }

  const middleware: MiddlewareHandler = (c, next) => {
    const inner = tunnelOf(c)
    if (inner) return inner.server === server ? next() : passIfAccepted(c, inner, next)
    if (isTunnel(c)) {
      const { method } = c.req
      if (method === 'POST') return tunnelPost(server, c, cors ? corsHeaders(cors, c.req.header('origin')) : {})
      if (method === 'OPTIONS' && cors) return Promise.resolve(preflight(cors, c.req.header('origin')))
      if (method === 'GET' && c.req.header('upgrade')?.toLowerCase() === 'websocket') return upgradeTunnel(c)
    }
    const assumed = assumedOf(c)
    if (assumed) return server.access.isSet ? passAssumed(server, c, next, assumed.peer) : next()
    if (server.access.isInUse) return passPlain(server, c, next, allowPlain ? undefined : () => refuseOutside(c))
    return allowPlain ? next() : Promise.resolve(refuseOutside(c))
  }

  const accept = (link: ByteLink, env: object = {}): Promise<void> =>
    acceptLink(server, linkFromStreams(link), { env, caller: { carrier: 'tcp', remoteAddress: undefined } })
  return Object.assign(middleware, controlsOf(server), { accept })
}
