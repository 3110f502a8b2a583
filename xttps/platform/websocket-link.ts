import type { Bytes } from '../../crypto-core/bytes.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { release } from '../../crypto-core/release.ts'
import { RefusedWithStatus } from '../../xssl/runtime/errors.ts'
import { FOREGROUND, later } from '../../xssl/runtime/timers.ts'
import { joinParts } from '../protocol/records/join.ts'
import { noteGarbage } from '../protocol/wire/fast/ballast.ts'
import { type Link, type LinkEvents, linkBroke } from './link.ts'

/** What the WebSockets of all runtimes have in common. */
export interface MessageSocket {
  /** A socket that can tell calls `sent` once it is done with the bytes. */
  send(bytes: Uint8Array<ArrayBuffer>, sent: () => void): void
  buffered(): number
  close(): void
  destroy(): void
  hold(held: boolean): void
}

/** WebSocket libraries buffer a whole message before anyone can look at it, so none may be larger than this. */
export const MAX_SOCKET_MESSAGE = 512 * 1024

export const NO_UPGRADE_HINT = 'Does the server call attach() or pass `upgradeWebSocket`, and do proxies pass upgrades?'

/** An upgrade was answered with another status than 101. */
export class UpgradeRefused extends RefusedWithStatus {
  constructor(status: number) {
    super(status, `Unexpected server response: ${status}. ${NO_UPGRADE_HINT}`)
  }
}

/** No portable WebSocket says when its buffer has room. */
const DRAIN_POLL = 2

/** A WebSocket as a byte stream: the bounds of its binary messages mean nothing. */
export class WebSocketLink implements Link {
  readonly #socket: MessageSocket
  #events: LinkEvents | undefined
  #closed = false
  /** Set while a message waits to be read from a Blob; later ones queue behind it. */
  #reading: Promise<void> | undefined
  #onDrain: (() => void) | undefined

  constructor(socket: MessageSocket) {
    this.#socket = socket
  }

  get buffered(): number {
    return this.#closed ? 0 : this.#socket.buffered()
  }

  listen(events: LinkEvents): void {
    this.#events = events
    if (this.#closed) events.closed(linkBroke())
  }

  /** Takes the `data` of a message event. */
  receive(data: unknown): void {
    if (this.#reading || data instanceof Blob) {
      const deliver = async (): Promise<void> => this.#deliver(data instanceof Blob ? await data.arrayBuffer() : data)
      this.#reading = (this.#reading ?? Promise.resolve()).then(deliver).catch((cause) => this.ended(cause))
    } else this.#deliver(data)
  }

  /** Takes a binary message that nobody else holds, and frees it. */
  consume(message: Bytes): void {
    this.#events?.data(message, true)
    release(message)
  }

  /** The same for one that `ws` copied from the socket's chunks, and Node's adapter perhaps again. */
  consumeCopy(message: ArrayBuffer): void {
    noteGarbage(2 * message.byteLength)
    this.consume(new Uint8Array(message))
  }

  /** Takes a close or error event. */
  ended(cause?: unknown): void {
    const report = (): void => this.#events?.closed(linkBroke(cause))
    this.#closed = true
    if (this.#reading) void this.#reading.then(report)
    else report()
  }

  write(parts: Uint8Array[]): void {
    if (this.#closed) return
    try {
      const bytes = joinParts(parts)
      for (let at = 0; at < bytes.length; at += MAX_SOCKET_MESSAGE) {
        const isLast = at + MAX_SOCKET_MESSAGE >= bytes.length
        this.#socket.send(bytes.subarray(at, at + MAX_SOCKET_MESSAGE), () => isLast && this.#sent(bytes))
      }
    } catch (cause) {
      this.ended(cause)
    }
  }

  drained(): Promise<void> {
    return new Promise((resolve) => {
      this.#onDrain = resolve
      later(DRAIN_POLL, resolve, FOREGROUND)
    })
  }

  hold(held: boolean): void {
    this.#socket.hold(held)
  }

  close(): void {
    if (!this.#closed) this.#socket.close()
  }

  destroy(): void {
    if (!this.#closed) this.#socket.destroy()
    this.#closed = true
  }

  #sent(bytes: Bytes): void {
    release(bytes)
    if (this.buffered === 0) this.#onDrain?.()
  }

  #deliver(data: unknown): void {
    if (data instanceof Uint8Array) this.#events?.data(data)
    else if (data instanceof ArrayBuffer) this.#events?.data(new Uint8Array(data))
    else this.#events?.closed(new XttpsError('NOT_XTTPS', 'The peer sent a text message; XTTPS is binary.'))
  }
}
