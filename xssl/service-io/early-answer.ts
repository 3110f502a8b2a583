import type { Socket } from 'node:net'

type Written = (error?: Error | null) => void

const heldFailures = new WeakMap<Socket, Error>()

/** The failure of a write that `readingToTheEnd` keeps back. */
export function heldFailureOf(socket: Socket): Error | undefined {
  return heldFailures.get(socket)
}

/**
 * A service that refuses an upload says why and closes, so the next write fails. Node would drop the socket at that,
 * with the answer unread. Here a write's failure waits until everything has been read.
 */
export function readingToTheEnd(socket: Socket): Socket {
  const { _write: write, _writev: writev } = socket
  const held =
    (written: Written): Written =>
    (error) => {
      if (!error || !socket.readable) return written(error)
      heldFailures.set(socket, error)
      socket.once('end', () => written(error))
    }
  socket._write = (chunk, encoding, written) => write.call(socket, chunk, encoding, held(written))
  socket._writev = (chunks, written) => writev?.call(socket, chunks, held(written))
  return socket
}
