// Hands a decrypted request to a Node listener. Node's own client and server talk HTTP/1.1 in memory, so the listener's
// objects are the real ones. Each request has a connection to itself, so no byte of it can pass for another peer's.

import { once } from 'node:events'
import { ClientRequest, createServer, type IncomingMessage, type ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Context, Handler } from 'hono'
import { XttpsError } from '../../../crypto-core/error.ts'
import { onAbort } from '../../../xssl/runtime/abort.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { remoteAddressOf } from '../../hono/outer-context.ts'
import { refuse, requireTunnel } from '../../hono/peer.ts'
import type { Chunks } from '../../platform/chunks.ts'
import { outerBySocket, verbatim } from '../../server/dispatch.ts'
import { allowedPauseAfter, uploadCut } from '../../server/early-answer.ts'
import type { Exchange } from '../../server/exchange.ts'
import { NO_BYTES } from '../../transport/body/outbox.ts'
import type { Peer } from '../../transport/endpoint.ts'
import { ALL_HEADERS, endToEnd, type Pairs, pairsOf } from '../headers.ts'
import { bodyOf } from '../streams.ts'
import { InnerSocket } from './inner-socket.ts'
import { type NodeListener, runListener } from './listener.ts'

/** Above the largest head that a session allows, once HTTP/1.1's separators are added. */
const MAX_HEAD_BYTES = 128 * 1024

/** By request, and by socket for the objects that lead only there. Node takes the socket from a request that a pipeline ends. */
const exchanges = new WeakMap<object, Exchange>()

/**
 * The authenticated client of a request that came through `protect`. Undefined for a plain request to a public route,
 * and for a client without a certificate. It also takes Fastify's request and Koa's context.
 *
 * @example
 * app.get('/hello', (request, response) => response.json({ hello: peerOf(request)?.subject }))
 */
export function peerOf(request: { readonly socket: object }): Peer | undefined {
  if (request?.socket === undefined) {
    throw new XttpsError('INVALID_ARGUMENT', "peerOf takes Node's request. In a Hono route, use getPeer(c).")
  }
  const { raw, req, socket } = request as { raw?: object; req?: object; socket: object }
  return [request, raw, req, socket].map((key) => key && exchanges.get(key)).find(Boolean)?.peer
}

function headersFor({ req: { raw } }: Context, { head, session }: Exchange): Pairs {
  const length = raw.headers.get('content-length')
  const callers = endToEnd([...raw.headers]).filter(([name]) => name !== 'content-length')
  const headers: Pairs = [['host', session.authority], ...callers, ['connection', 'keep-alive']]
  // The session holds a body to its stated length.
  if (head.end || !raw.body) return length === null ? headers : [...headers, ['content-length', '0']]
  return [...headers, length === null ? ['transfer-encoding', 'chunked'] : ['content-length', length]]
}

/** Node's client is made directly, since tracers wrap `http.request`, and would replace the caller's trace context. */
function open(c: Context, exchange: Exchange, socket: InnerSocket): ClientRequest {
  const { method, path } = exchange.head
  const headers = Object.fromEntries(headersFor(c, exchange))
  try {
    const createConnection = (): Socket => socket as unknown as Socket
    const outgoing = new ClientRequest({ method, path, headers, createConnection, maxHeaderSize: MAX_HEAD_BYTES })
    outgoing.maxHeadersCount = ALL_HEADERS
    return outgoing
  } catch {
    refuse(400, new XttpsError('INVALID_ARGUMENT', 'A header holds a character that HTTP/1.1 cannot carry.'))
  }
}

/** It waits for each write and not for `drain`, which Node stops passing on once the response is complete. */
async function upload(body: Chunks | null, outgoing: ClientRequest): Promise<void> {
  // Sends the head now. `flushHeaders` would do so in UTF-8 on Node 20, and spoil bytes above 127.
  if (body) outgoing.write(NO_BYTES)
  for await (const chunk of body ?? []) {
    if (await new Promise((resolve) => outgoing.write(chunk, resolve))) return
  }
  await new Promise<void>((resolve) => outgoing.end(resolve))
}

function responseOf(c: Context, answer: IncomingMessage): Response {
  const { statusCode: status = 0, statusMessage: statusText } = answer
  if (status < 200 || status > 599) throw new Error(`It has status ${status}.`)
  const init = { status, statusText, headers: new Headers(endToEnd(pairsOf(answer.rawHeaders))) }
  const response = new Response(bodyOf(c.req.method, answer), init)
  verbatim.add(response)
  return response
}

