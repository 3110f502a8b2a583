import { XttpsError } from '../../../crypto-core/error.ts'
import { onAbort } from '../../../xssl/runtime/abort.ts'
import type { OutgoingBody } from '../../platform/bodies.ts'
import { CONTENT_TYPE, type Poster } from '../../platform/poster.ts'
import { Inbox } from '../../transport/body/inbox.ts'
import { PIECE } from '../../transport/body/outbox.ts'

export interface Forwarded {
  status: number
  /** Undefined where the answer is not XTTPS: a relay shows nobody the pages of the servers that it can reach. */
  body: ReadableStream<Uint8Array> | undefined
}

const XTTPS_STATUSES = [200, 400, 503]

/** Posts to the next hop, and takes its answer no faster than the caller reads it. */
export function forward(poster: Poster, url: URL, body: OutgoingBody, signal: AbortSignal): Promise<Forwarded> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted()
    const inbox: Inbox = new Inbox({
      consumed: () => void (inbox.buffered < PIECE && call.resume()),
      cancel: () => call.abort(),
    })
    const call = poster.post(url, body, {
      sending() {},
      response(status, contentType) {
        const isXttps = XTTPS_STATUSES.includes(status) && contentType?.toLowerCase().startsWith(CONTENT_TYPE)
        resolve({ status, body: isXttps ? inbox.stream() : undefined })
        if (!isXttps) inbox.cancel()
      },
      data(chunk) {
        inbox.push(chunk)
        if (inbox.buffered > 2 * PIECE) call.pause()
      },
      end: () => inbox.end(),
      error(cause) {
        inbox.fail(new XttpsError('CONNECTION_FAILED', `The relayed request to ${url.origin} failed.`, { cause }))
        reject(cause)
      },
    })
    onAbort(signal, () => inbox.cancel())
  })
}
