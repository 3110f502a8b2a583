import { viewOf } from '../../../../crypto-core/bytes.ts'
import { ByteQueue } from '../byte-queue.ts'

const OPCODE = { continuation: 0, text: 1, binary: 2, firstControl: 8 } as const

export interface WebSocketListener {
  /** The next part of a binary message, unmasked. */
  data(bytes: Uint8Array): void
  /** A message was skipped because an extension, in practice compression, has transformed it. */
  transformed(): void
}

interface FrameHeader {
  size: number
  transformed: boolean
  opcode: number
  length: number
  mask: Uint8Array | undefined
}

function readFrameHeader(bytes: Uint8Array): FrameHeader | undefined {
  const [first, second] = bytes
  if (first === undefined || second === undefined) return undefined
  const short = second & 0x7f
  const maskAt = short === 127 ? 10 : short === 126 ? 4 : 2
  const size = maskAt + (second & 0x80 ? 4 : 0)
  if (bytes.length < size) return undefined
  const view = viewOf(bytes)
  return {
    size,
    transformed: (first & 0x70) !== 0,
    opcode: first & 0x0f,
    length: short === 127 ? Number(view.getBigUint64(2)) : short === 126 ? view.getUint16(2) : short,
    mask: size > maskAt ? new Uint8Array(bytes.subarray(maskAt, size)) : undefined,
  }
}

function unmask(bytes: Uint8Array, mask: Uint8Array, position: number): Uint8Array {
  const plain = new Uint8Array(bytes.length)
  const phase = position % 4
  for (let at = 0; at < plain.length; at++) plain[at] = (bytes[at] as number) ^ (mask[(phase + at) & 3] as number)
  return plain
}

/** Reads one direction of an RFC 6455 connection, and passes on binary messages as they come, without holding them. */
export class WebSocketReader {
  readonly #queue = new ByteQueue()
  readonly #listener: WebSocketListener
  #frame: FrameHeader | undefined
  #position = 0
  #inBinaryMessage = false

  constructor(listener: WebSocketListener) {
    this.#listener = listener
  }

  get held(): number {
    return this.#queue.held
  }

  push(bytes: Uint8Array): void {
    this.#queue.push(bytes)
    for (let frame = this.#frame ?? this.#nextFrame(); frame; frame = this.#nextFrame()) {
      // Control frames may come between the fragments of a message.
      const wanted = this.#inBinaryMessage && frame.opcode < OPCODE.firstControl
      const part = this.#queue.take(frame.length - this.#position)
      if (wanted && part.length > 0) this.#listener.data(frame.mask ? unmask(part, frame.mask, this.#position) : part)
      this.#position += part.length
      if (this.#position < frame.length) return
    }
  }

  #nextFrame(): FrameHeader | undefined {
    const frame = readFrameHeader(this.#queue.peek())
    this.#frame = frame
    this.#position = 0
    if (!frame) return undefined
    this.#queue.take(frame.size)
    if (frame.opcode !== OPCODE.continuation && frame.opcode < OPCODE.firstControl) {
      this.#inBinaryMessage = frame.opcode === OPCODE.binary && !frame.transformed
      if (frame.opcode === OPCODE.binary && frame.transformed) this.#listener.transformed()
    }
    return frame
  }
}

/** The first bytes of payload, unmasked, if these bytes start a binary message. */
export function peekBinaryMessage(bytes: Uint8Array, count: number): Uint8Array | undefined {
  const frame = readFrameHeader(bytes)
  if (frame?.opcode !== OPCODE.binary || frame.transformed) return undefined
  const start = bytes.subarray(frame.size, frame.size + Math.min(count, frame.length))
  return frame.mask ? unmask(start, frame.mask, 0) : start
}
