import type { Socket } from 'node:net'
import { systemCode } from '../../../xssl/files/read.ts'
import { reset } from '../../../xssl/http/reset.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import { heldFailureOf } from '../../../xssl/service-io/early-answer.ts'

/**
 * How a socket that emits `end` was closed, where that can be told. Node reports a reset that meets unread bytes as an
 * orderly end. Linux tells the next write: ECONNRESET, or EPIPE if the peer had ended its side before the reset.
 */
export function closingOf(socket: Socket): 'reset' | 'ended' | undefined {
  if (process.platform !== 'linux' || 'encrypted' in socket || socket.writableEnded) return undefined
  let failure: unknown = heldFailureOf(socket)
  // Past the stream, which would destroy itself. A write that fails does so within this call.
  if (!failure && socket.writableLength === 0) socket._write('', 'latin1', (error) => (failure = error))
  const code = failure && systemCode(failure)
  return code === 'ECONNRESET' ? 'reset' : code === 'EPIPE' ? 'ended' : undefined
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
