import type { Bytes } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { printable } from '../../json/text.ts'
import { monotonicClock } from '../../runtime/clock.ts'
import { readAtMost, type Transfer, transfer } from '../../service-io/transfer.ts'
import type { ServiceAnswer } from '../../service-io/types.ts'
import { MAX_LIST_BYTES, MAX_STATUS_RESPONSE_BYTES, MIN_DOWNLOAD_RATE, STREAM_SILENCE } from '../limits.ts'

export interface Transport {
  readonly fetch?: typeof fetch | undefined
  /** The longest silence in a request. */
  readonly timeout: number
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
    const timeLeft = (received: number): number => (received > 0 ? STREAM_SILENCE : this.#transport.timeout)
    return transfer({ ...this.#route(url), accept: 'text/event-stream', signal, timeLeft }, async (answer) => {
      for await (const chunk of bodyOf(url, answer)) onChunk(chunk)
    })
  }

  #download(url: string, body: Bytes | undefined, maxBytes: number, signal?: AbortSignal): Promise<Bytes> {
    const { timeout } = this.#transport
    const deadline = monotonicClock() + timeout
    // Each byte extends the deadline, so a long list can arrive slowly while a trickle cannot hold up a handshake.
    const timeLeft = (received: number): number =>
      Math.min(timeout, deadline + received / MIN_DOWNLOAD_RATE - monotonicClock())
    return transfer({ ...this.#route(url), body, accept: 'application/json', signal, timeLeft }, async (answer) => {
      const bytes = await readAtMost(this.#counted(bodyOf(url, answer)), maxBytes)
      if (!bytes) throw new XttpsError('LIMIT_EXCEEDED', `${url} sent more than ${maxBytes} bytes.`)
      return bytes
    })
  }

  #route(url: string): Pick<Transfer, 'url' | 'fetch' | 'failure'> {
    return { url, fetch: this.#transport.fetch, failure: (what, cause) => unavailable(url, what, cause) }
  }

  async *#counted(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      this.downloaded += chunk.length
      yield chunk
    }
  }
}

async function* bodyOf(url: string, { status, body }: ServiceAnswer): AsyncGenerator<Uint8Array> {
  if (status === 204 || status === 304) return
  if (status >= 300 && status < 400) throw unavailable(url, 'answered with a redirect, which is refused')
  if (status !== 200) throw unavailable(url, `answered with status ${status}`)
  yield* body
}

function unavailable(url: string, what: string, cause?: unknown): XttpsError {
  return new XttpsError('SERVICE_UNAVAILABLE', printable(`${url} ${what}.`), { cause })
}
