import { io } from '#service-io'
import type { Bytes } from '../../crypto-core/bytes.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { printable } from '../json/text.ts'
import { sendByFetch } from './fetch.ts'

export interface Call {
  readonly url: string
  /** Makes it a POST. */
  readonly json?: string | undefined
  readonly maxBytes: number
  /** For the whole exchange. */
  readonly timeout: number
  readonly fetch?: typeof fetch | undefined
  readonly signal?: AbortSignal | undefined
}

/** One request that a caller awaits, bounded in size and time. It follows no redirect, and verifies nothing. */
export async function callService(call: Call): Promise<{ status: number; body: Bytes }> {
  const { url, json, maxBytes, timeout, fetch, signal } = call
  const connection = new AbortController()
  const abort = (): void => connection.abort()
  // The socket does not keep Node alive, and this timer does.
  const timer = setTimeout(abort, timeout)
  signal?.addEventListener('abort', abort)
  try {
    signal?.throwIfAborted()
    const type = 'application/json'
    const request = { url, accept: type, type, body: json, signal: connection.signal }
    const { status, body } = await (fetch ? sendByFetch(fetch, request) : io.send(request))
    const whole = new Uint8Array(maxBytes)
    let length = 0
    for await (const chunk of body) {
      if (length + chunk.length > maxBytes) {
        throw new XttpsError('LIMIT_EXCEEDED', `The answer from ${printable(url)} is longer than ${maxBytes} bytes.`)
      }
      whole.set(chunk, length)
      length += chunk.length
    }
    // A body that was cancelled ends as a whole one does.
    connection.signal.throwIfAborted()
    return { status, body: whole.subarray(0, length) }
  } catch (cause) {
    if (cause instanceof XttpsError) throw cause
    throw new XttpsError('SERVICE_UNAVAILABLE', `No answer from ${printable(url)}. Is the service running?`, { cause })
  } finally {
    clearTimeout(timer)
    signal?.removeEventListener('abort', abort)
    abort()
  }
}
