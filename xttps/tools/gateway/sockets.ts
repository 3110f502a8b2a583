import type { Socket } from 'node:net'
import { ignore } from '../../../xssl/runtime/async.ts'
import { within } from '../../../xssl/runtime/timers.ts'

/** Closes a connection so that its peer cannot take what it got for the whole. */
export function reset(socket: Socket): void {
  // Node resets no TLS socket, and none that it is already shutting down.
  if ('encrypted' in socket || socket.writableEnded) socket.destroy()
  else socket.resetAndDestroy()
}

/** The raw connections that the proxy carries, so that stopping can wait for them. */
export class OpenSockets {
  readonly #sockets = new Set<Socket>()

  add(socket: Socket): void {
    this.#sockets.add(socket.on('error', ignore).once('close', () => this.#sockets.delete(socket)))
  }

  async drain(timeout: number): Promise<void> {
    const closing = [...this.#sockets].map((socket) => new Promise((resolve) => socket.once('close', resolve)))
    await within(timeout, 'Stopping', Promise.all(closing)).catch(ignore)
    for (const socket of this.#sockets) reset(socket)
  }
}
