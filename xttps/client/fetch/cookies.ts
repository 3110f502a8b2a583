import { XttpsError } from '../../../crypto-core/error.ts'
import { unlessAborted } from '../../../xssl/runtime/abort.ts'
import { amend, asError } from '../../../xssl/runtime/errors.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import { HEADER_VALUE, headerOf, withoutHeaders } from '../../protocol/wire/heads.ts'
import { innerOrigin } from '../../transport/target.ts'
import type { IncomingResponse, OutgoingRequest, Send } from '../call.ts'
import type { CookieJar } from '../options.ts'

async function guarded<T>(operation: () => T | Promise<T>, timeout: number): Promise<T> {
  try {
    return await within(timeout, 'The cookie jar', Promise.resolve(operation()))
  } catch (cause) {
    throw asError(cause, 'STORE_UNAVAILABLE', 'The cookie jar failed')
  }
}

/** The jar is given the URL that routes see, so a `Secure` cookie comes back on every carrier. */
export function withCookies(send: Send, jar: CookieJar, timeout: number): Send {
  return async (request: OutgoingRequest): Promise<IncomingResponse> => {
    const ask = <T>(operation: () => T | Promise<T>): Promise<T> =>
      unlessAborted(guarded(operation, timeout), request.signal)
    const url = innerOrigin(request.target) + request.target.path
    const stored = await ask(() => jar.getCookieString(url))
    const cookie = [headerOf(request.headers, 'cookie'), stored].filter(Boolean).join('; ')
    if (!HEADER_VALUE.test(cookie)) {
      throw new XttpsError('INVALID_ARGUMENT', 'The jar holds a cookie with characters that HTTP does not allow.')
    }
    const headers = cookie ? [...withoutHeaders(request.headers, ['cookie']), 'cookie', cookie] : request.headers
    const incoming = await send({ ...request, headers })
    const received = incoming.head.headers
    for (let index = 0; index < received.length; index += 2) {
      if (received[index] !== 'set-cookie') continue
      await ask(() => jar.setCookie(received[index + 1] as string, url, { ignoreError: true })).catch((error) => {
        incoming.inbox.cancel()
        throw error === request.signal?.reason ? error : amend(error, { mayHaveExecuted: true })
      })
    }
    return incoming
  }
}
