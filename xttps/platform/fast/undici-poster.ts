import { Readable } from 'node:stream'
import type { ReadableStream as NodeReadableStream } from 'node:stream/web'
import type { Dispatcher } from 'undici'
import { plainView } from '../../../crypto-core/bytes.ts'
import { readingToTheEnd } from '../../../xssl/service-io/early-answer.ts'
import { proxyFor } from '../../../xssl/service-io/proxy.ts'
import type { Platform } from '../platform.ts'
import { OUTER_HEADERS, type OuterCall, type OuterEvents, type Poster } from '../poster.ts'

const HEADERS = Object.entries(OUTER_HEADERS).flat()

/** The handler that gets raw headers: the newer interface parses them all, and only one is needed. */
class Dispatch implements Dispatcher.DispatchHandler, OuterCall {
  readonly #events: OuterEvents
  #abort: ((reason: Error) => void) | undefined
  #resume: (() => void) | undefined
  #aborted = false
  #paused = false

  constructor(events: OuterEvents) {
    this.#events = events
  }

  onConnect(abort: (reason: Error) => void): void {
    this.#abort = abort
    if (this.#aborted) this.abort()
    else this.#events.sending()
  }

  onHeaders(status: number, headers: Buffer[], resume: () => void): boolean {
    this.#resume = resume
    if (status >= 200) this.#events.response(status, contentTypeOf(headers))
    return true
  }

  onData(chunk: Buffer): boolean {
    this.#events.data(plainView(chunk))
    return !this.#paused
  }

  onComplete(): void {
    this.#events.end()
  }

  onError(error: Error): void {
    // Undici may fail a request from within `dispatch` or `abort`, whose callers expect no event yet.
    queueMicrotask(() => this.#events.error(error))
  }

  pause(): void {
    this.#paused = true
  }

  resume(): void {
    if (!this.#paused) return
    this.#paused = false
    this.#resume?.()
  }

  abort(): void {
    this.#aborted = true
    this.#abort?.(new Error('aborted'))
  }
}

function contentTypeOf(headers: Buffer[]): string | undefined {
  for (let index = 0; index < headers.length; index += 2) {
    const name = headers[index] as Buffer
    if (name.length === 12 && name.toString('latin1').toLowerCase() === 'content-type')
      return headers[index + 1]?.toString('latin1')
  }
  return undefined
}

function isDirect(url: URL): boolean {
  try {
    return !proxyFor(url)
  } catch {
    // The proxy setting is invalid. The plain poster will report that.
    return false
  }
}

/** Undici's lowest layer, for direct connections. Rejects where undici does not load, as in a bundle without `require`. */
export async function undiciPoster(createTwin: Platform['createPoster']): Promise<Poster> {
  const { Agent, buildConnector } = await import('undici')
  // A route may be silent for long. The session's own pings and limits watch over it.
  const options = { headersTimeout: 0, bodyTimeout: 0 }
  const dial = buildConnector({})
  const connect: typeof dial = (to, done) =>
    dial(to, (...result) => (result[0] ? done(...result) : done(null, readingToTheEnd(result[1]))))
  // A relay's poster outlives sessions, and must follow a change in DNS too.
  const agent = new Agent({ ...options, connect, clientTtl: 300_000 })
  const twin = await createTwin()
  /** Reading the environment is slow, and a session posts to one URL. */
  let direct: URL | undefined
  return {
    post(url, body, events) {
      if (url !== direct && !isDirect(url)) return twin.post(url, body, events)
      direct = url
      const dispatch = new Dispatch(events)
      const sent = body instanceof Uint8Array ? body : Readable.fromWeb(body as NodeReadableStream)
      agent.dispatch({ origin: url.origin, path: url.pathname, method: 'POST', headers: HEADERS, body: sent }, dispatch)
      return dispatch
    },
    close() {
      twin.close()
      agent.destroy().catch(() => undefined)
    },
  }
}
