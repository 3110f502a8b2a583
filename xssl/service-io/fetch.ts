import { onAbort } from '../runtime/abort.ts'
import { ignore } from '../runtime/async.ts'
import type { ServiceAnswer, ServiceRequest } from './types.ts'

export async function sendByFetch(send: typeof fetch, request: ServiceRequest): Promise<ServiceAnswer> {
  const { url, accept, body, type = 'text/plain', signal } = request
  const response = await send(url, {
    method: body ? 'POST' : 'GET',
    headers: body ? { accept, 'content-type': type } : { accept },
    redirect: 'manual',
    signal,
    ...(body && { body }),
    // Older Workers throw on these members, and only browsers have a cache and cookies to keep out.
    ...('isSecureContext' in globalThis && { cache: 'no-store', credentials: 'omit' }),
  })
  const reader = response.body?.getReader()
  // An in-process `fetch`, such as a Hono app's, ends a stream only when its reader cancels.
  onAbort(signal, () => void reader?.cancel().catch(ignore))
  const redirected = response.redirected || response.type === 'opaqueredirect'
  return { status: redirected ? 302 : response.status, body: chunksOf(reader) }
}

export async function* chunksOf(
  reader: ReadableStreamDefaultReader<Uint8Array> | undefined,
): AsyncGenerator<Uint8Array> {
  while (reader) {
    const { done, value } = await reader.read()
    if (done) return
    yield value
  }
}
