import type { Context } from 'hono'
import { XttpsError } from '../../crypto-core/error.ts'
import type { OutgoingBody } from '../platform/bodies.ts'
import { CONTENT_TYPE } from '../platform/poster.ts'
import { encodeAlert } from '../protocol/wire/alert.ts'
import { endingAfter } from '../server/early-answer.ts'
import { alertStatus, answerPost, WHOLE_BODY } from '../server/http/answer.ts'
import { OuterBody, truncated } from '../server/http/outer-body.ts'
import type { Turn } from '../server/http/reply.ts'
import type { Server } from '../server/server.ts'
import { NO_BYTES } from '../transport/body/outbox.ts'
import { outerContextOf } from './outer-context.ts'
import { turnOf } from './pipelining.ts'

const HEADERS = { 'content-type': CONTENT_TYPE, 'cache-control': 'no-store, no-transform', 'x-accel-buffering': 'no' }

function consumed(): XttpsError {
  return new XttpsError(
    'BODY_CONSUMED',
    'Middleware read the outer request before XTTPS could, as with c.req.text(). Register xttps() before it.',
  )
}

async function readOuterBody({ req }: Context): Promise<Uint8Array | ReadableStream<Uint8Array>> {
  const { bodyCache, raw } = req
  const cached = 'arrayBuffer' in bodyCache || 'blob' in bodyCache
  if (!cached && raw.bodyUsed) throw consumed()
  const length = Number(raw.headers.get('content-length') ?? Number.NaN)
  if (!cached && !(length <= WHOLE_BODY && !raw.headers.has('transfer-encoding'))) return raw.body ?? NO_BYTES
  try {
    return new Uint8Array(await (cached ? req : raw).arrayBuffer())
  } catch {
    throw truncated()
  }
}

/** Answers one POST to the tunnel. */
export async function tunnelPost(server: Server, c: Context, extraHeaders: Record<string, string>): Promise<Response> {
  const { env, executionCtx, caller, request } = outerContextOf(c, 'http')
  let body: OutgoingBody
  let status = 200
  let outer: OuterBody | undefined
  try {
    outer = new OuterBody(await readOuterBody(c))
    const signal = (): AbortSignal => c.req.raw.signal
    const turn: Turn = () => turnOf(c.env)
    body = await answerPost(server, { body: outer, env, executionCtx, caller, request, signal, turn })
  } catch (cause) {
    const error = server.refused(cause, caller)
    body = encodeAlert(error.code)
    status = alertStatus(error)
  }
  // A proxy gives the connection to its next client, so it must not be left in the middle of this request.
  if (outer?.complete === false) {
    const unread = outer
    if (body instanceof Uint8Array) await unread.drain()
    else body = endingAfter(body, () => unread.drain())
  }
  const isLast = (server.closing || outer?.complete === false) && c.env?.incoming?.httpVersionMajor !== 2
  const headers = { ...HEADERS, ...extraHeaders, ...(isLast && { connection: 'close' }) }
  return new Response(body as BodyInit, { status, headers })
}
