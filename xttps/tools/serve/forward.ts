// Each decrypted request goes to the upstream, and its response comes back untouched.
import type { Context, Handler } from 'hono'
import { XttpsError } from '../../../crypto-core/error.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { requireTunnel } from '../../hono/peer.ts'
import type { Pairs } from '../../node/headers.ts'
import { bodyOf } from '../../node/streams.ts'
import { HTTP_PATH, TCP_PATH } from '../gateway/channel-bytes.ts'
import { errorFields, type Log } from '../gateway/events.ts'
import { pathUnder } from '../gateway/paths.ts'
import { needsTcp, problemResponse } from '../gateway/problem.ts'
import { fieldsOf } from './app.ts'
import { converse } from './converse.ts'
import { brokeOff, failureOf, requestHeaders, responseHead } from './heads.ts'
import type { Upstream, UpstreamRequest } from './upstream.ts'

type Report = (error: XttpsError) => void

/** Without a length, Node would send any other method with an empty chunked body. */
const USUALLY_BODILESS = ['GET', 'HEAD', 'DELETE', 'OPTIONS']

function framing(request: Request, hasBody: boolean): Pairs {
  const length = request.headers.get('content-length')
  if (!hasBody) return length === null && USUALLY_BODILESS.includes(request.method) ? [] : [['content-length', '0']]
  if (!request.body) throw needsTcp(`a ${request.method} request with a body`)
  if (length === null) return [['transfer-encoding', 'chunked']]
  if (/^\d{1,15}$/.test(length)) return [['content-length', length]]
  throw new XttpsError('INVALID_ARGUMENT', 'Content-Length is not a number.')
}

function upstreamRequest(c: Context, upstream: Upstream): UpstreamRequest {
  const { raw } = c.req
  const { head } = requireTunnel(c).exchange
  const headers = requestHeaders(c, upstream, framing(raw, !head.end))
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
      const { message, body } = await upstream.send(upstreamRequest(c, upstream))
      const head = responseHead(c, upstream, message)
      const init = { ...head, headers: new Headers(head.headers) }
      return new Response(bodyOf(c.req.method, message, chunksOf(c, body, report)), init)
    } catch (cause) {
      const error = exchange.abortReason ?? asError(cause)
      report(error)
      return problemResponse(failureOf(error))
    }
  }
}
