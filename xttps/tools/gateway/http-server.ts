import type { RequestListener, Server, ServerResponse } from 'node:http'
import { type Socket, Server as TcpServer } from 'node:net'
import { ignore } from '../../../xssl/runtime/async.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import type { Withdrawal } from '../../../xssl/terminal/withdrawal.ts'

function beforeEachRequest(server: Server, listener: RequestListener): void {
  server.prependListener('request', listener)
  // Without a listener of its own, Node hands such a request over like any other.
  if (server.listenerCount('checkContinue') > 0) server.prependListener('checkContinue', listener)
}

/** When a caller leaves, Node 20 tells only the response that is being sent, and not those pipelined behind it. */
export function closeQueuedResponses(server: Server): void {
  const queues = new WeakMap<Socket, Set<ServerResponse>>()
  function queueOf(socket: Socket): Set<ServerResponse> {
    const known = queues.get(socket)
    if (known) return known
    const queue = new Set<ServerResponse>()
    queues.set(socket, queue)
    socket.once('close', () => {
      for (const response of queue) response.destroy().emit('close')
    })
    return queue
  }
  beforeEachRequest(server, ({ socket }, response) => {
    if (response.socket) return
    const queue = queueOf(socket).add(response)
    for (const event of ['socket', 'close']) response.once(event, () => queue.delete(response))
  })
}

/** Gives a function that stops listening, and closes every connection once its response is out or the time is up. */
export function drainer(server: Server, withdrawal: Withdrawal): (timeout: number) => Promise<void> {
  let running = 0
  let onIdle: (() => void) | undefined
  beforeEachRequest(server, (_, response) => {
    running++
    // A balancer moves no connection that is open, so its caller is asked to make a new one.
    if (withdrawal.begun) response.shouldKeepAlive = false
    response.once('close', () => --running === 0 && onIdle?.())
  })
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
