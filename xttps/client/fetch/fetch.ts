import { platform } from '#platform'
import { XttpsError } from '../../../crypto-core/error.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { amend } from '../../../xssl/runtime/errors.ts'
import { allowsBody } from '../../platform/web-objects.ts'
import { headerOf } from '../../protocol/wire/heads.ts'
import { Inbox } from '../../transport/body/inbox.ts'
import { type Fetch, type IncomingResponse, isStream, type Send } from '../call.ts'
import { traceResponse } from '../client-session.ts'
import type { ClientSettings } from '../options.ts'
import { decodeBody } from './decode.ts'
import { checkIntegrity } from './integrity.ts'
import { redirectOf } from './redirect.ts'
import { readRequest } from './request.ts'

/** Gives `send` the signature and the behaviour of `fetch`. `sendBare` leaves the cookie jar out. */
export function createFetch(send: Send, sendBare: Send, { decompress, limits }: ClientSettings): Fetch {
  return async (input, init) => {
    const reading = readRequest(input, init, decompress)
    let request = reading instanceof Promise ? await reading : reading
    const sendOne = request.credentials === 'omit' ? sendBare : send
    let incoming: IncomingResponse | undefined
    try {
      incoming = await sendOne(request)
      let followed = 0
      for (let next = redirectOf(request, incoming.head, 0); next; next = redirectOf(next, incoming.head, ++followed)) {
        incoming.inbox.cancel()
        request = next
        incoming = await sendOne(request)
      }
      const { head, inbox } = incoming
      const encoding = decompress && !head.end && headerOf(head.headers, 'content-encoding')
      let body = encoding ? decodeBody(inbox, encoding, limits.decompressedBytes) : inbox
      if (request.integrity) {
        const stream = body instanceof Inbox ? body.stream() : body
        body = await checkIntegrity(stream, request.integrity, limits.decompressedBytes)
      }
      const hasBody = allowsBody(request.method, head.status)
      if (!hasBody) void body.cancel()
      const response = platform.createResponse({
        head,
        body: hasBody ? body : undefined,
        url: request.target.href,
        redirected: followed > 0,
      })
      return traceResponse(response, incoming)
    } catch (error) {
      // As `fetch` does, an abort tells the producer of a body that never left.
      const { body, signal } = request
      if (signal?.aborted && isStream(body) && !body.locked) body.cancel(signal.reason).catch(ignore)
      if (!incoming) throw error
      incoming.inbox.cancel()
      // A route has answered, so the call has run, even if the request that followed its redirect did not.
      const understated = error instanceof XttpsError && !error.mayHaveExecuted && error !== request.signal?.reason
      throw understated ? amend(error, { mayHaveExecuted: true }) : error
    }
  }
}
