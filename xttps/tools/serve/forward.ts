// Each decrypted request goes to the upstream, and its response comes back untouched.
import type { Context, Handler } from 'hono'
import type { XttpsError } from '../../../crypto-core/error.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { requireTunnel } from '../../hono/peer.ts'
import { bodyOf } from '../../node/streams.ts'
import { HTTP_PATH, TCP_PATH } from '../gateway/channel-bytes.ts'
import { errorFields, type Log } from '../gateway/events.ts'
import { pathUnder } from '../gateway/paths.ts'
import { needsTcp, problemResponse } from '../gateway/problem.ts'
import { fieldsOf } from './app.ts'
import { converse } from './converse.ts'
import { brokeOff, failureOf, framing, type Inbound, inboundOf, requestHeaders, responseHead } from './heads.ts'
import type { Upstream, UpstreamRequest } from './upstream.ts'

type Report = (error: XttpsError) => void

function upstreamRequest(c: Context, inbound: Inbound, upstream: Upstream): UpstreamRequest {
  const { raw } = c.req
  const { head } = requireTunnel(c).exchange
  if (!head.end && !raw.body) throw needsTcp(`a ${raw.method} request with a body`)
  const headers = requestHeaders(inbound, upstream, framing(raw.method, raw.headers.get('content-length'), !head.end))
  const body = head.end ? undefined : (raw.body ?? undefined)
  return { method: raw.method, path: pathUnder(upstream.prefix, head.path), headers, body, signal: raw.signal }
}

/** A body that breaks off resets the stream, so that the client never takes a part for the whole. */
async function* chunksOf(c: Context, body: AsyncIterable<Uint8Array>, report: Report): AsyncGenerator<Uint8Array> {
  const { exchange } = requireTunnel(c)
  try {
    yield* body
  } catch (cause) {
    const error = brokeOff(cause)
    if (!exchange.abortReason) report(error)
    exchange.responder.reset(error, true)
    throw error
  }
}

export function httpForwarder(upstream: Upstream, log: Log): Handler {
  return async (c) => {
    const { exchange } = requireTunnel(c)
    const { channel, path } = exchange.head
    if (channel && path === HTTP_PATH) return converse(c, upstream, log)
    if (channel && path === TCP_PATH) return c.notFound()
    const report: Report = (error) => log('error', { ...fieldsOf(c), ...errorFields(error) })
    try {
      const inbound = inboundOf(c)
      const { message, body } = await upstream.send({ ...upstreamRequest(c, inbound, upstream), onCut: report })
      const head = responseHead(inbound, upstream, message)
      const init = { ...head, headers: new Headers(head.headers) }
      return new Response(bodyOf(c.req.method, message, chunksOf(c, body, report)), init)
    } catch (cause) {
      const error = exchange.abortReason ?? asError(cause)
      report(error)
      return problemResponse(failureOf(error))
    }
  }
}
