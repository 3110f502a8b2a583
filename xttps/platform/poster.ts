// The plain HTTP requests that carry XTTPS, as a client makes them.

import { ignore } from '../../xssl/runtime/async.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import type { OutgoingBody } from './bodies.ts'

export const CONTENT_TYPE = 'application/octet-stream'

export interface OuterEvents {
  /** From here on, bytes may have left this machine. */
  sending(): void
  response(status: number, contentType: string | undefined): void
  data(chunk: Uint8Array): void
  end(): void
  error(cause: unknown): void
}

export interface OuterCall {
  pause(): void
  resume(): void
  abort(): void
}

/** Makes POST requests, and follows no redirect. Events never fire before `post` has returned. */
export interface Poster {
  post(url: URL, body: OutgoingBody, events: OuterEvents): OuterCall
  close(): void
}

export type OuterFetch = (url: string, init: RequestInit) => Promise<Response> | Response

function inBrowser(): boolean {
  return globalThis.navigator?.userAgent?.startsWith('Mozilla/') === true
}

/** API Gateway returns bytes only to a request that accepts them, and firewalls refuse one that names no agent. */
export const OUTER_HEADERS = { 'content-type': CONTENT_TYPE, accept: CONTENT_TYPE, 'user-agent': 'xttps' } as const

function outerHeaders(): Record<string, string> {
  // A browser names itself, and would ask the server's leave for another name.
  const { 'user-agent': _, ...others } = OUTER_HEADERS
  return inBrowser() ? others : { ...OUTER_HEADERS }
}

export function fetchPoster(fetcher: OuterFetch): Poster {
  return {
    close: ignore,
    post(url, body, events) {
      const controller = new AbortController()
      let reader: ReadableStreamDefaultReader<Uint8Array> | undefined
      let paused: Promise<void> | undefined
      let unpause = ignore
      const run = async (): Promise<void> => {
        // Browsers stream an upload only over HTTP/2, if at all, so there it is collected first.
        const whole = body instanceof Uint8Array || !inBrowser() ? body : new Response(body).blob()
        const init = {
          method: 'POST',
          headers: outerHeaders(),
          body: (await whole) as BodyInit,
          duplex: 'half',
          redirect: 'manual',
          signal: controller.signal,
        } as const
        // The caller has been told that nothing left, and a custom `fetch` may ignore its signal.
        if (controller.signal.aborted) return
        events.sending()
        const response = await fetcher(url.href, init)
        reader = response.body?.getReader()
        events.response(response.status, response.headers.get('content-type') ?? undefined)
        while (reader && !controller.signal.aborted) {
          const { done, value } = await reader.read()
          if (done) break
          events.data(value)
          await paused
        }
        if (controller.signal.aborted) await reader?.cancel()
        else events.end()
      }
      run().catch((cause) => {
        // A browser tells a page nothing of why a request to another origin failed.
        const isForeign = !reader && inBrowser() && url.origin !== globalThis.location?.origin
        const hint = isForeign ? " (if the server is up, list this page's origin in its `cors` option)" : ''
        events.error(asError(cause, 'CONNECTION_FAILED', `The request to ${url.origin} failed${hint}`))
      })
      return {
        pause() {
          paused ??= new Promise((resolve) => {
            unpause = resolve
          })
        },
        resume() {
          paused = undefined
          unpause()
        },
        abort() {
          controller.abort()
          reader?.cancel().catch(ignore)
          unpause()
        },
      }
    },
  }
}
