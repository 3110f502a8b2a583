// Plain requests to a Node server, for `protect` and the gateway.
import type { IncomingMessage, ServerResponse } from 'node:http'
import { XttpsError } from '../../crypto-core/error.ts'
import { ambiguityIn, sentTarget } from '../../xssl/http/ambiguity.ts'
import { outageOfAccess } from '../hono/access.ts'
import { onlyThroughTunnel } from '../hono/middleware.ts'
import type { Call, Closable } from '../server/access-control.ts'
import { problem } from '../server/problem.ts'
import type { Server } from '../server/server.ts'

export function plainCallOf(request: IncomingMessage): Call {
  const { method = '', rawHeaders: headers, socket } = request
  return {
    via: 'plain',
    peer: undefined,
    request: { method, path: sentTarget(request), headers, isAmbiguous: ambiguityIn(request) !== undefined },
    caller: { carrier: 'http', remoteAddress: socket.remoteAddress },
  }
}

/** Counts the call once its response is over. */
export function countOnClose({ access }: Server, call: Call, response: ServerResponse): void {
  if (access.observers.length === 0) return
  response.once('close', () => access.count(call, response.headersSent ? response.statusCode : undefined))
}

/** The answer to a plain request, unless the access file lets it in. It then runs for as long as the file allows it. */
export async function refusalOfPlain(
  server: Server,
  call: Call,
  running: Closable,
  reason: string,
): Promise<Response | undefined> {
  const outage = await outageOfAccess(server)
  if (outage) return outage
  if (server.access.admits(call)) return void server.access.follow(call, running)
  return problem(403, server.refused(new XttpsError('PLAIN_REQUEST', reason), call.caller))
}

export function whyNotPublic(request: IncomingMessage, tunnelPath: string): string {
  const ambiguity = ambiguityIn(request)
  return ambiguity ? `No route is public for this request, since ${ambiguity}.` : onlyThroughTunnel(tunnelPath)
}

export async function sendRefusal(response: ServerResponse, refusal: Response): Promise<void> {
  const body = await refusal.text()
  const headers = { ...Object.fromEntries(refusal.headers), 'content-length': Buffer.byteLength(body) }
  response.writeHead(refusal.status, headers).end(body)
}
