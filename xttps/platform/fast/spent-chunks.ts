import type { Socket } from 'node:net'
import type { Bytes } from '../../../crypto-core/bytes.ts'
import { release } from '../../../crypto-core/release.ts'

/** More than the largest message takes. Frames that end no message must not pile up here. */
const MAX_HELD = 16

/**
 * Gives a function to call after each message, which frees the socket's chunks before the one that ended it. `ws` must
 * be listening already: it parses each chunk as it comes, and then has no more use for those.
 */
export function spentChunks(socket: Pick<Socket, 'on'>): () => void {
  const parsed: Bytes[] = []
  socket.on('data', (chunk: Bytes) => {
    if (parsed.push(chunk) > MAX_HELD) parsed.shift()
  })
  return () => {
    for (const chunk of parsed.splice(0)) release(chunk)
  }
}
