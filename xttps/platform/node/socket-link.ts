import { connect, isIPv6, type Socket } from 'node:net'
import { plainView } from '../../../crypto-core/bytes.ts'
import { fastOr } from '../../../crypto-core/fast-paths.ts'
import { onAbort } from '../../../xssl/runtime/abort.ts'
import { proxyFor } from '../../../xssl/service-io/proxy.ts'
import { tunnel } from '../../../xssl/service-io/route.ts'
import { releaseParts } from '../../protocol/records/join.ts'
import { sharedReadBuffer } from '../fast/read-buffer.ts'
import { type Link, type LinkEvents, linkBroke } from '../link.ts'

const readsInto = fastOr('read-buffer', undefined, sharedReadBuffer)

export class SocketLink implements Link {
  readonly #socket: Socket
  #events: LinkEvents | undefined
  #failure: Error | undefined

  constructor(socket: Socket) {
    this.#socket = socket.setNoDelay(true).on('error', (error) => {
      this.#failure = error
    })
  }

  get buffered(): number {
    return this.#socket.destroyed ? 0 : this.#socket.writableLength
  }

  listen(events: LinkEvents): void {
    this.#events = events
    if (this.#socket.closed) events.closed(linkBroke(this.#failure))
    this.#socket
      .on('data', (chunk) => events.data(plainView(chunk)))
      .on('close', () => events.closed(linkBroke(this.#failure)))
  }

  lend(chunk: Uint8Array): void {
    this.#events?.data(chunk, true)
  }

  write(parts: Uint8Array[]): void {
    const socket = this.#socket
    if (!socket.writable) return
    socket.cork()
    const last = parts.length - 1
    for (let index = 0; index < last; index++) socket.write(parts[index] as Uint8Array)
    socket.write(parts[last] as Uint8Array, (error) => error || releaseParts(parts))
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

  close(peerLeft?: boolean): void {
    if (peerLeft) this.#socket.destroy()
    else this.#socket.end()
  }

  destroy(): void {
    this.#socket.destroy()
  }
}

export async function connectTcp(host: string, port: number, signal: AbortSignal): Promise<Link> {
  const url = new URL(`xttps://${isIPv6(host) ? `[${host}]` : host}:${port}`)
  const proxy = proxyFor(url)
  if (proxy) return new SocketLink((await tunnel(url, proxy, signal)).ref())
  return new Promise((resolve, reject) => {
    const socket = connect({ host, port, onread: readsInto()?.((chunk) => link.lend(chunk)) })
    const link: SocketLink = new SocketLink(socket)
    const unwatch = onAbort(signal, () => socket.destroy())
    socket.once('error', reject).once('connect', () => {
      unwatch()
      resolve(link)
    })
  })
}
