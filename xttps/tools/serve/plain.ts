// Plain requests, which reach the upstream where the access file's `plain` allows them, and carry no identity.
import type { Server as HttpServer, IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import { finished } from 'node:stream/promises'
import { XttpsError } from '../../../crypto-core/error.ts'
import { pathOf } from '../../../xssl/http/ambiguity.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { ALL_HEADERS, hasForeignCoding, isWebSocket, type Pairs, pairsOf, WEBSOCKET } from '../../node/headers.ts'
import { plainCallOf, refusalOfPlain, sendRefusal, whyNotPublic } from '../../node/plain-calls.ts'
import type { Server } from '../../server/server.ts'
import { errorFields, type Log, requestFields } from '../gateway/events.ts'
import { pathUnder } from '../gateway/paths.ts'
import { needsTcp } from '../gateway/problem.ts'
import { fail, passOn, signalOf } from '../gateway/reply.ts'
import type { OpenSockets } from '../gateway/sockets.ts'
import { webSocketListener } from '../gateway/upgrades.ts'
import { failureOf, framing, type Inbound, requestHeaders, responseHead } from './heads.ts'
import type { Upstream, UpstreamRequest } from './upstream.ts'

export interface PlainRoute {
  readonly upstream: Upstream
  readonly log: Log
}

function inboundOf({ headers, rawHeaders, socket }: IncomingMessage): Inbound {
  return { authority: headers.host || 'localhost', headers: pairsOf(rawHeaders), remoteAddress: socket.remoteAddress }
}

function upstreamRequest(upstream: Upstream, response: ServerResponse, upgrade: boolean): UpstreamRequest {
  const { req: request } = response
  const { method = '', url = '' } = request
  const { 'transfer-encoding': coding, 'content-length': length } = request.headers
  if (!url.startsWith('/')) throw new XttpsError('INVALID_ARGUMENT', 'This is not a forward proxy.')
  if (hasForeignCoding(coding)) throw needsTcp('a transfer coding other than chunked')
  const hasBody = !upgrade && (coding !== undefined || Number(length) > 0)
  const hop: Pairs = upgrade ? WEBSOCKET : framing(method, length ?? null, hasBody)
  return {
    method,
    path: pathUnder(upstream.prefix, url),
    headers: requestHeaders(inboundOf(request), upstream, hop),
    // An early answer ends the upload, and must still reach the caller.
    body: hasBody ? request.iterator({ destroyOnReturn: false }) : undefined,
    signal: signalOf(response),
    upgrade,
  }
}

/** Two pipelines would give each socket so many listeners that Node prints a warning into the log. */
async function relay(from: Socket, to: Socket): Promise<void> {
  from.pipe(to)
  await finished(from).then(
    () => to.destroySoon(),
    () => to.destroy(),
  )
}

/** `onAnswer` hears the status as soon as it is known, since a stream or a WebSocket may last for days. */
async function forward(
  upstream: Upstream,
  response: ServerResponse,
  upgrade: boolean,
  onAnswer: (status: number) => void,
): Promise<void> {
  const { req: request } = response
  const sent = upstreamRequest(upstream, response, upgrade)
  const { message, body } = await upstream.send(sent)
  // Raw bytes go only where HTTP has ended for good. After h2c, say, they could be requests with forged headers.
  const upgraded = upgrade && message.statusCode === 101 && isWebSocket(message.headers)
  const head = responseHead(inboundOf(request), upstream, message, upgraded)
  onAnswer(head.status)
  if (!upgraded) return passOn({ ...head, body }, response, sent.signal)
  response.writeHead(101, [...head.headers, ...WEBSOCKET].flat()).end()
  const [near, far] = [request.socket, message.socket]
  await Promise.all([relay(near, far), relay(far, near)])
}

function plainListener(
  server: Server,
  tunnelPath: string,
  { upstream, log }: PlainRoute,
  upgrade: boolean,
): RequestListener {
  return async (request, response) => {
    const began = performance.now()
    const call = plainCallOf(request)
    const fields = {
      via: 'plain',
      address: call.caller.remoteAddress,
      ...requestFields(request.method ?? '', request.url ?? ''),
    }
    const answered = (status: number | undefined): void => {
      server.access.count(call, status)
      log('request', { ...fields, status, ms: Math.round(performance.now() - began) })
    }
    const running = upgrade ? request.socket : response
    const refusal = await refusalOfPlain(server, call, running, whyNotPublic(request, tunnelPath))
    if (refusal) {
      server.access.count(call, refusal.status)
      return sendRefusal(response, refusal)
    }
    try {
      await forward(upstream, response, upgrade, answered)
      // The rest of a refused upload is read and dropped, or the caller would never get to read the refusal.
      request.resume()
    } catch (cause) {
      const error = asError(cause, 'CONNECTION_FAILED', 'The exchange broke off')
      const { status, shown } = failureOf(error)
      if (!response.destroyed) log('error', { ...fields, ...errorFields(error) })
      if (!response.headersSent) answered(running.destroyed ? undefined : status)
      fail(response, status, shown)
    }
  }
}

/** Leaves the server's own listeners only the requests to the tunnel's path. */
export function servePlain(
  http: HttpServer,
  server: Server,
  tunnelPath: string,
  route: PlainRoute,
  sockets: OpenSockets,
): void {
  const plain = {
    request: plainListener(server, tunnelPath, route, false),
    upgrade: webSocketListener(http, sockets, plainListener(server, tunnelPath, route, true)),
  }
  // The header that frames a body may be among those that Node would drop.
  http.maxHeadersCount = ALL_HEADERS
  for (const [event, forPlain] of Object.entries(plain)) {
    const [forTunnel] = http.listeners(event)
    http.removeAllListeners(event).on(event, (request: IncomingMessage, ...rest: unknown[]) => {
      const isTunnel = pathOf(request.url ?? '').endsWith(tunnelPath)
      Reflect.apply((isTunnel && forTunnel) || forPlain, http, [request, ...rest])
    })
  }
}
