// Early requests leave together with HSF, which saves a new session a round trip.
import { ignore } from '../../xssl/runtime/async.ts'
import { EARLY_BYTES } from '../protocol/limits.ts'
import { FRAME_HEADER } from '../protocol/wire/frames.ts'
import { requestHeadSize } from '../protocol/wire/heads.ts'
import type { IncomingResponse, OutgoingRequest } from './call.ts'
import type { LiveSession } from './live-session.ts'

/** More than a record's header, its tag and a key update take. */
const RECORD_RESERVE = 64

export type EarlyRequests = ReadonlyMap<OutgoingRequest, Promise<IncomingResponse>>

/** Infinity for a body that is not in memory. */
function sizeOf({ method, target, headers, body }: OutgoingRequest): number {
  if (body && !(body instanceof Uint8Array)) return Infinity
  const head = requestHeadSize({ end: false, channel: false, timestamp: 0, method, path: target.path, headers })
  return FRAME_HEADER + head + FRAME_HEADER + 1 + (body?.length ?? 0)
}

/** Seals as many of the waiting requests as fit in one record. Nothing is sent yet. */
export function sealEarlyRequests(session: LiveSession, waiting: Iterable<OutgoingRequest>): EarlyRequests {
  const sealed = new Map<OutgoingRequest, Promise<IncomingResponse>>()
  let room = Math.min(EARLY_BYTES, session.keys.packet - RECORD_RESERVE)
  for (const request of waiting) {
    if (sealed.size === session.maxEarlyRequests) break
    const size = sizeOf(request)
    if (size > room) continue
    room -= size
    const response = session.sealEarly(request)
    // If the handshake fails, the caller gets the handshake's error, and nobody awaits this response.
    response.catch(ignore)
    sealed.set(request, response)
  }
  return sealed
}
