import { io } from '#service-io'
import type { Bytes } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { printable } from '../../json/text.ts'
import { wallClock } from '../../runtime/clock.ts'
import { sendByFetch } from '../../service-io/fetch.ts'
import type { ServiceRequest } from '../../service-io/types.ts'
import { MAX_LIST_BYTES, MAX_STATUS_RESPONSE_BYTES, MIN_DOWNLOAD_RATE, STREAM_SILENCE } from '../limits.ts'

export interface Transport {
  readonly fetch?: typeof fetch | undefined
  /** The longest silence in a request. */
  readonly timeout: number
}

interface Exchange extends Omit<ServiceRequest, 'signal'> {
  readonly signal: AbortSignal | undefined
  /** How much longer the service may stay silent, after this many bytes. */
  patience(received: number): number
  onChunk(chunk: Uint8Array, received: number): void
}

const listenersBySignal = /* @__PURE__ */ new WeakMap<AbortSignal, Set<() => void>>()

/** All the endpoints of a process ask under one feed's signal, and Node warns of a leak at its eleventh listener. */
function listenersOf(signal: AbortSignal): Set<() => void> {
  const known = listenersBySignal.get(signal)
  if (known) return known
  const listeners = new Set<() => void>()
  listenersBySignal.set(signal, listeners)
  signal.addEventListener('abort', () => {
    for (const listener of listeners) listener()
  })
  return listeners
}

/** The routes of one revocation service, with limits on size and time. Nothing that it returns is verified. */
export class ServiceClient {
  /** Bytes of lists and responses so far. */
  downloaded = 0
  readonly #base: string
  readonly #transport: Transport

  constructor(url: string, transport: Transport) {
    this.#base = url.replace(/(?<!\/)\/+$/, '')
    this.#transport = transport
  }

  /** A list or a delta. It is empty where the service has nothing after `since`. */
  list(issuer: string, since: number | undefined, signal?: AbortSignal): Promise<Bytes> {
    const url = `${this.#base}/crl/${issuer}${since === undefined ? '' : `?since=${since}`}`
    return this.#download(url, undefined, MAX_LIST_BYTES, signal)
  }

  status(request: Bytes, signal?: AbortSignal): Promise<Bytes> {
    return this.#download(`${this.#base}/ocsp`, request, MAX_STATUS_RESPONSE_BYTES, signal)
  }

  /** Settles when the stream ends, breaks or falls silent. */
  events(issuer: string, onChunk: (chunk: Uint8Array) => void, signal: AbortSignal): Promise<void> {
    const url = `${this.#base}/crl/${issuer}/events`
    const patience = (received: number): number => (received > 0 ? STREAM_SILENCE : this.#transport.timeout)
    return this.#exchange({ url, accept: 'text/event-stream', signal, patience, onChunk })
  }

  async #download(url: string, body: Bytes | undefined, maxBytes: number, signal?: AbortSignal): Promise<Bytes> {
    const { timeout } = this.#transport
    const started = wallClock()
    // One growing buffer, because a hostile service chooses how many chunks there are.
    let buffer = new Uint8Array(0)
    let length = 0
    await this.#exchange({
      url,
      body,
      accept: 'application/json',
      signal,
      // Bytes earn time, so a long list arrives over a slow link while a trickle does not hold a handshake.
      patience: (received) => Math.min(timeout, started + timeout + received / MIN_DOWNLOAD_RATE - wallClock()),
      onChunk: (chunk, received) => {
        this.downloaded += chunk.length
        if (received > maxBytes) throw new XttpsError('LIMIT_EXCEEDED', `${url} sent more than ${maxBytes} bytes.`)
        if (received > buffer.length) {
          const larger = new Uint8Array(Math.min(maxBytes, 2 * received))
          larger.set(buffer)
          buffer = larger
        }
        buffer.set(chunk, length)
        length = received
      },
    })
    return buffer.subarray(0, length)
  }

  async #exchange({ signal, patience, onChunk, ...request }: Exchange): Promise<void> {
    const { fetch } = this.#transport
    const connection = new AbortController()
    let interrupt: (error: XttpsError) => void = () => undefined
    // Raced with the transfer, because a caller's `fetch` may ignore its signal.
    const interrupted = new Promise<never>((_, reject) => {
      interrupt = reject
    })
    const onAbort = (): void => interrupt(unavailable(request.url, 'was no longer needed'))
    const onSilence = (): void => interrupt(unavailable(request.url, 'did not answer in time'))
    let cancelTimer = io.later(patience(0), onSilence)

    async function transfer(): Promise<void> {
      const outgoing = { ...request, signal: connection.signal }
      const { status, body } = await (fetch ? sendByFetch(fetch, outgoing) : io.send(outgoing))
      if (status === 204 || status === 304) return
      if (status >= 300 && status < 400) throw unavailable(request.url, 'answered with a redirect, which is refused')
      if (status !== 200) throw unavailable(request.url, `answered with status ${status}`)
      let received = 0
      for await (const chunk of body) {
        if (connection.signal.aborted) return
        received += chunk.length
        onChunk(chunk, received)
        cancelTimer()
        cancelTimer = io.later(patience(received), onSilence)
      }
    }

    const listeners = signal && listenersOf(signal).add(onAbort)
    try {
      if (signal?.aborted) onAbort()
      await Promise.race([interrupted, signal?.aborted || transfer()])
    } catch (error) {
      if (error instanceof XttpsError) throw error
      throw unavailable(request.url, `could not be reached (${error instanceof Error ? error.message : error})`, error)
    } finally {
      cancelTimer()
      listeners?.delete(onAbort)
      connection.abort()
    }
  }
}

function unavailable(url: string, what: string, cause?: unknown): XttpsError {
  return new XttpsError('SERVICE_UNAVAILABLE', printable(`${url} ${what}.`), { cause })
}
