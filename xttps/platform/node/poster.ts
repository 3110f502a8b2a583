import { Readable } from 'node:stream'
import type { ReadableStream as NodeReadableStream } from 'node:stream/web'
import type { Dispatcher } from 'undici'
import { CONTENT_TYPE, type OuterCall, type OuterEvents, type Poster } from '../../carriers/http/outer.ts'

const HEADERS = ['content-type', CONTENT_TYPE]
const PROXY_VARIABLES = ['HTTPS_PROXY', 'https_proxy', 'HTTP_PROXY', 'http_proxy']

class Dispatch implements Dispatcher.DispatchHandler, OuterCall {
  readonly #events: OuterEvents
  #controller: Dispatcher.DispatchController | undefined
  #aborted = false

  constructor(events: OuterEvents) {
    this.#events = events
  }

  onRequestStart(controller: Dispatcher.DispatchController): void {
    this.#controller = controller
    if (this.#aborted) this.abort()
    else this.#events.sending()
  }

  onResponseStart(_: unknown, status: number, headers: Record<string, string | string[] | undefined>): void {
    if (status >= 200) this.#events.response(status, headers['content-type']?.toString())
  }

  onResponseData(_: unknown, chunk: Buffer): void {
    this.#events.data(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length))
  }

  onResponseEnd(): void {
    this.#events.end()
  }

  onResponseError(_: unknown, error: Error): void {
    queueMicrotask(() => this.#events.error(error))
  }

  pause(): void {
    this.#controller?.pause()
  }

  resume(): void {
    this.#controller?.resume()
  }

  abort(): void {
    this.#aborted = true
    this.#controller?.abort(new Error('aborted'))
  }
}

/** The HTTP carrier's client on Node: undici's lowest layer, which costs a fraction of `fetch`. */
export async function createPoster(): Promise<Poster> {
  const { Agent, EnvHttpProxyAgent } = await import('undici')
  // A stream may be silent for long. The session's own pings and limits watch over it.
  const options = { bodyTimeout: 0 }
  const agent = PROXY_VARIABLES.some((name) => process.env[name]) ? new EnvHttpProxyAgent(options) : new Agent(options)
  return {
    post(url, body, events) {
      const dispatch = new Dispatch(events)
      const sent = body instanceof Uint8Array ? body : Readable.fromWeb(body as NodeReadableStream)
      agent.dispatch({ origin: url.origin, path: url.pathname, method: 'POST', headers: HEADERS, body: sent }, dispatch)
      return dispatch
    },
    close: () => void agent.destroy().catch(() => undefined),
  }
}
