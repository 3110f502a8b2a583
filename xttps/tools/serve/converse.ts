// The exchanges that `proxy` brings on a channel: a WebSocket, and an upload that waits for 100 Continue.

import { Readable } from 'node:stream'
import type { Context } from 'hono'
import { utf8 } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import { requireTunnel } from '../../hono/peer.ts'
import { isWebSocket, type Pairs, WEBSOCKET } from '../../node/headers.ts'
import type { Call } from '../../server/access-control.ts'
import { forbidden } from '../../server/passed-rules.ts'
import type { Channel } from '../../transport/channel/channel.ts'
import { bytesOf, sendStream, sendWhole, splice } from '../gateway/channel-bytes.ts'
import { type ChannelRequest, type ChannelResponse, parseChannelRequest } from '../gateway/channel-heads.ts'
import { errorFields, type Log, requestFields } from '../gateway/events.ts'
import { pathUnder } from '../gateway/paths.ts'
import { PROBLEM_HEADERS } from '../gateway/problem.ts'
import { acceptGatewayChannel, callerFields } from './app.ts'
import { brokeOff, failureOf, inboundOf, requestHeaders, responseHead } from './heads.ts'
import type { Upstream, UpstreamRequest } from './upstream.ts'

const QUESTION_TIMEOUT = 10_000

function tell(channel: Channel, answer: ChannelResponse): void {
  void channel.send(JSON.stringify(answer))
}

/** Bytes past the stated length would be a second request, with identity headers of the client's making. */
async function* ofLength(body: AsyncIterable<Uint8Array>, length: number): AsyncGenerator<Uint8Array> {
  let missing = length
  for await (const chunk of body) {
    missing -= chunk.length
    if (missing < 0) break
    yield chunk
  }
  if (missing !== 0) throw new XttpsError('INVALID_ARGUMENT', 'The body does not have its stated length.')
}

function requestFor(c: Context, upstream: Upstream, channel: Channel, question: ChannelRequest): UpstreamRequest {
  const { wants, method, path, length } = question
  const controller = new AbortController()
  void channel.closed.then(() => controller.abort())
  const common = { method, path: pathUnder(upstream.prefix, path), signal: controller.signal }
  if (wants === 'websocket') {
    return { ...common, headers: requestHeaders(inboundOf(c), upstream, WEBSOCKET), body: undefined, upgrade: true }
  }
  const framing: Pairs = [length === null ? ['transfer-encoding', 'chunked'] : ['content-length', String(length)]]
  return {
    ...common,
    headers: requestHeaders(inboundOf(c), upstream, [...framing, ['expect', '100-continue']]),
    body: length === null ? bytesOf(channel) : ofLength(bytesOf(channel), length),
    onContinue: () => tell(channel, { status: 100, statusText: 'Continue', headers: [] }),
  }
}

async function answer(c: Context, upstream: Upstream, channel: Channel, log: Log): Promise<void> {
  const question = parseChannelRequest(await within(QUESTION_TIMEOUT, 'Naming the request', channel.receive()))
  const fields = { ...callerFields(c), ...requestFields(question.method, question.path) }
  const report = (error: XttpsError | undefined): void => error && log('error', { ...fields, ...errorFields(error) })
  const began = performance.now()
  const { server, exchange, outer } = requireTunnel(c)
  const request = { method: question.method, path: question.path, headers: exchange.headers }
  const call: Call = { via: 'tunnel', peer: exchange.peer, request, caller: outer.caller }
  const begin = (head: ChannelResponse): void => {
    log('request', { ...fields, status: head.status, ms: Math.round(performance.now() - began) })
    server.access.count(call, head.status)
    tell(channel, head)
  }
  const refuse = (error: XttpsError): Promise<void> => {
    const { status, text } = failureOf(error)
    begin({ status, statusText: '', headers: Object.entries(PROBLEM_HEADERS) })
    return sendWhole(channel, utf8(text))
  }
  if (!server.access.admitsRunning(call, exchange)) return refuse(forbidden())
  try {
    const sent = { ...requestFor(c, upstream, channel, question), onCut: report }
    const { message: response, body } = await upstream.send(sent)
    // Raw bytes go only where HTTP has ended for good. After h2c, say, they could be requests with forged headers.
    const upgraded = question.wants === 'websocket' && response.statusCode === 101 && isWebSocket(response.headers)
    begin(responseHead(inboundOf(c), upstream, response, upgraded))
    if (upgraded) return report(await splice(channel, response.socket))
    await sendStream(Readable.from(body, { objectMode: false }), channel).catch((cause) => {
      report(brokeOff(cause))
      void channel.close()
    })
  } catch (cause) {
    report(asError(cause))
    await refuse(asError(cause))
  }
}

/** Opening the channel runs nothing, so the client may repeat that. It closes the channel once it has read the answer. */
export function converse(c: Context, upstream: Upstream, log: Log): Response {
  return acceptGatewayChannel(c, (channel) =>
    answer(c, upstream, channel, log).catch((cause) => {
      log('refusal', { ...callerFields(c), ...errorFields(asError(cause)) })
      return channel.close()
    }),
  )
}
