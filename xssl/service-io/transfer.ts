import { io } from '#service-io'
import type { Bytes } from '../../crypto-core/bytes.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { onAbort, unlessAborted } from '../runtime/abort.ts'
import { later } from '../runtime/timers.ts'
import { sendByFetch } from './fetch.ts'
import { tlsFailure } from './tls-failure.ts'
import type { ServiceAnswer, ServiceRequest } from './types.ts'

export interface Transfer extends Omit<ServiceRequest, 'signal'> {
  readonly fetch: typeof fetch | undefined
  readonly signal: AbortSignal | undefined
  /** How much longer the service may stay silent, after this many bytes. */
  timeLeft(received: number): number
  /** Makes the error for a failed transfer. `what` continues a sentence that starts with the URL. */
  failure(what: string, cause?: unknown): XttpsError
}

/** Sends one request and lets `read` take the answer, within a time limit. It does not keep the process alive. */
export async function transfer<T>(options: Transfer, read: (answer: ServiceAnswer) => Promise<T>): Promise<T> {
  const { fetch, signal, timeLeft, failure, ...request } = options
  const connection = new AbortController()
  const expire = (): void => connection.abort(failure('did not answer in time'))
  const unwatch = onAbort(signal, () => connection.abort(failure('was no longer needed', signal?.reason)))
  let cancelTimer = later(timeLeft(0), expire)

  async function* timed(body: ServiceAnswer['body']): AsyncGenerator<Uint8Array> {
    let received = 0
    for await (const chunk of body) {
      connection.signal.throwIfAborted()
      received += chunk.length
      cancelTimer()
      cancelTimer = later(timeLeft(received), expire)
      yield chunk
    }
  }

  try {
    connection.signal.throwIfAborted()
    const outgoing = { ...request, signal: connection.signal }
    const answer = fetch ? sendByFetch(fetch, outgoing) : io.send(outgoing)
    const reading = answer.then(({ status, body }) => read({ status, body: timed(body) }))
    // A caller's `fetch` may ignore its signal, and a cancelled body ends just as a whole one does.
    return await unlessAborted(reading, connection.signal)
  } catch (error) {
    if (error instanceof XttpsError) throw error
    const why = tlsFailure(error) ?? (error instanceof Error ? error.message : error)
    throw failure(`could not be reached (${why})`, error)
  } finally {
    cancelTimer()
    unwatch()
    connection.abort()
  }
}

/** Joins the chunks, or gives undefined as soon as they exceed `maxBytes`. */
export async function readAtMost(chunks: AsyncIterable<Uint8Array>, maxBytes: number): Promise<Bytes | undefined> {
  // One growing buffer, because the sender chooses how many chunks there are.
  let buffer = new Uint8Array(0)
  let length = 0
  for await (const chunk of chunks) {
    const needed = length + chunk.length
    if (needed > maxBytes) return undefined
    if (needed > buffer.length) {
      const larger = new Uint8Array(Math.min(maxBytes, 2 * needed))
      larger.set(buffer)
      buffer = larger
    }
    buffer.set(chunk, length)
    length = needed
  }
  return buffer.subarray(0, length)
}
