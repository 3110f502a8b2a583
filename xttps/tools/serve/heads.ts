// What `serve` makes of the heads that it passes on, and what it says when there is none to pass.
import type { IncomingMessage } from 'node:http'
import type { Context } from 'hono'
import { type ErrorCode, XttpsError } from '../../../crypto-core/error.ts'
import { remoteAddressOf } from '../../hono/outer-context.ts'
import { requireTunnel } from '../../hono/peer.ts'
import { getSession } from '../../hono/session.ts'
import { endToEnd, folded, hasForeignCoding, type Pairs, pairsOf } from '../../node/headers.ts'
import type { ChannelResponse } from '../gateway/channel-heads.ts'
import { withLocations } from '../gateway/paths.ts'
import { needsTcp, problemText } from '../gateway/problem.ts'
import { identityHeaders, isReserved } from './identity-headers.ts'
import type { Upstream } from './upstream.ts'

/** With ours, this stays below the 1,000 after which a Node upstream silently drops the rest. */
export const MAX_CALLER_HEADERS = 900

/**
 * `hop` holds the framing. That is never copied, so that the upstream cannot read a body as a further request. The
 * caller's headers come last, so that an upstream that reads only the first few still learns who called.
 */
export function requestHeaders(c: Context, upstream: Upstream, hop: Pairs): Pairs {
  const { authority } = requireTunnel(c).exchange.session
  const remoteAddress = remoteAddressOf(c)
  const callers = endToEnd([...c.req.raw.headers])
  if (callers.length > MAX_CALLER_HEADERS) {
    throw new XttpsError('LIMIT_EXCEEDED', `A request may have ${MAX_CALLER_HEADERS} headers.`)
  }
  const ours: Pairs = [
    ['host', upstream.preserveHost ? authority : upstream.url.host],
    ...hop,
    ...identityHeaders(getSession(c)),
    ['x-forwarded-host', authority],
    ['x-forwarded-proto', 'https'],
  ]
  if (remoteAddress) ours.push(['x-forwarded-for', remoteAddress])
  return [...ours, ...callers.filter(([name]) => !isReserved(name) && folded(name) !== 'content-length')]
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

const STATUSES: Partial<Record<ErrorCode, number>> = { INVALID_ARGUMENT: 400, LIMIT_EXCEEDED: 431, TIMEOUT: 504 }

/** The upstream's address and faults are for the log. The client learns only what kind of failure it was. */
export function failureOf(error: XttpsError): { status: number; text: string } {
  const status = STATUSES[error.code] ?? 502
  const message = `The service behind this server ${status === 504 ? 'did not answer in time' : 'failed to answer'}.`
  const shown = status < 500 ? error : new XttpsError(error.code, message, { mayHaveExecuted: true })
  return { status, text: problemText(status, shown) }
}

export function brokeOff(cause: unknown): XttpsError {
  if (cause instanceof XttpsError && cause.code === 'TIMEOUT') return cause
  return new XttpsError('TRUNCATED', 'The service behind this server broke off its response.', { cause })
}
