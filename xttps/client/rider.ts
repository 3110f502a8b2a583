import { ignore } from '../../xssl/runtime/async.ts'
import { EARLY_BYTES } from '../protocol/limits.ts'
import { FRAME_HEADER } from '../protocol/wire/frames.ts'
import { requestHeadSize } from '../protocol/wire/heads.ts'
import type { IncomingResponse, OutgoingRequest } from './call.ts'
import type { LiveSession } from './live-session.ts'

/** More than a record's header, its tag and a key update take. */
const RECORD_RESERVE = 64

/** A request that waits for a handshake, and leaves with its HSF if it can. */
export class Rider {
  readonly request: OutgoingRequest
  /** Set once it has been started in the handshake's session, and unset if that handshake fails. */
  response: Promise<IncomingResponse> | undefined
  /** Whether it left with a handshake that failed without proving that it did not run. */
  mayHaveRun = false

  constructor(request: OutgoingRequest) {
    this.request = request
  }
}

/** Infinity for a body that is not in memory. */
function sizeOf({ method, target, headers, body }: OutgoingRequest): number {
  if (body && !(body instanceof Uint8Array)) return Infinity
  const head = requestHeadSize({ end: false, channel: false, timestamp: 0, method, path: target.path, headers })
  return FRAME_HEADER + head + FRAME_HEADER + 1 + (body?.length ?? 0)
}

/** Starts as many of the requests as fit in one record, and gives those. */
export function board(session: LiveSession, waiting: Iterable<Rider>): Rider[] {
  const aboard: Rider[] = []
  let room = Math.min(EARLY_BYTES, session.keys.packet - RECORD_RESERVE)
  for (const rider of waiting) {
    if (aboard.length === session.seats) break
    const size = sizeOf(rider.request)
    if (size > room) continue
    room -= size
    rider.response = session.sendEarly(rider.request)
    // The rider hears of a failed handshake from the handshake.
    rider.response.catch(ignore)
    aboard.push(rider)
  }
  return aboard
}
