import { connect, type Socket } from 'node:net'
import { type Link, type LinkEvents, linkBroke } from '../../carriers/stream/link.ts'

export class SocketLink implements Link {
  readonly #socket: Socket

  constructor(socket: Socket) {
    this.#socket = socket.setNoDelay(true)
  }

  get buffered(): number {
    return this.#socket.destroyed ? 0 : this.#socket.writableLength
  }

  listen(events: LinkEvents): void {
    let failure: Error | undefined
    this.#socket
      .on('data', (chunk) => events.data(new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length)))
      .on('error', (error) => {
        failure = error
      })
      .on('close', () => events.closed(linkBroke(failure)))
  }

  write(parts: Uint8Array[]): void {
    const socket = this.#socket
    if (!socket.writable) return
    socket.cork()
    for (const part of parts) socket.write(part)
    socket.uncork()
  }

  drained(): Promise<void> {
    const socket = this.#socket
    return new Promise((resolve) => {
      if (!socket.writableNeedDrain) return void setImmediate(resolve)
      const done = (): void => {
        socket.off('drain', done).off('close', done)
        resolve()
      }
      socket.on('drain', done).on('close', done)
    })
  }

  hold(held: boolean): void {
    if (held) this.#socket.ref()
    else this.#socket.unref()
  }

  close(): void {
    this.#socket.end()
  }

  destroy(): void {
    this.#socket.destroy()
  }
}

export function connectTcp(host: string, port: number, signal: AbortSignal): Promise<Link> {
  return new Promise((resolve, reject) => {
    const socket = connect({ host, port })
    const abort = (): void => void socket.destroy()
    signal.addEventListener('abort', abort)
    socket.once('error', reject).once('connect', () => {
      signal.removeEventListener('abort', abort)
      resolve(new SocketLink(socket))
    })
  })
}
