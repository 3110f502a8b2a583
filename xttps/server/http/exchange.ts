import { toHex } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import type { OutgoingBody } from '../../platform/bodies.ts'
import { requestDigest, requestSecret } from '../../protocol/handshake/key-schedule.ts'
import { RecordReader } from '../../protocol/records/record-reader.ts'
import { decodeExchange, EXCHANGE_STREAM } from '../../protocol/wire/exchange.ts'
import { oversized, violation } from '../../protocol/wire/frames.ts'
import { type RequestHead, requestHeadSize } from '../../protocol/wire/heads.ts'
import { decodeSession, type SessionState } from '../../stores/stored-state.ts'
import { dispatch, type OuterContext } from '../dispatch.ts'
import { Exchange } from '../exchange.ts'
import type { Server } from '../server.ts'
import { closed, type ServerSession } from '../server-session.ts'
import type { OuterBody } from './outer-body.ts'
import { Reply, type Turn } from './reply.ts'
import { Upload } from './upload.ts'

/** One POST to the tunnel. */
export interface OuterRequest extends OuterContext {
  body: OuterBody
  turn?: Turn
  signal(): AbortSignal
}

export function unknownSession(): XttpsError {
  return new XttpsError('SESSION_LOST', 'A client named a session or handshake that the store does not hold.')
}

async function loadState(server: Server, id: string): Promise<SessionState> {
  const stored = await server.withStore((store) => store.getSession(id))
  if (!stored) throw unknownSession()
  return decodeSession(stored)
}

function checkTimestamp(server: Server, { timestamp }: RequestHead): void {
  const distance = Math.abs(Date.now() - timestamp)
  if (distance <= server.settings.limits.timestampTolerance) return
  throw new XttpsError(
    'REQUEST_STALE',
    `The request is ${distance} ms from the server's clock: it was held up for longer than limits.timestampTolerance, or a clock jumped.`,
  )
}

/** Answers an exchange. It throws only before the request's number is marked, where no reply can be authenticated. */
export async function answerExchange(server: Server, message: Uint8Array, outer: OuterRequest): Promise<OutgoingBody> {
  const opening = decodeExchange(message)
  const id = toHex(opening.connectionId)
  const cached = server.table.get(id)
  // A connection's secret also derives HTTP keys, but only the store has a replay window.
  if (cached && cached.carrier !== 'http') throw unknownSession()
  const state = cached?.state ?? (await loadState(server, id))
  const { keys } = state
  const record = outer.body.take(keys.packet) ?? (await outer.body.next(keys.packet))
  const reader = new RecordReader(keys, requestSecret(keys, opening))
  const [first, ...rest] = reader.open(record)

  const admission = await server.withStore((store) => store.admit(id, opening.number))
  if (admission === 'replayed') throw new XttpsError('REPLAYED', 'A request was sent a second time.')
  if (admission === 'unknown') {
    // Requests that it admitted earlier go on, unless the next sweep finds that the session was terminated.
    const held = server.table.get(id)
    if (held?.exchanges.size === 0) held.end(closed('the store no longer holds it'))
    throw unknownSession()
  }

  const reply = new Reply(server, {
    keys,
    opening,
    firstRecordDigest: requestDigest(record),
    outerSignal: outer.signal,
    turn: outer.turn,
  })
  let session: ServerSession | undefined
  try {
    if (first?.kind === 'ping' || first?.kind === 'close') {
      if (rest.some(({ kind }) => kind !== 'keyUpdate') || (await outer.body.hasMore())) {
        throw violation(`a ${first.kind} must be alone in its exchange`)
      }
    }
    if (first?.kind === 'close') {
      await server.withStore((store) => store.deleteSession(id))
      server.table.get(id)?.end(closed('its client is done'))
      reply.close(closed('its client is done'))
      return reply.body
    }
    const found = server.table.get(id) ?? (await server.adopt(id, state))
    found.markUsed()
    found.data = admission
    const asked = server.objection(found)
    const objection = (asked instanceof Promise ? await asked : asked) ?? found.ended
    if (objection) throw objection
    session = found

    if (first?.kind === 'ping') reply.pong(first.id, session)
    else if (first?.kind === 'request' && first.stream === EXCHANGE_STREAM && !first.head.channel) {
      const refusal = oversized(requestHeadSize(first.head), server.settings.limits.head)
      if (refusal) throw refusal
      checkTimestamp(server, first.head)
      const upload = new Upload(outer.body, reader, keys.packet, first.head.end, reply)
      upload.begin(rest)
      run(server, new Exchange(session, opening.number, first.head, upload.inbox, reply), reply, upload, outer)
    } else throw violation('an exchange must open with a request, a ping or a close')
  } catch (cause) {
    const error = server.refused(cause, outer.caller)
    // Each request refreshes the stored session, so a refused peer could otherwise keep it there past its lifetime.
    if (error.side === 'peer' && Date.now() > state.validUntil) {
      await server.withStore((store) => store.deleteSession(id)).catch(ignore)
    }
    const sessionStands = error.code === 'OVERLOADED' || (session !== undefined && error.code !== 'REQUEST_STALE')
    if (sessionStands) reply.reset(error, false)
    else reply.close(error)
  }
  return reply.body
}

function run(server: Server, exchange: Exchange, reply: Reply, upload: Upload, outer: OuterRequest): void {
  reply.attach(exchange)
  if (upload.inbox.open) {
    upload.pump().catch((cause) => {
      if (upload.inbox.open) reply.refuse(server.refused(cause, outer.caller))
    })
  }
  dispatch(server, exchange, outer)
}
