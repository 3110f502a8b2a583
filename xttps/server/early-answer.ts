// A route may answer while it still reads its request's body. The end of a response ends the upload, so it waits a little.
import { XttpsError } from '../../crypto-core/error.ts'
import { type Awaitable, deferred } from '../../xssl/runtime/async.ts'
import { every, FOREGROUND } from '../../xssl/runtime/timers.ts'
import { type Chunks, pulled } from '../platform/chunks.ts'
import type { Inbox } from '../transport/body/inbox.ts'
import { NO_BYTES } from '../transport/body/outbox.ts'

const STEP = 50
/** Milliseconds without a new read: while the route is busy with the last chunk, and while it waits for the client. */
export const MAX_PAUSE = { forRoute: 100, forClient: 1000 }

/**
 * A Node listener that holds an upload back after its answer may be busy, or may have left it, as a multipart parser
 * leaves a file that nobody reads. Only a 202 says that the work goes on.
 */
export function allowedPauseAfter(status: number): number | undefined {
  if (status === 202) return Infinity
  return status < 300 ? 1000 : undefined
}

/** For the server's log. The caller has been told of a success, and may not notice. */
export function uploadCut(status: number, cause: unknown): XttpsError {
  const message = `An upload was cut after its caller had been answered with ${status}. Read a body before you answer.`
  return new XttpsError('TRUNCATED', message, { cause })
}

/**
 * If a route is reading the body, waits until it is over, its reader or its sender stalls, or `timeout` has passed.
 * An accepted body of a stated length is sure to end, so it may take longer while it moves.
 */
export function whileBeingRead(inbox: Inbox, timeout: number): Awaitable<void> {
  if (!inbox.open || inbox.reads === 0) return
  const { promise, resolve } = deferred()
  let [reads, stalled, waited] = [inbox.reads, 0, 0]
  const check = (): void => {
    stalled = inbox.reads === reads ? stalled + STEP : 0
    reads = inbox.reads
    waited += STEP
    const isOwed = inbox.allowedPause !== undefined && inbox.hasLength
    const maxPause = inbox.reading && !isOwed ? MAX_PAUSE.forClient : (inbox.allowedPause ?? MAX_PAUSE.forRoute)
    if (stalled >= maxPause || (isOwed ? stalled : waited) >= timeout) resolve()
  }
  inbox.whenSettled(() => resolve())
  return promise.finally(every(STEP, check, FOREGROUND))
}

/** The same stream, whose end comes only after `last`. */
export function endingAfter(body: Chunks, last: () => unknown): Chunks {
  const reader = body.getReader()
  const next = async (): Promise<Uint8Array | undefined> => {
    const { done, value } = await reader.read()
    if (done) await last()
    return done ? undefined : value || NO_BYTES
  }
  return pulled(next, (reason) => reader.cancel(reason))
}
