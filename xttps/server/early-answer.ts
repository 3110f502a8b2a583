// A route may answer while it still reads its request's body. The end of a response ends the upload, so it waits a little.
import { deferred } from '../../xssl/runtime/async.ts'
import { every, FOREGROUND } from '../../xssl/runtime/timers.ts'
import { type Chunks, pulled } from '../platform/chunks.ts'
import type { Inbox } from '../transport/body/inbox.ts'
import { NO_BYTES } from '../transport/body/outbox.ts'

const STEP = 50
/** Steps without a new read: while the route is busy with the last chunk, and while it waits for the client. */
const PATIENCE = { forRoute: 2, forClient: 20 }

/** Resolves when the body is over, when its reader or its sender stalls, or after `timeout` in all. */
export function whileBeingRead(inbox: Inbox, timeout: number): Promise<void> {
  const { promise, resolve } = deferred()
  let [reads, stalled, waited] = [inbox.reads, 0, 0]
  const check = (): void => {
    stalled = inbox.reads === reads ? stalled + 1 : 0
    reads = inbox.reads
    waited += STEP
    if (waited >= timeout || stalled >= (inbox.reading ? PATIENCE.forClient : PATIENCE.forRoute)) resolve()
  }
  inbox.whenSettled(() => resolve())
  return promise.finally(every(STEP, check, FOREGROUND))
}

export function isBeingRead(inbox: Inbox): boolean {
  return inbox.open && inbox.reads > 0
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
