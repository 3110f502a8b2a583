// The upstream's response, which ends well only if nothing was lost in either direction.
import type { ClientRequest, IncomingMessage } from 'node:http'
import type { Socket } from 'node:net'
import { closingOf } from '../gateway/sockets.ts'

export interface UpstreamResponse {
  /** For its head, and for its socket after a 101. */
  message: IncomingMessage
  body: AsyncIterable<Uint8Array>
}

/** A body without a length ends with its connection, and Node takes a reset for that end. */
export function failOnReset(outgoing: ClientRequest, message: IncomingMessage, isTcp: boolean): void {
  const socket: Socket = message.socket
  const fail = (error: Error): void => void (message.complete || message.destroy(error))
  // A reset that meets unread bytes or a write is reported as an orderly end, but leaves the socket without a peer.
  // So does a harmless one after the end, which a service sends when it closes without having read the request's body.
  const checkEnd = (): void => {
    if (!socket.remoteAddress && closingOf(socket) !== 'ended') fail(new Error('The connection was reset.'))
  }
  // A Unix socket never has a peer's address, and reports its resets as errors.
  if (isTcp) socket.prependListener('end', checkEnd)
  outgoing.on('error', fail).on('close', () => socket.off('end', checkEnd))
}

/** A caller that has the whole of its answer stops sending, so the last part of the answer waits for `uploaded`. */
export async function responseAfter(message: IncomingMessage, uploaded?: Promise<void>): Promise<UpstreamResponse> {
  async function* body(): AsyncGenerator<Uint8Array> {
    for await (const chunk of message) {
      if (message.complete) await uploaded
      yield chunk
    }
    await uploaded
  }
  // Lets Node parse what came with the head.
  await Promise.resolve()
  if (message.complete && message.readableLength === 0) await uploaded
  return { message, body: body() }
}