/**
 * Logs an upload that is cut after a 2xx while the listener reads it. Its request gets no error, since Node gives none
 * once a request is answered: an app may not catch one there, and a caller could then end the process.
 */
function reportCutUpload(exchange: Exchange, request: IncomingMessage, response: ServerResponse): void {
  exchange.inbox.whenSettled((failure) => {
    if (!failure || exchange.abortReason || request.complete || request.destroyed) return
    const isAccepted = response.writableEnded && response.statusCode < 300
    const isBeingRead = request.listenerCount('data') + request.listenerCount('readable') > 0
    if (isAccepted && isBeingRead) console.error(uploadCut(response.statusCode, failure))
  })
}

function serve(listener: NodeListener, request: IncomingMessage, response: ServerResponse): void {
  const { socket } = request
  const exchange = exchanges.get(socket) as Exchange
  exchanges.set(request, exchange)
  reportCutUpload(exchange, request, response)
  // Nothing more will come, which a reader must learn if the body is shorter than its stated length.
  const closed = new Promise((resolve) => request.once('close', resolve))
  Promise.all([closed, once(response, 'finish')]).then(() => socket.destroySoon(), ignore)
  void runListener(listener, request, response)
}

/** The listener's own fault, which only the server's log can show to its author. */
function unsendable(cause: Error): XttpsError {
  const error = new XttpsError('STREAM_RESET', `The listener's response cannot be sent: ${cause.message}`, { cause })
  console.error(error)
  return error
}

/** Gives the listener's response, or resets the request. It may still do so once the head has been given. */
function responseTo(c: Context, exchange: Exchange, outgoing: ClientRequest): Promise<Response> {
  return new Promise((resolve) => {
    let answer: IncomingMessage | undefined
    const fail = (error: XttpsError): void => {
      exchange.responder.reset(exchange.abortReason ?? error, true)
      resolve(new Response(null, { status: 500 }))
      outgoing.destroy()
    }
    outgoing.on('error', (cause: NodeJS.ErrnoException) => {
      if (cause.code?.startsWith('HPE_')) fail(unsendable(malformedBy(cause, answer)))
      // A whole answer stands, whatever becomes of the connection after it.
      else if (!answer?.complete) fail(new XttpsError('STREAM_RESET', 'The listener closed its connection.', { cause }))
    })
    outgoing.on('upgrade', (_, socket) => {
      fail(unsendable(new Error('It has status 101.')))
      socket.destroy()
    })
    outgoing.on('response', (incoming) => {
      answer = incoming
      try {
        resolve(responseOf(c, incoming))
      } catch (cause) {
        fail(unsendable(cause as Error))
      }
    })
  })
}

/** The parser takes what follows a whole response for the start of another, and would complain of that. */
function malformedBy(cause: Error, answer: IncomingMessage | undefined): Error {
  return answer?.complete ? new Error('Its body is longer than its Content-Length.', { cause }) : cause
}

export function bridgeTo(listener: NodeListener): Handler {
  const server = createServer({ maxHeaderSize: MAX_HEAD_BYTES }, (...pair) => serve(listener, ...pair))
  server.keepAliveTimeout = 0
  server.maxHeadersCount = ALL_HEADERS
  return (c) => {
    const { exchange, outer } = requireTunnel(c)
    const { signal, body } = c.req.raw
    if (exchange.head.channel) refuse(400, new XttpsError('UNSUPPORTED', 'A Node listener cannot accept channels.'))
    const [near, far] = InnerSocket.pair()
    const outgoing = open(c, exchange, near)
    const hangUp = (): void => void near.destroy()
    far.remoteAddress = remoteAddressOf(c)
    exchanges.set(far, exchange)
    outerBySocket.set(far, outer)
    server.emit('connection', far)
    onAbort(signal, hangUp)
    const sent = upload(exchange.head.end ? null : body, outgoing).catch(hangUp)
    outgoing.on('response', (answer) => {
      exchange.inbox.allowedPause = allowedPauseAfter(answer.statusCode ?? 0)
      answer.once('close', () => sent.then(hangUp))
    })
    return responseTo(c, exchange, outgoing)
  }
}
