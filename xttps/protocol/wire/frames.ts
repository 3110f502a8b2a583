import { XttpsError } from '../../../crypto-core/error.ts'
import { type RequestHead, type ResponseHead, readRequestHead, readResponseHead } from './heads.ts'
import { Reader } from './reader.ts'
import { type Refusal, readRefusal, writeRefusal } from './refusal.ts'
import { Writer } from './writer.ts'

/** Type, stream and payload length. */
export const FRAME_HEADER = 9
const MUST_UNDERSTAND = 0x80

export const FrameType = {
  padding: 0x00,
  staples: 0x01,
  renewal: 0x02,
  renewalAck: 0x03,
  request: 0x81,
  response: 0x82,
  body: 0x83,
  ping: 0x84,
  pong: 0x85,
  window: 0x86,
  reset: 0x87,
  keyUpdate: 0x88,
  drain: 0x89,
  close: 0x8a,
} as const

export type ControlFrame =
  | { kind: 'ping'; stream: 0; id: number }
  | { kind: 'pong'; stream: 0; id: number }
  | { kind: 'window'; stream: number; credit: number }
  | { kind: 'reset'; stream: number; mayHaveExecuted: boolean; refusal: Refusal }
  | { kind: 'keyUpdate'; stream: 0; reciprocate: boolean }
  | { kind: 'drain'; stream: 0 }
  /** Requests on streams above `lastStream` did not run and never will. */
  | { kind: 'close'; stream: 0; lastStream: number; refusal: Refusal }
  | { kind: 'staples'; stream: 0; staples: Uint8Array }
  /** One part of a renewal, which may be longer than a record. */
  | { kind: 'renewal'; stream: 0; end: boolean; bytes: Uint8Array }
  | { kind: 'renewalAck'; stream: 0; refusal: Refusal | undefined }

export type Frame =
  | { kind: 'request'; stream: number; head: RequestHead }
  | { kind: 'response'; stream: number; head: ResponseHead }
  | { kind: 'body'; stream: number; end: boolean; bytes: Uint8Array }
  | ControlFrame

export function violation(problem: string): XttpsError {
  return new XttpsError('PROTOCOL_VIOLATION', `The peer broke the protocol: ${problem}.`)
}

/** Why a head is too large, if it is. That costs its own request alone, since the record around it was in bounds. */
export function oversized(size: number, limit: number): XttpsError | undefined {
  if (size <= limit) return undefined
  return new XttpsError(
    'LIMIT_EXCEEDED',
    `A head of ${size} bytes is over the limit of ${limit}. Send fewer headers, or raise limits.head and limits.packet.`,
  )
}

export function encodeControlPayload(frame: ControlFrame): Uint8Array {
  const writer = new Writer()
  switch (frame.kind) {
    case 'ping':
    case 'pong':
      return writer.u32(frame.id).view()
    case 'window':
      return writer.u32(frame.credit).view()
    case 'reset':
      return writeRefusal(writer.flag(frame.mayHaveExecuted), frame.refusal).view()
    case 'keyUpdate':
      return writer.flag(frame.reciprocate).view()
    case 'drain':
      return writer.view()
    case 'close':
      return writeRefusal(writer.u32(frame.lastStream), frame.refusal).view()
    case 'staples':
      return frame.staples
    case 'renewal':
      return writer.flag(frame.end).bytes(frame.bytes).view()
    case 'renewalAck':
      return (frame.refusal ? writeRefusal(writer.flag(false), frame.refusal) : writer.flag(true)).view()
  }
}

function ofSession(stream: number): 0 {
  if (stream !== 0) throw violation('a frame for the whole session names a stream')
  return 0
}

function readFrame(type: number, stream: number, payload: Reader): Frame | undefined {
  switch (type) {
    case FrameType.request:
      return { kind: 'request', stream, head: readRequestHead(payload) }
    case FrameType.response:
      return { kind: 'response', stream, head: readResponseHead(payload) }
    case FrameType.body:
      return { kind: 'body', stream, end: payload.flag(), bytes: payload.bytes(payload.remaining) }
    case FrameType.ping:
      return { kind: 'ping', stream: ofSession(stream), id: payload.u32() }
    case FrameType.pong:
      return { kind: 'pong', stream: ofSession(stream), id: payload.u32() }
    case FrameType.window:
      return { kind: 'window', stream, credit: payload.u32() }
    case FrameType.reset:
      return { kind: 'reset', stream, mayHaveExecuted: payload.flag(), refusal: readRefusal(payload) }
    case FrameType.keyUpdate:
      return { kind: 'keyUpdate', stream: ofSession(stream), reciprocate: payload.flag() }
    case FrameType.drain:
      return { kind: 'drain', stream: ofSession(stream) }
    case FrameType.close:
      return { kind: 'close', stream: ofSession(stream), lastStream: payload.u32(), refusal: readRefusal(payload) }
    case FrameType.staples:
      return { kind: 'staples', stream: ofSession(stream), staples: payload.bytes(payload.remaining) }
    case FrameType.renewal:
      return {
        kind: 'renewal',
        stream: ofSession(stream),
        end: payload.flag(),
        bytes: payload.bytes(payload.remaining),
      }
    case FrameType.renewalAck:
      return {
        kind: 'renewalAck',
        stream: ofSession(stream),
        refusal: payload.flag() ? undefined : readRefusal(payload),
      }
    default:
      if (type & MUST_UNDERSTAND) {
        throw new XttpsError('UNSUPPORTED', `The peer needs frame type ${type}, which this release does not know.`)
      }
      return undefined
  }
}

/** Parses the plaintext of one record. Padding and unknown optional frames are left out. */
export function decodeFrames(plaintext: Uint8Array): Frame[] {
  const reader = new Reader(plaintext)
  const frames: Frame[] = []
  while (reader.remaining > 0) {
    const type = reader.u8()
    // Padding is one zero byte that stands for the rest of the record, so any gap can be filled.
    if (type === FrameType.padding) break
    const stream = reader.u32()
    const payload = reader.section(reader.u32())
    const frame = readFrame(type, stream, payload)
    if (!frame) continue
    payload.end()
    frames.push(frame)
  }
  return frames
}
