import type { Context, Handler } from 'hono'
import { platform } from '#platform'
import { checkNames } from '../../../crypto-core/arguments.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { NEXT_HOP, NEXT_HOP_STATUS } from '../../client/relay-fetch.ts'
import type { OutgoingBody } from '../../platform/bodies.ts'
import { peek } from '../../platform/chunks.ts'
import { CONTENT_TYPE, fetchPoster, type OuterFetch, type Poster } from '../../platform/poster.ts'
import { MessageType, VERSION } from '../../protocol/wire/message.ts'
import { WHOLE_BODY } from '../../server/http/answer.ts'
import { checkPath } from '../../transport/endpoint.ts'
import { parseTarget } from '../../transport/target.ts'
import { refuse, requireTunnel } from '../peer.ts'
import { forward } from './forward.ts'

export interface RelayRouteOptions {
  /** The next hops: origins such as `https://api.example.test`, with a path where the tunnel is not at the default one. */
  allow: readonly string[]
  /** Makes the requests to the next hop, in place of the built-in client. */
  fetch?: OuterFetch
}

const OPENINGS: readonly unknown[] = [MessageType.HPW, MessageType.HSK, MessageType.HSF, MessageType.EXCHANGE]

function tunnelUrl(entry: string): string {
  const { carrier, origin, path } = parseTarget(entry)
  if (carrier !== 'http' || origin.includes('*')) {
    throw new XttpsError('INVALID_ARGUMENT', `A relay forwards to exact http(s):// origins, not to ${origin}.`)
  }
  return origin + checkPath(path === '/' ? undefined : path)
}

/** The body, if it opens as a client's message does. A short one keeps its length, which some gateways require. */
async function tunnelTraffic({ req }: Context): Promise<OutgoingBody | undefined> {
  if (req.method !== 'POST' || req.header('content-type') !== CONTENT_TYPE || !req.raw.body) return undefined
  const short = Number(req.header('content-length')) <= WHOLE_BODY
  const { start, whole } = await peek(req.raw.body, short ? WHOLE_BODY : 1)
  return start[0] === VERSION && OPENINGS.includes(start[1]) ? (whole ?? start) : undefined
}

/**
 * A route that passes the sealed traffic of other sessions on to the tunnels on its list, and to nothing else. It is
 * served only through XTTPS, forwards none of its caller's headers, and follows no redirect.
 *
 * @example
 * app.post('/relay', requirePeer({ role: 'staff' }), relay({ allow: ['https://api.example.test'] }))
 */
export function relay(options: RelayRouteOptions): Handler {
  checkNames('relay', options ?? {}, ['allow', 'fetch'])
  if (!Array.isArray(options?.allow)) {
    throw new XttpsError('INVALID_ARGUMENT', "relay() needs `allow`, a list such as ['https://api.example.test'].")
  }
  const allowed = new Map(options.allow.map(tunnelUrl).map((url) => [url, new URL(url)]))
  let poster: Promise<Poster> | undefined

  return async (c) => {
    const { server, exchange } = requireTunnel(c)
    const url = allowed.get(c.req.header(NEXT_HOP) ?? '')
    if (!url) refuse(403, new XttpsError('PEER_FORBIDDEN', 'This relay does not forward to that destination.'))
    const sent = await tunnelTraffic(c)
    if (!sent) refuse(400, new XttpsError('NOT_XTTPS', 'This relay forwards only XTTPS.'))
    poster ??= options.fetch ? Promise.resolve(fetchPoster(options.fetch)) : platform.createPoster()
    const answer = await forward(await poster, url, sent, c.req.raw.signal).catch((cause) => {
      if (!exchange.abortReason)
        server.settings.warn(asError(cause, 'CONNECTION_FAILED', `Cannot relay to ${url.origin}`))
    })
    if (!answer) return c.body(null, 502)
    const headers = { [NEXT_HOP_STATUS]: String(answer.status), 'cache-control': 'no-store, no-transform' }
    return c.newResponse(answer.body ?? null, 200, answer.body ? { ...headers, 'content-type': CONTENT_TYPE } : headers)
  }
}
