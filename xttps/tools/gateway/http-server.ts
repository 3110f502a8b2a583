import type { RequestListener, Server, ServerOptions } from 'node:http'
import { Server as TcpServer } from 'node:net'
import { ignore } from '../../../xssl/runtime/async.ts'
import { within } from '../../../xssl/runtime/timers.ts'

/** Node's own five minutes for a whole request would cut long uploads off. */
export const HTTP_LIMITS: ServerOptions = { requestTimeout: 6 * 3_600_000, headersTimeout: 60_000 }

/** Gives a function that stops listening, and closes every connection once its response is out or the time is up. */
export function drainer(server: Server): (timeout: number) => Promise<void> {
  let running = 0
  let onIdle: (() => void) | undefined
  const count: RequestListener = (_, response) => {
    running++
    if (onIdle) response.shouldKeepAlive = false
    response.once('close', () => --running === 0 && onIdle?.())
  }
  server.prependListener('request', count)
  // Without a listener of its own, Node hands such a request over like any other.
  if (server.listenerCount('checkContinue') > 0) server.prependListener('checkContinue', count)
  return async (timeout) => {
    // The HTTP server's own `close` drops connections whose response has ended and is still on its way out.
    TcpServer.prototype.close.call(server)
    const idle = new Promise<void>((resolve) => {
      onIdle = resolve
    })
    if (running > 0) await within(timeout, 'Stopping', idle).catch(ignore)
    server.closeAllConnections()
  }
}
