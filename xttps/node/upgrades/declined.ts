// A server without `upgrade` listeners ignores an offer such as `Upgrade: h2c`, which curl and Java make unasked. Once it
// has ours, Node hands every such request over with its socket. Those that are not the tunnel's go back to the server.
import http, { type IncomingMessage, type Server, ServerResponse } from 'node:http'
import type { Socket } from 'node:net'
import type { Duplex } from 'node:stream'
import { mayHaveLostHeaders } from '../../../xssl/http/ambiguity.ts'
import { ignore } from '../../../xssl/runtime/async.ts'

/** From 26 on, Node reads the body of such a request itself, and leaves only what follows it on the socket. */
const PARSES_BODIES = Number.parseInt(process.versions.node, 10) >= 26

/** What Node's servers do with a new connection. Emitting `connection` would tell the app of one that it knows already. */
const { _connectionListener: readRequests } = http as unknown as {
  _connectionListener(this: Server, socket: Socket): void
}

const TOO_MANY_HEADERS = 'HTTP/1.1 431 Request Header Fields Too Large\r\nConnection: close\r\n\r\n'

/** The request's head with `Upgrade` under another name, and no longer than it came. */
function headWithoutOffer({ method, url, httpVersion, rawHeaders }: IncomingMessage): Buffer {
  const fields = rawHeaders.map((text, at) => (at % 2 ? `${text}\r\n` : `${text.replace(/^upgrade$/i, 'Offered')}:`))
  return Buffer.from(`${method} ${url} HTTP/${httpVersion}\r\n${fields.join('')}\r\n`, 'latin1')
}

function expectsContinue({ headers }: IncomingMessage): boolean {
  return headers.expect?.toLowerCase() === '100-continue'
}

/** An app that listens for `checkContinue` decides there whether it wants the body. */
function eventFor(server: Server, request: IncomingMessage): string {
  return expectsContinue(request) && server.listenerCount('checkContinue') > 0 ? 'checkContinue' : 'request'
}

/** Node stops doing so when it hands a socket over. */
function passDrainOn(socket: Socket, response: ServerResponse): void {
  const drain = (): void => void response.emit('drain')
  socket.on('drain', drain)
  response.once('close', () => socket.off('drain', drain))
}

/** The server reads the connection anew, so that its limits, its timeouts and keep-alive hold as for any other. */
function replay(server: Server, request: IncomingMessage, rest: Buffer): void {
  const { socket, headers, rawHeaders } = request
  const restoreOffer = (replayed: IncomingMessage): void => void Object.assign(replayed, { headers, rawHeaders })
  // Bun's would begin TLS anew.
  if (process.versions.bun && 'setSecureContext' in server) server.emit('secureConnection', socket)
  else readRequests.call(server, socket)
  // Node parses it within this call, so no other request can be given these headers.
  const event = eventFor(server, request)
  server.prependListener(event, restoreOffer)
  try {
    socket.emit('data', headWithoutOffer(request))
  } finally {
    server.off(event, restoreOffer)
  }
  if (rest.length > 0) socket.unshift(rest)
}

export function hasBody({ headers }: IncomingMessage): boolean {
  return headers['transfer-encoding'] !== undefined || Number(headers['content-length']) > 0
}

/** The unfinished answer that a pipelined request must wait for. No public property shows it. */
export function responseBefore({ socket }: IncomingMessage): ServerResponse | undefined {
  return (socket as { _httpMessage?: ServerResponse | null })._httpMessage ?? undefined
}

/** A response on a socket that Node has handed over, which closes with it. */
export function lastResponse(request: IncomingMessage): ServerResponse {
  const { socket } = request
  const response = new ServerResponse(request)
  response.shouldKeepAlive = false
  response.on('finish', () => socket.destroySoon()).assignSocket(socket)
  passDrainOn(socket, response)
  return response
}

/** A body that Node has begun to read cannot be read anew, so its request is the last on the connection. */
function answerLast(server: Server, request: IncomingMessage): void {
  const response = lastResponse(request)
  request.socket.on('close', () => request.complete || request.destroy())
  const event = eventFor(server, request)
  if (event === 'request' && expectsContinue(request)) response.writeContinue()
  server.emit(event, request, response)
}

/** Has the server treat a request as if nobody listened for upgrades. */
export function declineUpgrade(server: Server, request: IncomingMessage, stream: Duplex, rest: Buffer): void {
  const { socket } = request
  const earlier = responseBefore(request)
  // A connection comes here once for each offer.
  if (!stream.listeners('error').includes(ignore)) stream.on('error', ignore)
  if (socket.destroyed) return
  if (earlier) {
    passDrainOn(socket, earlier)
    earlier.once('close', () => declineUpgrade(server, request, stream, rest))
    return
  }
  // The connection is idle no longer.
  socket.setTimeout(server.timeout)
  // The header that gives the body's length may be among those lost, and the body would then pass for a request.
  if (mayHaveLostHeaders(request)) stream.end(TOO_MANY_HEADERS, () => stream.destroy())
  else if (PARSES_BODIES && hasBody(request)) answerLast(server, request)
  else replay(server, request, rest)
}

/** The same, as a listener. */
export function declineUpgrades(this: Server, request: IncomingMessage, stream: Duplex, rest: Buffer): void {
  declineUpgrade(this, request, stream, rest)
}
