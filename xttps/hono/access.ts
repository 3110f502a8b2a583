// The access file, for the requests that reach the middleware without its own endpoint having decrypted them.
import type { Context, Next } from 'hono'
import { XttpsError } from '../../crypto-core/error.ts'
import { ambiguityIn, type NodeRequest, sentTarget } from '../../xssl/http/ambiguity.ts'
import type { HttpRequest } from '../access/request.ts'
import type { Call, Closable } from '../server/access-control.ts'
import type { Tunnelled } from '../server/dispatch.ts'
import { forbidden } from '../server/passed-rules.ts'
import { problem } from '../server/problem.ts'
import type { Server } from '../server/server.ts'
import type { Peer } from '../transport/endpoint.ts'
import { remoteAddressOf } from './outer-context.ts'

/** What Node's adapter gives. For an upgrade it has no `outgoing`. */
interface NodeEnv {
  incoming?: Partial<NodeRequest> & { socket?: Closable }
  outgoing?: Closable
}

/** A peer's request is judged by its whole path, and so is this one. `app.mount` shortens the URL, but not Node's own request. */
function requestOf({ req, env }: Context): HttpRequest {
  const { incoming }: NodeEnv = env ?? {}
  const sent = incoming?.rawHeaders && (incoming as NodeRequest)
  const path = sent ? sentTarget(sent) : req.url.slice(req.url.indexOf('/', 'https://'.length))
  const isAmbiguous = sent !== undefined && ambiguityIn(sent) !== undefined
  return { method: req.method, path, headers: [...req.raw.headers].flat(), isAmbiguous }
}

function callOf(c: Context, via: Call['via'], peer: Peer | undefined): Call {
  return { via, peer, request: requestOf(c), caller: { carrier: 'http', remoteAddress: remoteAddressOf(c) } }
}

/** Gives a 503 while the access provider fails: an outage is no refusal. */
export async function outageOfAccess({ access, warnOf }: Server): Promise<Response | undefined> {
  try {
    await access.refresh()
    return undefined
  } catch (cause) {
    warnOf(cause)
    return problem(503, new XttpsError('INTERNAL', 'This server cannot read its access rules now.'))
  }
}

async function counted(
  { access }: Server,
  c: Context,
  call: Call,
  refusal: Response | undefined,
  next: Next,
): Promise<Response | undefined> {
  if (!refusal) await next()
  access.count(call, (refusal ?? c.res).status)
  return refusal
}

/** `refuse` is undefined where the option `plain` lets every request in. */
export async function passPlain(
  server: Server,
  c: Context,
  next: Next,
  refuse: (() => Response) | undefined,
): Promise<Response | undefined> {
  const call = callOf(c, 'plain', undefined)
  if (!refuse) return counted(server, c, call, undefined, next)
  const refusal = (await outageOfAccess(server)) ?? (server.access.admits(call) ? undefined : refuse())
  const { incoming, outgoing }: NodeEnv = c.env ?? {}
  const running = outgoing ?? incoming?.socket
  if (!refusal && running?.once) server.access.follow(call, running)
  return counted(server, c, call, refusal, next)
}

/** For a peer that a unit test has made up. */
export async function passAssumed(
  server: Server,
  c: Context,
  next: Next,
  peer: Peer | undefined,
): Promise<Response | undefined> {
  const call = callOf(c, 'tunnel', peer)
  const refusal = (await outageOfAccess(server)) ?? (server.access.admits(call) ? undefined : problem(403, forbidden()))
  return counted(server, c, call, refusal, next)
}

/** For a request that another endpoint has decrypted, and that this one's trust has accepted. */
export function passNested(server: Server, c: Context, next: Next, inner: Tunnelled): Promise<Response | undefined> {
  const { exchange, outer } = inner
  // Without rules of its own, this endpoint has nothing to add to the other's verdict.
  const isJudged = !server.access.isSet || server.settings.source.access === inner.server.settings.source.access
  if (isJudged && inner.call) return counted(server, c, inner.call, undefined, next)
  const { method, path } = exchange.head
  const request = { method, path, headers: [...c.req.raw.headers].flat() }
  const call: Call = { via: 'tunnel', peer: exchange.peer, request, caller: outer.caller, exchange }
  const refusal = server.access.admitsRunning(call, exchange) ? undefined : problem(403, forbidden())
  return counted(server, c, call, refusal, next)
}
