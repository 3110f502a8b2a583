// An exchange that comes in one POST with HSF. It is treated just as if it had come in the next.
import { concat, equalBytes } from '../../../crypto-core/bytes.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import type { OutgoingBody } from '../../platform/bodies.ts'
import { pulled } from '../../platform/chunks.ts'
import { SMALL_MESSAGE } from '../../protocol/limits.ts'
import { encodeAlert } from '../../protocol/wire/alert.ts'
import { decodeExchange } from '../../protocol/wire/exchange.ts'
import { violation } from '../../protocol/wire/frames.ts'
import type { Hsf } from '../../protocol/wire/handshake.ts'
import { MessageType, typeOf } from '../../protocol/wire/message.ts'
import { malformed } from '../../protocol/wire/reader.ts'
import type { Server } from '../server.ts'
import { answerExchange, type OuterRequest } from './exchange.ts'
import type { OuterBody } from './outer-body.ts'

/** The milliseconds for which a verdict waits to share one body with the reply. Other requests wait for that verdict. */
const REPLY_WAIT = 5

/** The Exchange message behind HSF, if there is one. */
export async function earlyExchange(body: OuterBody, hsf: Hsf): Promise<Uint8Array | undefined> {
  if (!(await body.hasMore())) return undefined
  const message = await body.next(SMALL_MESSAGE).catch(ignore)
  if (!message || typeOf(message) !== MessageType.EXCHANGE) throw malformed('it has trailing bytes')
  if (!equalBytes(decodeExchange(message).connectionId, hsf.connectionId)) {
    throw violation('the exchange behind HSF names another session')
  }
  return new Uint8Array(message)
}

/** The verdict, and then the reply or an alert. */
export async function answerEarly(
  server: Server,
  verdict: Uint8Array,
  exchange: Uint8Array,
  outer: OuterRequest,
): Promise<OutgoingBody> {
  const reply = answerExchange(server, exchange, outer).catch((cause) =>
    encodeAlert(server.refused(cause, outer.caller).code),
  )
  const quick = await within(REPLY_WAIT, 'A reply', reply).catch(ignore)
  return quick instanceof Uint8Array ? concat(verdict, quick) : streamed(verdict, reply)
}

function streamed(verdict: Uint8Array, reply: Promise<OutgoingBody>): ReadableStream<Uint8Array> {
  const ready = [verdict]
  const reader = reply.then((body) => (body instanceof Uint8Array ? void ready.push(body) : body.getReader()))
  const next = async (): Promise<Uint8Array | undefined> =>
    ready.shift() ?? (await (await reader)?.read())?.value ?? ready.shift()
  return pulled(next, () => void reader.then((open) => open?.cancel()).catch(ignore))
}
