// The plain HTTP client. It is Node's own, because `fetch` decodes bodies and adds headers.

import http, { type ClientRequest } from 'node:http'
import https from 'node:https'
import { isIP, type Socket } from 'node:net'
import { XttpsError } from '../../../crypto-core/error.ts'
import { systemCode } from '../../../xssl/files/read.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { later } from '../../../xssl/runtime/timers.ts'
import { readingToTheEnd } from '../../../xssl/service-io/early-answer.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import { ALL_HEADERS, type Pairs } from '../../node/headers.ts'
import { readOuterHeaderNames } from '../../server/outer-headers.ts'
import { withScheme } from '../endpoint.ts'
import { prefixOf } from '../gateway/paths.ts'
import type { ServeFlags } from './flags.ts'
import { Upload } from './upload.ts'
import { failOnReset, responseAfter, type UpstreamResponse } from './upstream-response.ts'

export interface UpstreamRequest {
  method: string
  path: string
  headers: Pairs
  body: AsyncIterable<Uint8Array> | undefined
  signal: AbortSignal
  /** A 101 is an answer too, and its socket is then the caller's. */
  upgrade?: boolean
  /** Runs once, when the upstream asks for the body, or has had time to refuse it. */
  onContinue?: () => void
  /** Runs if the body is cut after a 2xx has passed to the caller. */
  onCut?: (error: XttpsError) => void
}

const SAFE_METHODS = ['GET', 'HEAD', 'OPTIONS']
/** Shorter than most servers keep an idle connection, so that few requests meet one that is closing. */
const KEEP_ALIVE = 1500
const MAX_HEAD_BYTES = 32 * 1024
/** As long as curl waits, since many servers never send 100 Continue. */
const CONTINUE_TIMEOUT = 1000
/** What fits in a socket's address on Linux, and on macOS and the BSDs. Node would cut a longer path short. */
const MAX_SOCKET_PATH = process.platform === 'linux' ? 107 : 103

/** The file of `unix:PATH` or `unix:///PATH`. It need not exist yet, since the service may start later. */
function socketPathOf(address: string): string | undefined {
  const [, given] = /^unix:(?:\/\/)?(.*)$/is.exec(address.trim()) ?? []
  if (given === undefined) return undefined
  if (given !== '' && Buffer.byteLength(given) <= MAX_SOCKET_PATH) return given
  throw usageError(`A unix: upstream is a path of 1 to ${MAX_SOCKET_PATH} bytes, as in unix:/run/app.sock.`)
}

function awaitContinue(outgoing: ClientRequest, onContinue: () => void): void {
  const stop = (): void => {
    cancel()
    outgoing.off('continue', proceed)
  }
  const proceed = (): void => {
    stop()
    onContinue()
  }
  const cancel = later(CONTINUE_TIMEOUT, proceed)
  outgoing.on('continue', proceed).on('response', stop).on('error', stop)
}

export class Upstream {
  readonly url: URL
  /** For the log. */
  readonly name: string
  readonly prefix: string
  readonly preserveHost: boolean
  readonly outerHeaders: readonly string[]
  readonly #socketPath: string | undefined
  readonly #timeout: number
  readonly #maxHead: number
  readonly #protocol: typeof http | typeof https
  readonly #agent: http.Agent

  constructor({ upstream, upstreamTimeout, preserveHost = false, outerHeader, maxHead = MAX_HEAD_BYTES }: ServeFlags) {
    this.#socketPath = socketPathOf(upstream)
    const address = this.#socketPath ? 'http://localhost' : withScheme(upstream)
    const url = URL.canParse(address) ? new URL(address) : undefined
    if (url?.protocol !== 'http:' && url?.protocol !== 'https:') {
      throw usageError(
        '--upstream must be an http://, https:// or tcp:// URL, as in http://127.0.0.1:8000, or unix:PATH.',
      )
    }
    this.url = url
    this.name = this.#socketPath ? `unix:${this.#socketPath}` : url.href
    this.prefix = prefixOf(url)
    this.preserveHost = preserveHost
    this.outerHeaders = readOuterHeaderNames(outerHeader)
    this.#timeout = upstreamTimeout
    this.#maxHead = maxHead
    this.#protocol = url.protocol === 'https:' ? https : http
    this.#agent = new this.#protocol.Agent({ keepAlive: true, timeout: KEEP_ALIVE })
    const connect = this.#agent.createConnection.bind(this.#agent)
    this.#agent.createConnection = (options) =>
      readingToTheEnd(connect(options) as Socket)
        // Node 20 writes a head with `Expect` in the default encoding, where UTF-8 would spoil bytes above 127.
        .setDefaultEncoding('latin1')
        // Node stops listening once a response is whole, although a write may still fail.
        .on('error', ignore)
  }

