import { toHex } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import type { OutgoingBody } from '../../platform/bodies.ts'
import { requireKey } from '../../protocol/handshake/challenge.ts'
import { receiveFinish } from '../../protocol/handshake/server.ts'
import { SMALL_MESSAGE } from '../../protocol/limits.ts'
import { findExtension } from '../../protocol/wire/extensions.ts'
import { decodeHsf } from '../../protocol/wire/handshake.ts'
import { MessageType, typeOf, unexpected } from '../../protocol/wire/message.ts'
import { decodePending, encodePending } from '../../stores/stored-state.ts'
import { type Accepted, answerHpw, answerHsf, answerHsk } from '../handshakes.ts'
import type { Server } from '../server.ts'
import { answerEarly, earlyExchange } from './early.ts'
import { answerExchange, type OuterRequest, unknownSession } from './exchange.ts'

/** The largest outer body that is read at once. Longer ones, and those of unknown length, are streamed. */
export const WHOLE_BODY = 320 * 1024

export function alertStatus({ code }: XttpsError): 400 | 503 {
  return code === 'OVERLOADED' || code === 'STORE_UNAVAILABLE' || code === 'INTERNAL' ? 503 : 400
}

async function keepPending(server: Server, { hsr, pending }: Accepted): Promise<Uint8Array> {
  const { handshakeTimeout: lifetime, pendingHandshakes: limit } = server.settings.limits
  await server.withStore((store) =>
    store.putPending(toHex(pending.connectionId), encodePending(pending), { lifetime, limit }),
  )
  return hsr
}

async function finishHandshake(server: Server, message: Uint8Array, outer: OuterRequest): Promise<OutgoingBody> {
  const hsf = decodeHsf(message)
  const id = toHex(hsf.connectionId)
  const early = await earlyExchange(outer.body, hsf)
  const stored = await server.withStore((store) => store.getPending(id))
  if (!stored) {
    const keyId = findExtension(hsf.extensions, 'keyId')
    if (keyId) requireKey(server.settings.store.challengeKeys, keyId)
    throw unknownSession()
  }
  const pending = decodePending(stored)
  const finish = receiveFinish(pending, hsf)
  // Taken only now that HSF has authenticated, and by one caller alone: a copy of it can make no second session.
  if (!(await server.withStore((store) => store.takePending(id)))) throw unknownSession()
  const { verdict, session } = await answerHsf(server, finish, pending, outer)
  return early && session ? answerEarly(server, verdict, early, outer) : verdict
}

/** Answers one POST to the tunnel. What it throws goes back as an alert. */
export async function answerPost(server: Server, outer: OuterRequest): Promise<OutgoingBody> {
  const limit = server.settings.limits.chainBytes + SMALL_MESSAGE
  const message = outer.body.take(limit) ?? (await outer.body.next(limit))
  const type = typeOf(message)
  if (type === MessageType.EXCHANGE) return answerExchange(server, message, outer)
  // A copy, since the body's next message takes this one's memory.
  if (type === MessageType.HSF) return finishHandshake(server, new Uint8Array(message), outer)
  await outer.body.end()
  if (message.length > SMALL_MESSAGE)
    throw new XttpsError('LIMIT_EXCEEDED', `HPW and HSK may have ${SMALL_MESSAGE} bytes.`)
  if (type !== MessageType.HPW && type !== MessageType.HSK) throw unexpected(type)
  const answer = await (type === MessageType.HPW ? answerHpw(server, message) : answerHsk(server, message))
  return answer instanceof Uint8Array ? answer : keepPending(server, answer)
}
