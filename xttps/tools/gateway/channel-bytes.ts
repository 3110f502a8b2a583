// How `proxy` and `serve` carry over a channel what one request and one response cannot hold. Binary messages are the
// bytes of a connection or a body, and text messages stand between them. docs/guides/gateway.md has the format.

import { once } from 'node:events'
import { Socket } from 'node:net'
import type { Readable } from 'node:stream'
import { finished } from 'node:stream/promises'
import type { Bytes } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { release } from '../../../crypto-core/release.ts'
import { reset } from '../../../xssl/http/reset.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { noteGarbage } from '../../protocol/wire/fast/ballast.ts'
import type { Channel } from '../../transport/channel/channel.ts'
import { closingOf } from './sockets.ts'

export const TCP_PATH = '/.well-known/xttps-gateway/1/tcp'
export const HTTP_PATH = '/.well-known/xttps-gateway/1/http'

/** No more bytes follow in this direction. A channel that closes without it was broken off. */
const END = 'end'
/** The sender has read `END` and sent its own, so closing can cut nothing off. */
const DONE = 'done'
/** How far reading may run ahead of the channel. */
const AHEAD = 256 * 1024

export async function sendWhole(channel: Channel, bytes: Uint8Array): Promise<void> {
  await Promise.all([channel.send(bytes), channel.send(END)])
}

/** Sends a stream at the pace of the channel's reader, until it ends or the channel does. Rejects if the stream fails. */
export async function sendStream(source: Readable, channel: Channel): Promise<void> {
  // A socket's chunks are each in memory of their own, and the channel takes a copy.
  const owned = source instanceof Socket
  let queued = 0
  const forward = async (chunk: Uint8Array): Promise<void> => {
    const { length } = chunk
    queued += length
    if (queued >= AHEAD) source.pause()
    const sending = channel.send(chunk)
    if (owned) release(chunk as Bytes)
    if (!(await sending)) return
    queued -= length
    if (queued < AHEAD) source.resume()
  }
  const onData = (chunk: Uint8Array): void => void forward(chunk).catch((error) => source.destroy(error))
  source.on('data', onData).resume()
  await Promise.race([finished(source, { writable: false }), channel.closed]).finally(() => source.off('data', onData))
  if (source.errored) throw source.errored
  await channel.send(END)
}

export async function* bytesOf(channel: Channel): AsyncGenerator<Bytes> {
  for (let message = await channel.receive(); message !== END; message = await channel.receive()) {
    if (!(message instanceof Uint8Array)) throw new XttpsError('TRUNCATED', 'The far side broke off.')
    yield message
  }
}

async function deliver(channel: Channel, socket: Socket): Promise<void> {
  for await (const chunk of bytesOf(channel)) {
    noteGarbage(chunk.length)
    if (!socket.write(chunk, (error) => error || release(chunk))) await once(socket, 'drain')
  }
  socket.end()
}

/**
 * Joins a socket to a channel until both directions have ended, and resolves with the fault if there was one. A fault
 * on either side reaches the other as a reset. Nothing of the socket's is sent before `cleared` resolves.
 */
export async function splice(
  channel: Channel,
  socket: Socket,
  cleared: Promise<void> = Promise.resolve(),
): Promise<XttpsError | undefined> {
  socket.allowHalfOpen = true
  socket.setNoDelay(true).setKeepAlive(true, 60_000).setTimeout(0).on('error', ignore)
  socket.prependListener('end', () => closingOf(socket) === 'reset' && socket.destroy(new Error('It was reset.')))
  const carry = async (): Promise<void> => {
    await Promise.all([cleared.then(() => sendStream(socket, channel)), deliver(channel, socket)])
    await channel.send(DONE)
    await channel.receive()
  }
  try {
    await new Promise<void>((resolve, reject) => {
      carry().then(resolve, reject)
      // Either pump may be waiting for a reader that has stalled.
      finished(socket).catch(reject)
      void channel.closed.then((failure) => failure && reject(failure))
    })
    socket.destroySoon()
    return undefined
  } catch (cause) {
    reset(socket)
    return asError(cause, 'CONNECTION_FAILED', 'The connection broke')
  } finally {
    void channel.close()
  }
}
