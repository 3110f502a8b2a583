import type { Duplex } from 'node:stream'
import { ignore } from '../../xssl/runtime/async.ts'
import { monotonicClock } from '../../xssl/runtime/clock.ts'
import { within } from '../../xssl/runtime/timers.ts'
import type { Server } from '../server/server.ts'
import type { Port } from '../server/server-session.ts'

/** The least time that closing gives the last bytes to leave. */
export const FLUSH_TIME = 250

/** The sockets that one listener has given to an endpoint. */
export class SocketPort implements Port {
  closing = false
  readonly #server: Server
  readonly #stopListening: () => void
  readonly #sockets = new Set<Duplex>()

  constructor(server: Server, stopListening: () => void = ignore) {
    this.#server = server
    this.#stopListening = stopListening
    server.ports.add(this)
  }

  add(socket: Duplex): void {
    this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)))
  }

  /** `linger` is how long peers get to close their side once their sessions have ended: by default, the time that is left. */
  async close(timeout: number, linger?: number): Promise<void> {
    const deadline = monotonicClock() + timeout
    this.closing = true
    this.#stopListening()
    await this.#server.drain(timeout, this)
    const closed = [...this.#sockets].map((socket) => new Promise((resolve) => socket.once('close', resolve)))
    const patience = linger ?? Math.max(FLUSH_TIME, deadline - monotonicClock())
    await within(patience, 'Closing', Promise.all(closed)).catch(ignore)
    for (const socket of this.#sockets) socket.destroy()
    this.#server.ports.delete(this)
  }
}
