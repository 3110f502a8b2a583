// Sends each plain request on over XTTPS, and its response back untouched.
import type { IncomingMessage, ServerResponse } from 'node:http'
import { XttpsError } from '../../../crypto-core/error.ts'
import { steadyClock } from '../../../xssl/runtime/clock.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { getExchange } from '../../client/client-session.ts'
import { endToEnd, hasForeignCoding, pairsOf } from '../../node/headers.ts'
import { streamOf } from '../../node/streams.ts'
import { peek } from '../../platform/chunks.ts'
import { METHOD } from '../../protocol/wire/heads.ts'
import type { Channel } from '../../transport/channel/channel.ts'
import { verbatimUrl } from '../../transport/target.ts'
import type { ChannelRequest } from '../gateway/channel-heads.ts'
import { errorFields, requestFields } from '../gateway/events.ts'
import { pathUnder } from '../gateway/paths.ts'
import { needsTcp } from '../gateway/problem.ts'
import { fail, passOn, signalOf } from '../gateway/reply.ts'
import { objectionTo } from './browser-guard.ts'
import { exchangeOverChannel, openExchangeChannel } from './channel-exchange.ts'
import { announce, headersFor, type Route } from './route.ts'

export type Forward = (
  request: IncomingMessage,
  response: ServerResponse,
  wants?: ChannelRequest['wants'],
) => Promise<void>

/** A body up to this size is held, so that the client can send it again when the server has lost the session. */
const MAX_HELD_BYTES = 64 * 1024
/** How long uploads go the ordinary way after a channel could not be opened. */
const PAUSE = 60_000

/** What the caller asks for, unless HTTP mode cannot carry it. */
function readRequest(
  { prefix }: Route,
  { method = '', url = '', headers }: IncomingMessage,
): Omit<ChannelRequest, 'wants'> {
  const { 'transfer-encoding': coding, 'content-length': stated = '0' } = headers
  const length = coding ? null : Number(stated)
  if (!url.startsWith('/')) {
    throw new XttpsError('INVALID_ARGUMENT', "This is not a forward proxy. Put its address in place of the server's.")
  }
  if (hasForeignCoding(coding)) throw needsTcp('a transfer coding other than chunked')
  if (!METHOD.test(method)) throw needsTcp(`a ${method} request`)
  if (length !== 0 && (method === 'GET' || method === 'HEAD')) throw needsTcp(`a ${method} request with a body`)
  return { method, path: pathUnder(prefix, url), length }
}

async function bodyOf(request: IncomingMessage, length: number | null): Promise<BodyInit | undefined> {
  if (length === 0) return undefined
  // An early answer cancels the body, and must still reach the caller.
  const chunks = streamOf(request.iterator({ destroyOnReturn: false }))
  return length === null || length > MAX_HELD_BYTES ? chunks : ((await peek(chunks, MAX_HELD_BYTES)).start as BodyInit)
}

function statusFor({ code }: XttpsError): number {
  const statuses: Partial<Record<typeof code, number>> = {
    INVALID_ARGUMENT: 400,
    PEER_FORBIDDEN: 403,
    OVERLOADED: 503,
    TIMEOUT: 504,
  }
  return statuses[code] ?? 502
}

export function forwarder(route: Route): Forward {
  const { client, target, log } = route
  let pausedUntil = 0

  /** A WebSocket needs its channel. An upload can do without, as it must where the server is not `xttps serve`. */
  async function channelFor(request: IncomingMessage, wants: ChannelRequest['wants']): Promise<Channel | undefined> {
    if (wants === 'websocket') return openExchangeChannel(route, request)
    if (steadyClock() < pausedUntil) return undefined
    return openExchangeChannel(route, request).catch(() => {
      pausedUntil = steadyClock() + PAUSE
      return undefined
    })
  }

  async function exchange(...[request, response, wants]: Parameters<Forward>): Promise<void> {
    const began = performance.now()
    const signal = signalOf(response)
    const { method, path, length } = readRequest(route, request)
    const onAnswer = (status: number, session?: string): void => {
      const ms = Math.round(performance.now() - began)
      log('request', { session, ...requestFields(method, request.url ?? ''), status, ms })
    }
    if (wants === 'websocket' || (wants && length !== 0)) {
      const channel = await channelFor(request, wants)
      const head = { wants, method, path, length }
      if (channel) return exchangeOverChannel(route, { channel, head, response, signal, onAnswer })
    }
    if (wants) response.writeContinue()
    const headers = new Headers(endToEnd(pairsOf(request.rawHeaders)))
    const body = await bodyOf(request, length)
    const answer = await client.fetch(verbatimUrl(target.origin, path), {
      method,
      headers,
      body,
      signal,
      redirect: 'manual',
    })
    const { status, statusText } = answer
    const { session } = getExchange(answer)
    announce(session, log)
    onAnswer(status, session.id)
    const passed = headersFor(route, request, [...answer.headers])
    await passOn({ status, statusText, headers: passed, body: answer.body }, response, signal)
  }

  return async (request, response, wants) => {
    const fields = requestFields(request.method ?? '', request.url ?? '')
    const objection = objectionTo(request.headers, route.allowedHosts)
    if (objection) {
      log('refusal', { ...fields, ...errorFields(objection) })
      return fail(response, 403, objection)
    }
    try {
      await exchange(request, response, wants)
      // The rest of a refused upload is read and dropped, or the caller would never get to read the refusal.
      request.removeAllListeners('data').resume()
    } catch (cause) {
      const error = asError(cause, 'CONNECTION_FAILED', 'The exchange broke off')
      log(error.side ? 'refusal' : 'error', { ...fields, ...errorFields(error) })
      fail(response, statusFor(error), error)
    }
  }
}
