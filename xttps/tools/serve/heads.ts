// What `serve` makes of the heads that it passes on, and what it says when there is none to pass.

import type { IncomingMessage } from 'node:http'
import type { Context } from 'hono'
import { type ErrorCode, XttpsError } from '../../../crypto-core/error.ts'
import { folded } from '../../../xssl/http/header-names.ts'
import { remoteAddressOf } from '../../hono/outer-context.ts'
import { requireTunnel } from '../../hono/peer.ts'
import { getSession, type Session } from '../../hono/session.ts'
import { endToEnd, hasForeignCoding, type Pairs, pairsOf } from '../../node/headers.ts'
import type { ChannelResponse } from '../gateway/channel-heads.ts'
import { withLocations } from '../gateway/paths.ts'
import { needsTcp, problemText } from '../gateway/problem.ts'
import { identityHeaders, isReserved } from './identity-headers.ts'
import type { Upstream } from './upstream.ts'

/** With ours, this stays below the 1,000 after which a Node upstream silently drops the rest. */
export const MAX_CALLER_HEADERS = 900

/** A request as it has reached the gateway. */
export interface Inbound {
  readonly authority: string
  /** Those that `--outer-header` names are the proxy's, and the others the caller's. */
  readonly headers: Pairs
  readonly remoteAddress: string | undefined
  /** A plain request has none. */
  readonly session?: Session
}

/** Without a length, Node would send any other method with an empty chunked body. */
const USUALLY_BODILESS = ['GET', 'HEAD', 'DELETE', 'OPTIONS']

export function inboundOf(c: Context): Inbound {
  const { authority } = requireTunnel(c).exchange.session
  return { authority, headers: [...c.req.raw.headers], remoteAddress: remoteAddressOf(c), session: getSession(c) }
}

export function framing(method: string, length: string | null, hasBody: boolean): Pairs {
  if (!hasBody) return length === null && USUALLY_BODILESS.includes(method) ? [] : [['content-length', '0']]
  if (length === null) return [['transfer-encoding', 'chunked']]
  if (/^\d{1,15}$/.test(length)) return [['content-length', length]]
  throw new XttpsError('INVALID_ARGUMENT', 'Content-Length is not a number.')
}

/** Ours, and those of a proxy in front, which take their place. The gateway is one more hop in `X-Forwarded-For`. */
function forwardingHeaders({ authority, headers, remoteAddress, session }: Inbound, outer: readonly string[]): Pairs {
  const valuesOf = (wanted: string): string[] =>
    outer.includes(wanted) ? headers.flatMap(([name, value]) => (name === wanted ? [value] : [])) : []
  const all = new Map([
    ['x-forwarded-host', authority],
    ['x-forwarded-proto', session ? 'https' : 'http'],
  ])
  for (const name of outer) if (valuesOf(name).length > 0) all.set(name, valuesOf(name).join(', '))
  if (remoteAddress) all.set('x-forwarded-for', [...valuesOf('x-forwarded-for'), remoteAddress].join(', '))
  return [...all]
}

/**
 * `hop` holds the framing. That is never copied, so that the upstream cannot read a body as a further request. The
 * caller's headers come last, so that an upstream that reads only the first few still learns who called.
 */
export function requestHeaders(inbound: Inbound, upstream: Upstream, hop: Pairs): Pairs {
  const { authority, session } = inbound
  const callers = endToEnd(inbound.headers)
  if (callers.length > MAX_CALLER_HEADERS) {
    throw new XttpsError('LIMIT_EXCEEDED', `A request may have ${MAX_CALLER_HEADERS} headers.`)
  }
  const setByUs = ['content-length', ...upstream.outerHeaders.map(folded)]
  return [
    ['host', upstream.preserveHost ? authority : upstream.url.host],
    ...hop,
    ...(session ? identityHeaders(session) : []),
    ...forwardingHeaders(inbound, upstream.outerHeaders),
    ...callers.filter(([name]) => !isReserved(name) && !setByUs.includes(folded(name))),
  ]
}

export function responseHead(
  { authority, session }: Inbound,
  upstream: Upstream,
  response: IncomingMessage,
  upgraded = false,
): ChannelResponse {
  const { statusCode: status = 0, statusMessage = '' } = response
  if ((status < 200 && !upgraded) || status > 599 || hasForeignCoding(response.headers['transfer-encoding'])) {
    response.destroy().socket.destroy()
    throw needsTcp(`the upstream's response (${status}), with its status or transfer coding`, 'UNSUPPORTED')
  }
  // Only a proxy in front knows whether a plain caller came over TLS, so its redirects keep the scheme that it used.
  const hosts = session ? [upstream.url.host, authority] : [upstream.url.host].filter((host) => host !== authority)
  const origins = hosts.flatMap((host) => [`http://${host}`, `https://${host}`])
  const mapping = { origins, prefix: upstream.prefix, outside: `${session ? 'https:' : ''}//${authority}` }
  const headers = withLocations(endToEnd(pairsOf(response.rawHeaders)), mapping)
  return { status, statusText: statusMessage.replace(/[^\t -~]/g, ''), headers }
}

const STATUSES: Partial<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  PEER_FORBIDDEN: 403,
  LIMIT_EXCEEDED: 431,
  TIMEOUT: 504,
}

/** The upstream's address and faults are for the log. The client learns only what kind of failure it was. */
export function failureOf(error: XttpsError): { status: number; shown: XttpsError; text: string } {
  const status = STATUSES[error.code] ?? 502
  const message = `The service behind this server ${status === 504 ? 'did not answer in time' : 'failed to answer'}.`
  const shown = status < 500 ? error : new XttpsError(error.code, message, { mayHaveExecuted: true })
  return { status, shown, text: problemText(status, shown) }
}

export function brokeOff(cause: unknown): XttpsError {
  if (cause instanceof XttpsError && cause.code === 'TIMEOUT') return cause
  return new XttpsError('TRUNCATED', 'The service behind this server broke off its response.', { cause })
}
