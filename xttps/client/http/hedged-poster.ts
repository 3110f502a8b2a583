import type { OuterCall, OuterEvents, Poster } from '../../platform/poster.ts'
import { PROXY_FAILURES } from '../../platform/proxy-failure.ts'
import { Hedge } from '../hedge.ts'
import { isXttps } from './post.ts'

/**
 * Hedges one POST of a handshake flight or a ping, and shows its sender a single answer. Every copy is the same bytes,
 * which the network could repeat as well: the store lets one of them take effect, and the others get an alert.
 */
export class HedgedPoster implements Pick<Poster, 'post'> {
  readonly #poster: Poster
  readonly #timeout: number
  #hedge: Hedge | undefined

  constructor(poster: Poster, timeout: number) {
    this.#poster = poster
    this.#timeout = timeout
  }

  post(url: URL, body: Uint8Array, events: OuterEvents): OuterCall {
    let answering: OuterCall | undefined
    let proxyStatus: number | undefined
    const hedge = new Hedge(this.#timeout, (copy) => {
      const call = this.#poster.post(url, body, {
        sending: () => events.sending(),
        response(status, contentType) {
          if (!hedge.isRunning(copy)) return
          const ours = isXttps(status, contentType)
          const byProxy = !ours && PROXY_FAILURES.includes(status)
          if (byProxy) proxyStatus = status
          if (ours && status === 200) hedge.won(copy)
          else if (!hedge.failed(copy, byProxy)) return
          answering = call
          // An alert may only mean that the failed instance used the message up. Then the proxy's failure is the cause.
          if (proxyStatus && status === 400) events.response(proxyStatus, undefined)
          else events.response(status, contentType)
        },
        data: (chunk) => answering === call && events.data(chunk),
        end: () => answering === call && events.end(),
        error: (cause) => hedge.isRunning(copy) && hedge.failed(copy, false) && events.error(cause),
      })
      return () => call.abort()
    })
    this.#hedge = hedge
    hedge.start()
    return { pause: () => answering?.pause(), resume: () => answering?.resume(), abort: () => hedge.cancel() }
  }

  /** From here on, silence is no failure: what is awaited is a route, which may be slow. */
  stop(): void {
    this.#hedge?.stop()
  }
}
