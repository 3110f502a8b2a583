// `xttps serve --upstream tcp://…`: each channel becomes one connection to the upstream.
import { once } from 'node:events'
import { connect, type Socket } from 'node:net'
import type { Context } from 'hono'
import { XttpsError } from '../../../crypto-core/error.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import { readingToTheEnd } from '../../../xssl/service-io/early-answer.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import { requireTunnel } from '../../hono/peer.ts'
import { splice, TCP_PATH } from '../gateway/channel-bytes.ts'
import { errorFields, type Log } from '../gateway/events.ts'
import { problemResponse, problemText } from '../gateway/problem.ts'
import { acceptGatewayChannel, callerFields } from './app.ts'
import type { ServeFlags } from './flags.ts'
import { failureOf } from './heads.ts'

export class TcpUpstream {
  readonly url: URL
  readonly name: string
  readonly #timeout: number
  readonly #log: Log

  constructor({ upstream, upstreamTimeout, preserveHost, outerHeader }: ServeFlags, log: Log) {
    const url = URL.canParse(upstream) ? new URL(upstream) : undefined
    if (!url || !Number(url.port) || url.href.replace(/\/$/, '') !== `tcp://${url.host}`) {
      throw usageError('A tcp:// upstream is a host and a port, and no more, as in tcp://127.0.0.1:5432.')
    }
    if (preserveHost || outerHeader) {
      const flag = preserveHost ? '--preserve-host' : '--outer-header'
      throw usageError(`${flag} needs an HTTP upstream: a tcp:// one gets no headers.`)
    }
    this.url = url
    this.name = url.href
    this.#timeout = upstreamTimeout
    this.#log = log
  }

  readonly forward = async (c: Context): Promise<Response> => {
    const { channel, path } = requireTunnel(c).exchange.head
    if (!channel || path !== TCP_PATH) {
      const error = new XttpsError('UNSUPPORTED', 'This server carries raw TCP. Use `xttps proxy --tcp`.')
      return problemResponse({ status: 400, text: problemText(400, error) })
    }
    const fields = callerFields(c)
    const report = (error?: XttpsError): void => error && this.#log('error', { ...fields, ...errorFields(error) })
    try {
      const socket = await this.#connect(c.req.raw.signal)
      // The upstream knows a connection by this port alone, so the log is what ties it to a peer.
      this.#log('connection', { ...fields, port: socket.localPort })
      return acceptGatewayChannel(c, async (opened) => report(await splice(opened, socket)))
    } catch (cause) {
      const error = asError(cause, 'CONNECTION_FAILED', `Cannot connect to ${this.url.href}`)
      report(error)
      return problemResponse(failureOf(error))
    }
  }

  /** The address comes from the option alone: nothing that the client sent is looked at. */
  async #connect(signal: AbortSignal): Promise<Socket> {
    const host = this.url.hostname.replace(/^\[|\]$/g, '')
    const socket = readingToTheEnd(connect({ host, port: Number(this.url.port), allowHalfOpen: true })).on(
      'error',
      ignore,
    )
    try {
      await within(this.#timeout, `Connecting to ${this.url.href}`, once(socket, 'connect'), signal)
      return socket
    } catch (error) {
      socket.destroy()
      throw error
    }
  }
}
