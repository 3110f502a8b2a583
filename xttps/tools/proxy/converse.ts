// The exchanges that need a channel: a WebSocket, and an upload that waits for 100 Continue.
import type { IncomingMessage, ServerResponse } from 'node:http'
import { XttpsError } from '../../../crypto-core/error.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { amend, asError } from '../../../xssl/runtime/errors.ts'
import { endToEnd, pairsOf, WEBSOCKET } from '../../node/headers.ts'
import type { Channel } from '../../transport/channel/channel.ts'
import { bytesOf, HTTP_PATH, pour, splice } from '../gateway/conduit.ts'
import { parseAnswer, type Question } from '../gateway/dialogue.ts'
import { passOn } from './reply.ts'
import { openConduit, type Route } from './route.ts'

export interface Conversation {
  channel: Channel
  question: Question
  response: ServerResponse
  signal: AbortSignal
  onAnswer(status: number): void
}

/** The upstream hears nothing yet, so after a failure here the request may go another way. */
export function openConversation(route: Route, { rawHeaders }: IncomingMessage): Promise<Channel> {
  const headers = endToEnd(pairsOf(rawHeaders)).filter(([name]) => name !== 'content-length')
  return openConduit(route, HTTP_PATH, headers, '`xttps serve --upstream http://…`')
}

async function talk(route: Route, { channel, question, response, signal, onAnswer }: Conversation): Promise<void> {
  const { req: request } = response
  await channel.send(JSON.stringify(question))
  // A caller may tire of waiting, and send its body unasked.
  if (question.wants === 'continue') pour(request, channel).catch(ignore)
  let answer = parseAnswer(await channel.receive())
  if (answer.status === 100 && question.wants === 'continue') {
    response.writeContinue()
    answer = parseAnswer(await channel.receive())
  }
  onAnswer(answer.status)
  if (answer.status >= 200) return passOn(route, { ...answer, body: bytesOf(channel) }, response, signal)
  if (answer.status !== 101 || question.wants !== 'websocket') {
    throw new XttpsError('PROTOCOL_VIOLATION', `The server answered ${answer.status} out of turn.`)
  }
  response.writeHead(101, [...endToEnd(answer.headers), ...WEBSOCKET].flat()).end()
  const fault = await splice(channel, request.socket)
  if (fault) throw fault
}

export async function converse(route: Route, conversation: Conversation): Promise<void> {
  const { channel, signal } = conversation
  const close = (): void => void channel.close()
  // A WebSocket's last bytes are still on their way when its caller has gone.
  const onAnswer = (status: number): void => {
    if (status === 101) signal.removeEventListener('abort', close)
    conversation.onAnswer(status)
  }
  signal.addEventListener('abort', close)
  try {
    signal.throwIfAborted()
    await talk(route, { ...conversation, onAnswer })
  } catch (cause) {
    throw amend(asError(cause, 'CONNECTION_FAILED', 'The exchange broke off'), { mayHaveExecuted: true })
  } finally {
    close()
  }
}
