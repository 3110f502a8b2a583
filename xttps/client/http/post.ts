import { XttpsError } from '../../../crypto-core/error.ts'
import { amend, asError } from '../../../xssl/runtime/errors.ts'
import type { OutgoingBody } from '../../platform/bodies.ts'
import { CONTENT_TYPE, type OuterCall, type OuterEvents, type Poster } from '../../platform/poster.ts'
import { PROXY_FAILURES, ProxyFailure } from '../../platform/proxy-failure.ts'
import { MessageSplitter } from '../../protocol/wire/message.ts'

const XTTPS_STATUSES = [200, 400, 503]

const HINTS: Record<number, string> = {
  400: "The port may want https://, or a proxy may have replaced the server's answer with an error page (nginx's proxy_intercept_errors).",
  403: 'Check the `path` option on both sides, and any firewall on the way.',
  404: 'Check that xttps() is mounted on the root app, and the `path` option on both sides.',
  407: 'A forward proxy asks for credentials. Check the user and password in its URL.',
  413: "A proxy limits the size of request bodies: raise its limit (nginx's client_max_body_size).",
  502: 'A proxy could not reach the server.',
  503: 'A proxy has no instance to send to.',
  504: "A proxy gave up waiting for the server: for slow routes, raise its limit (nginx's proxy_read_timeout).",
}

export function isXttps(status: number, contentType: string | undefined): boolean {
  return XTTPS_STATUSES.includes(status) && contentType?.toLowerCase().startsWith(CONTENT_TYPE) === true
}

function notXttps(url: URL, status: number): XttpsError {
  // Browsers hide a redirect behind status 0.
  if (status === 0 || (status >= 300 && status < 400)) {
    const answer = status === 0 ? 'a redirect' : `a redirect (HTTP ${status})`
    return new XttpsError('REDIRECT_REFUSED', `${url.href} answered with ${answer}. Dial the final URL instead.`)
  }
  const hint = HINTS[status] ?? 'A proxy or another server answered in its place.'
  const cause = PROXY_FAILURES.includes(status) ? new ProxyFailure(`HTTP ${status}`) : undefined
  return new XttpsError('NOT_XTTPS', `${url.href} answered HTTP ${status}, which is not XTTPS. ${hint}`, { cause })
}

/** One POST, whose response body is read as XTTPS messages. Nothing that fails here is authenticated. */
export abstract class Post implements OuterEvents {
  readonly #url: URL
  readonly #limit: number
  readonly #splitter = new MessageSplitter()
  #sent = false
  #outerEnded = false
  protected call: OuterCall | undefined
  protected over = false

  constructor(url: URL, messageLimit: number) {
    this.#url = url
    this.#limit = messageLimit
  }

  /** The message is good only until this call returns. */
  protected abstract message(message: Uint8Array): void
  /** The outer body ended between two messages. */
  protected abstract bodyEnded(): void
  protected abstract failed(reason: unknown): void

  send(poster: Pick<Poster, 'post'>, body: OutgoingBody): void {
    if (!this.over) this.call = poster.post(this.#url, body, this)
  }

  /** In place of `send`: takes over a running POST that has carried this one's bytes. */
  adopt(call: OuterCall): void {
    this.call = call
    if (this.over) call.abort()
  }

  /** Whether any byte may have left this machine. */
  get sent(): boolean {
    return this.#sent
  }

  abort(reason: unknown): void {
    if (this.over) return
    this.over = true
    this.dropOuter()
    this.failed(reason)
  }

  /** Fails with an error that the server has not sealed. If the request has left, it may have run. */
  fail(error: XttpsError): void {
    this.abort(amend(error, { mayHaveExecuted: this.#sent }))
  }

  sending(): void {
    this.#sent = true
  }

  response(status: number, contentType: string | undefined): void {
    if (!isXttps(status, contentType)) this.fail(notXttps(this.#url, status))
  }

  data(chunk: Uint8Array): void {
    if (this.over) {
      if (chunk.length > 0) this.dropOuter()
      return
    }
    try {
      this.#splitter.pushBodyChunk(chunk)
      while (!this.over) {
        const message = this.#splitter.borrowNext(this.#limit)
        if (!message) break
        this.message(message)
      }
    } catch (error) {
      this.fail(asError(error))
    }
  }

  end(): void {
    this.#outerEnded = true
    if (!this.over && this.#splitter.buffered === 0) this.bodyEnded()
    if (!this.over) this.fail(new XttpsError('TRUNCATED', 'The response was cut short on the way.'))
  }

  error(cause: unknown): void {
    this.#outerEnded = true
    if (!this.over) this.fail(asError(cause, 'CONNECTION_FAILED', `The request to ${this.#url.origin} failed`))
  }

  protected dropOuter(): void {
    if (this.#outerEnded) return
    this.#outerEnded = true
    this.call?.abort()
  }
}