  /** Resolves with the response's head. Only a safe request is sent again, and only after meeting a stale connection. */
  send(request: UpstreamRequest): Promise<UpstreamResponse> {
    const service = this.#socketPath ? this.name : this.url.origin
    return new Promise((resolve, reject) => {
      const outgoing = this.#open(request)
      outgoing.maxHeadersCount = ALL_HEADERS
      const upload = request.body && new Upload(outgoing, request.body)
      let bodyWanted = !request.onContinue
      let settled = false
      const fail = (cause: unknown): void => {
        if (settled) return
        settled = true
        const stale = outgoing.reusedSocket && systemCode(cause) === 'ECONNRESET'
        if (stale && !request.body && SAFE_METHODS.includes(request.method)) resolve(this.send(request))
        else reject(asError(cause, 'CONNECTION_FAILED', `The request to ${service} failed`))
      }
      const late = `${service} was silent for ${this.#timeout / 1000} s. Raise --upstream-timeout.`
      outgoing
        .setTimeout(this.#timeout, () => outgoing.destroy(new XttpsError('TIMEOUT', late)))
        .on('error', fail)
        .on('close', () => fail('it closed the connection without a response'))
        .on('response', (response) => {
          settled = true
          // An event stream may be silent for long, and a slow reader stalls any other.
          outgoing.setTimeout(0)
          const accepted = (response.on('error', ignore).statusCode ?? 0) < 300
          // A service that refuses an upload closes with bytes unread. That is a reset, which must not hide the refusal.
          if (accepted || !upload) failOnReset(outgoing, response, this.#socketPath === undefined)
          const hasLength = request.headers.some(([name]) => name === 'content-length')
          const goesOn = accepted && bodyWanted
          const uploaded = goesOn ? upload?.outlast(response, this.#timeout, hasLength, request.onCut) : undefined
          uploaded?.catch(ignore)
          // The rest of any other upload is unwanted.
          if (upload && !uploaded) response.on('close', () => outgoing.writableEnded || outgoing.destroy())
          resolve(responseAfter(response, uploaded))
        })
      if (request.upgrade) {
        outgoing.on('upgrade', (response, socket, rest) => {
          settled = true
          socket.on('error', ignore).unshift(rest)
          resolve(responseAfter(response))
        })
      }
      if (request.onContinue) {
        awaitContinue(outgoing, () => {
          bodyWanted = true
          request.onContinue?.()
        })
      }
      if (!upload) outgoing.end()
    })
  }

  close(): void {
    this.#agent.destroy()
  }

  /** The host comes from the option alone, and the path only ever fills the request line. */
  #open({ method, path, headers, signal }: UpstreamRequest): ClientRequest {
    const hostname = this.url.hostname.replace(/^\[|\]$/g, '')
    try {
      return this.#protocol.request({
        hostname,
        port: this.url.port,
        socketPath: this.#socketPath,
        servername: isIP(hostname) ? '' : hostname,
        method,
        path,
        // As a list, since an object would move names that are numbers to the front.
        headers: headers.flat(),
        signal,
        agent: this.#agent,
        timeout: this.#timeout,
        maxHeaderSize: this.#maxHead,
      })
    } catch (cause) {
      throw new XttpsError('INVALID_ARGUMENT', 'A header holds a character that HTTP/1.1 cannot carry.', { cause })
    }
  }
}
