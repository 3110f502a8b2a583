// What `serve` makes of the heads that it passes on, and what it says when there is none to pass.
import type { IncomingMessage } from 'node:http'
import type { Context } from 'hono'
import { XttpsError } from '../../../crypto-core/error.ts'
import { remoteAddressOf } from '../../hono/outer-context.ts'
import { requireTunnel } from '../../hono/peer.ts'
import { getSession } from '../../hono/session.ts'
import { endToEnd, folded, hasForeignCoding, type Pairs, pairsOf } from '../../node/headers.ts'
import type { ChannelResponse } from '../gateway/channel-heads.ts'
import { withLocations } from '../gateway/paths.ts'
import { needsTcp, problemText } from '../gateway/problem.ts'
import { identityHeaders, isReserved } from './identity-headers.ts'
import type { Upstream } from './upstream.ts'

/** `hop` holds the framing. That is never copied, so that the upstream cannot read a body as a further request. */
export function requestHeaders(c: Context, upstream: Upstream, hop: Pairs): Pairs {
  const { authority } = requireTunnel(c).exchange.session
  const remoteAddress = remoteAddressOf(c)
  const callers = endToEnd([...c.req.raw.headers])
  const headers: Pairs = [
    ['host', upstream.preserveHost ? authority : upstream.url.host],
    ...callers.filter(([name]) => !isReserved(name) && folded(name) !== 'content-length'),
    ...hop,
    ...identityHeaders(getSession(c)),
    ['x-forwarded-host', authority],
    ['x-forwarded-proto', 'https'],
  ]
  if (remoteAddress) headers.push(['x-forwarded-for', remoteAddress])
  return headers
}

export function responseHead(
  c: Context,
  upstream: Upstream,
  response: IncomingMessage,
  upgraded = false,
): ChannelResponse {
  const { statusCode: status = 0, statusMessage = '' } = response
  if ((status < 200 && !upgraded) || status > 599 || hasForeignCoding(response.headers['transfer-encoding'])) {
    response.destroy().socket.destroy()
    throw needsTcp(`the upstream's response (${status}), with its status or transfer coding`, 'UNSUPPORTED')
  }
  const { authority } = requireTunnel(c).exchange.session
  const origins = [upstream.url.host, authority].flatMap((host) => [`http://${host}`, `https://${host}`])
  const mapping = { origins, prefix: upstream.prefix, outside: `https://${authority}` }
  const headers = withLocations(endToEnd(pairsOf(response.rawHeaders)), mapping)
  return { status, statusText: statusMessage.replace(/[^\t -~]/g, ''), headers }
}

/** The upstream's address and faults are for the log. The client learns only what kind of failure it was. */
export function failureOf(error: XttpsError): { status: number; text: string } {
  const status = error.code === 'INVALID_ARGUMENT' ? 400 : error.code === 'TIMEOUT' ? 504 : 502
  const message = `The service behind this server ${status === 504 ? 'did not answer in time' : 'failed to answer'}.`
  const shown = status === 400 ? error : new XttpsError(error.code, message, { mayHaveExecuted: true })
  return { status, text: problemText(status, shown) }
}

export function brokeOff(cause: unknown): XttpsError {
  return new XttpsError('TRUNCATED', 'The service behind this server broke off its response.', { cause })
}
