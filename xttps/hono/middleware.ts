import type { Context, MiddlewareHandler, Next } from 'hono'
import { checkChoice, checkNames } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { quote } from '../../xssl/json/text.ts'
import { ignore } from '../../xssl/runtime/async.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import { controlsOf, type ServerControls } from '../server/controls.ts'
import type { Exchange } from '../server/exchange.ts'
import { SERVER_OPTIONS, type ServerOptions } from '../server/options.ts'
import { forbidden } from '../server/passed-rules.ts'
import { revalidate } from '../server/revalidation.ts'
import { OUTAGES, Server } from '../server/server.ts'
import { acceptLink } from '../server/stream/accept.ts'
import { checkPath } from '../transport/endpoint.ts'
import type { ByteLink } from '../transport/hamming/link.ts'
import { linkFromStreams } from '../transport/stream/byte-link.ts'
import { type CorsOption, compileCors, corsHeaders, preflight } from './cors.ts'
import { tunnelPost } from './http-tunnel.ts'
import { remoteAddressOf } from './outer-context.ts'
import { assumedOf, refuse, tunnelOf } from './peer.ts'
import { problem } from './problem.ts'
import { tunnelEvents, type UpgradeWebSocket } from './websocket-tunnel.ts'

export interface XttpsOptions extends ServerOptions {
  /** The tunnel's path as this app sees it. By default `/.well-known/xttps`, under any base path. */
  path?: string
  /** What becomes of a request that reaches this middleware without XTTPS: a 403, or the routes behind it. */
  plain?: 'deny' | 'allow'
  /** Lets pages of other origins use the HTTP carrier. */
  cors?: CorsOption
  /** Your adapter's `upgradeWebSocket`, which turns on the WebSocket carrier. */
  upgradeWebSocket?: UpgradeWebSocket
}

export const MIDDLEWARE_OPTIONS = [...SERVER_OPTIONS, 'path', 'plain', 'cors', 'upgradeWebSocket']

/** The middleware, with the controls of its endpoint. */
export type Tunnel = MiddlewareHandler &
  ServerControls & {
    /** Serves one client over any duplex byte stream. Resolves when its handshake has ended, well or not. */
    accept(link: ByteLink, env?: object): Promise<void>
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
  const upgrade = options.upgradeWebSocket?.((c) => tunnelEvents(server, c))
  const isTunnel = (c: Context): boolean => (options.path ? c.req.path === path : c.req.path.endsWith(path))

  function refusePlain(c: Context, status: 403 | 426, message: string): Response {
    const error = new XttpsError('PLAIN_REQUEST', message)
    server.refused(error, { carrier: 'http', remoteAddress: remoteAddressOf(c) })
    return problem(status, error)
  }

  async function upgradeTunnel(c: Context): Promise<Response> {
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

  async function passIfAccepted(
    exchange: Exchange,
    accepted: Promise<void>,
    next: Next,
  ): Promise<Response | undefined> {
    try {
      await accepted
    } catch (cause) {
      return turnAway(cause)
    }
    // The rules before this middleware saw claims that its trust may not grant.
    if (exchange.rules && !(await exchange.rules.allHold(exchange.peer))) refuse(403, forbidden())
    await next()
    return undefined
  }

  const middleware: MiddlewareHandler = (c, next) => {
    const inner = tunnelOf(c)
    if (inner) {
      const accepted = revalidate(server, inner.server, inner.exchange)
      return accepted ? passIfAccepted(inner.exchange, accepted, next) : next()
    }
    if (isTunnel(c)) {
      const { method } = c.req
      if (method === 'POST') return tunnelPost(server, c, cors ? corsHeaders(cors, c.req.header('origin')) : {})
      if (method === 'OPTIONS' && cors) return Promise.resolve(preflight(cors, c.req.header('origin')))
      if (method === 'GET' && c.req.header('upgrade')?.toLowerCase() === 'websocket') return upgradeTunnel(c)
    }
    if (allowPlain || assumedOf(c)) return next()
    const page = c.req.method === 'OPTIONS' && isTunnel(c) && c.req.header('origin')
    const reason = page
      ? `A page of ${quote(page)} cannot use the tunnel. List its origin in the \`cors\` option.`
      : `This route is served only through XTTPS, whose tunnel is at ${path}.`
    return Promise.resolve(refusePlain(c, 403, reason))
  }

  const accept = (link: ByteLink, env: object = {}): Promise<void> =>
    acceptLink(server, linkFromStreams(link), { env, caller: { carrier: 'tcp', remoteAddress: undefined } })
  return Object.assign(middleware, controlsOf(server), { accept })
}
