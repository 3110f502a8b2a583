// A route may answer while it still reads its request's body. The end of a response ends the upload, so it waits a little.
import { type Awaitable, deferred } from '../../xssl/runtime/async.ts'
import { every, FOREGROUND } from '../../xssl/runtime/timers.ts'
import { type Chunks, pulled } from '../platform/chunks.ts'
import type { Inbox } from '../transport/body/inbox.ts'
import { NO_BYTES } from '../transport/body/outbox.ts'

const STEP = 50
/** Steps without a new read: while the route is busy with the last chunk, and while it waits for the client. */
const MAX_IDLE_STEPS = { forRoute: 2, forClient: 20 }

/** If a route is reading the body, waits until it is over, its reader or its sender stalls, or `timeout` has passed. */
export function whileBeingRead(inbox: Inbox, timeout: number): Awaitable<void> {
  if (!inbox.open || inbox.reads === 0) return
  const { promise, resolve } = deferred()
  let [reads, stalled, waited] = [inbox.reads, 0, 0]
  const check = (): void => {
    const isBusy = inbox.isWanted && !inbox.reading
    stalled = inbox.reads === reads && !isBusy ? stalled + 1 : 0
    reads = inbox.reads
    waited += STEP
    if (waited >= timeout || stalled >= (inbox.reading ? MAX_IDLE_STEPS.forClient : MAX_IDLE_STEPS.forRoute)) resolve()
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
