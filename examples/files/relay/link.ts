import type { ByteLink, Channel } from 'xttps'

/** Well under the limit on a channel's messages. */
const PIECE = 256 * 1024

/** A channel as a byte stream, on which a whole XTTPS session can run. */
export function linkOver(channel: Channel): ByteLink {
  return {
    readable: new ReadableStream({
      async pull(controller) {
        const message = await channel.receive()
        if (message instanceof Uint8Array) controller.enqueue(message)
        else controller.close()
      },
    }),
    writable: new WritableStream({
      async write(bytes) {
        for (let at = 0; at < bytes.length; at += PIECE) await channel.send(bytes.subarray(at, at + PIECE))
      },
      close: () => channel.close(),
      abort: () => channel.close(),
    }),
  }
}
