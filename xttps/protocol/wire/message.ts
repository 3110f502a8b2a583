import { type Bytes, concat } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { release } from '../../../crypto-core/release.ts'
import { noteGarbage } from './fast/ballast.ts'
import { malformed, Reader } from './reader.ts'
import { Writer } from './writer.ts'

export const VERSION = 1
/** A first byte above this is no later version but another protocol, such as TLS or HTTP. */
const LAST_VERSION = 15
/** By their first bytes: a TLS alert or handshake, and the G, H and P of GET, HTTP and POST. */
const OTHER_PROTOCOLS: Readonly<Record<number, string>> = { 21: 'TLS', 22: 'TLS', 71: 'HTTP', 72: 'HTTP', 80: 'HTTP' }

/** Version, type and body length: the first six bytes of every message on every carrier. */
export const ENVELOPE = 6

export const MessageType = {
  HPW: 0x01,
  HPR: 0x02,
  HSK: 0x03,
  HSR: 0x04,
  HSF: 0x05,
  VERDICT: 0x06,
  ALERT: 0x07,
  RECORD: 0x10,
  EXCHANGE: 0x11,
  REPLY: 0x12,
} as const

export function encodeMessage(type: number, body: Writer): Uint8Array<ArrayBuffer> {
  return new Writer(ENVELOPE + body.length).u8(VERSION).u8(type).bytes32(body.view()).view()
}

export function typeOf(message: Uint8Array): number | undefined {
  return message[1]
}

function checkVersion(version: number): void {
  if (version === VERSION) return
  if (version > VERSION && version <= LAST_VERSION) {
    throw new XttpsError('UNSUPPORTED', `The peer speaks XTTPS version ${version}, and this release only ${VERSION}.`)
  }
  const sign = OTHER_PROTOCOLS[version]
    ? `it probably speaks ${OTHER_PROTOCOLS[version]}`
    : `its first byte is ${version}`
  throw new XttpsError('NOT_XTTPS', `The peer does not speak XTTPS version ${VERSION}: ${sign}.`)
}

export function unexpected(type: number | undefined): XttpsError {
  return new XttpsError('PROTOCOL_VIOLATION', `The peer sent a message of type ${type} where it does not belong.`)
}

/** Checks the envelope of a whole message, and gives a reader of its body. */
export function openMessage(message: Uint8Array, type: number): Reader {
  const reader = new Reader(message)
  checkVersion(reader.u8())
  if (reader.u8() !== type) throw unexpected(typeOf(message))
  if (reader.u32() !== reader.remaining) throw malformed('its length field is wrong')
  return reader
}

/** Cuts a byte stream into messages. A message's length is checked as soon as its envelope has arrived. */
export class MessageSplitter {
  readonly #chunks: Uint8Array[] = []
  #buffered = 0
  #size = 0
  /** The last message, if it was joined from several chunks. */
  #joined: Bytes | undefined

  /** The bytes that have been pushed and not yet returned. */
  get buffered(): number {
    return this.#buffered
  }

  push(chunk: Uint8Array): void {
    if (chunk.length === 0) return
    const last = this.#chunks.at(-1)
    // A peer that drips single bytes must not cost an object for each.
    if (last && last.length + chunk.length <= 512) this.#chunks[this.#chunks.length - 1] = concat(last, chunk)
    else this.#chunks.push(chunk)
    this.#buffered += chunk.length
  }

  /** Pushes a chunk of an HTTP body, which the runtime made and only the collector can free. */
  pushBodyChunk(chunk: Uint8Array): void {
    noteGarbage(chunk.length)
    this.push(chunk)
  }

  /** The next whole message of at most `limit` bytes, if it has arrived. */
  next(limit: number): Uint8Array | undefined {
    if (this.#size === 0) {
      if (this.#buffered < ENVELOPE) return undefined
      const reader = new Reader(this.#front(ENVELOPE))
      checkVersion(reader.u8())
      reader.u8()
      const size = ENVELOPE + reader.u32()
      if (size > limit) {
        throw new XttpsError('LIMIT_EXCEEDED', `The peer sent a message of ${size} bytes; the limit is ${limit}.`)
      }
      this.#size = size
    }
    const size = this.#size
    if (this.#buffered < size) return undefined
    const joins = (this.#chunks[0] as Uint8Array).length < size
    const front = this.#front(size)
    this.#joined = joins ? (front as Bytes) : undefined
    if (front.length === size) this.#chunks.shift()
    else this.#chunks[0] = front.subarray(size)
    this.#buffered -= size
    this.#size = 0
    return front.subarray(0, size)
  }

  /** The same, for a reader that is done with each message by the time it asks for another: this frees the last. */
  borrowNext(limit: number): Uint8Array | undefined {
    this.#freeLast()
    return this.next(limit)
  }

  /** Decodes the next message and frees it at once, for a reader that may not ask for another soon. */
  decodeNext<T>(limit: number, decode: (message: Uint8Array) => T): T | undefined {
    const message = this.next(limit)
    const decoded = message && decode(message)
    this.#freeLast()
    return decoded
  }

  /** Copies what is left of a pushed chunk whose memory is about to be used again. */
  keep(borrowed: Uint8Array): void {
    const last = this.#chunks.at(-1)
    if (last?.buffer === borrowed.buffer) this.#chunks[this.#chunks.length - 1] = new Uint8Array(last)
  }

  #freeLast(): void {
    if (this.#joined) release(this.#joined)
    this.#joined = undefined
  }

  /** Makes the first chunk at least `size` bytes long, copying no more than that. */
  #front(size: number): Uint8Array {
    const first = this.#chunks[0] as Uint8Array
    if (first.length >= size) return first
    const parts: Uint8Array[] = []
    for (let missing = size; missing > 0; ) {
      const chunk = this.#chunks.shift() as Uint8Array
      if (chunk.length > missing) this.#chunks.unshift(chunk.subarray(missing))
      parts.push(chunk.subarray(0, missing))
      missing -= chunk.length
    }
    const joined = concat(...parts)
    this.#chunks.unshift(joined)
    return joined
  }
}
