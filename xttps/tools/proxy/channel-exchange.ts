// The exchanges that need a channel: a WebSocket, and an upload that waits for 100 Continue.
import type { IncomingMessage, ServerResponse } from 'node:http'
import { XttpsError } from '../../../crypto-core/error.ts'
import { onAbort } from '../../../xssl/runtime/abort.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { amend, asError } from '../../../xssl/runtime/errors.ts'
import { endToEnd, pairsOf, WEBSOCKET } from '../../node/headers.ts'
import type { Channel } from '../../transport/channel/channel.ts'
import { bytesOf, HTTP_PATH, sendStream, splice } from '../gateway/channel-bytes.ts'
import { type ChannelRequest, parseChannelResponse } from '../gateway/channel-heads.ts'
import { passOn } from '../gateway/reply.ts'
import { headersFor, openGatewayChannel, type Route } from './route.ts'

export interface ChannelExchange {
  channel: Channel
  head: ChannelRequest
  response: ServerResponse
  signal: AbortSignal
  onAnswer(status: number): void
}

/** Nothing reaches the upstream yet, so if this fails the request may still be sent without a channel. */
export function openExchangeChannel(route: Route, { rawHeaders }: IncomingMessage): Promise<Channel> {
  const headers = endToEnd(pairsOf(rawHeaders)).filter(([name]) => name !== 'content-length')
  return openGatewayChannel(route, HTTP_PATH, headers, '`xttps serve --upstream http://…`')
}

async function relay(route: Route, { channel, head, response, signal, onAnswer }: ChannelExchange): Promise<void> {
  const { req: request } = response
  await channel.send(JSON.stringify(head))
  // A caller may tire of waiting, and send its body unasked.
  if (head.wants === 'continue') sendStream(request, channel).catch(ignore)
  let answer = parseChannelResponse(await channel.receive())
  if (answer.status === 100 && head.wants === 'continue') {
    response.writeContinue()
    answer = parseChannelResponse(await channel.receive())
  }
  onAnswer(answer.status)
  if (answer.status >= 200) {
    const headers = headersFor(route, request, answer.headers)
    return passOn({ ...answer, headers, body: bytesOf(channel) }, response, signal)
  }
  if (answer.status !== 101 || head.wants !== 'websocket') {
    throw new XttpsError('PROTOCOL_VIOLATION', `The server answered ${answer.status} out of turn.`)
  }
  response.writeHead(101, [...endToEnd(answer.headers), ...WEBSOCKET].flat()).end()
  const fault = await splice(channel, request.socket)
  if (fault) throw fault
}

export async function exchangeOverChannel(route: Route, exchange: ChannelExchange): Promise<void> {
  const { channel, signal } = exchange
  const close = (): void => void channel.close()
  const unwatch = onAbort(signal, close)
  // A WebSocket's last bytes are still on their way when its caller has gone.
  const onAnswer = (status: number): void => {
    if (status === 101) unwatch()
    exchange.onAnswer(status)
  }
  try {
    signal.throwIfAborted()
    await relay(route, { ...exchange, onAnswer })
  } catch (cause) {
    throw amend(asError(cause, 'CONNECTION_FAILED', 'The exchange broke off'), { mayHaveExecuted: true })
  } finally {
    close()
  }
}
