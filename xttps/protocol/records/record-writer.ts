import { fastOr } from '../../../crypto-core/fast-paths.ts'
import { reusedStaging, type Staging } from '../fast/staging.ts'
import type { SessionKeys } from '../handshake/key-schedule.ts'
import type { Limits } from '../limits.ts'
import { noteGarbage } from '../wire/fast/ballast.ts'
import { type ControlFrame, encodeControlPayload, FRAME_HEADER, FrameType, oversized } from '../wire/frames.ts'
import {
  type RequestHead,
  type ResponseHead,
  requestHeadSize,
  responseHeadSize,
  writeRequestHead,
  writeResponseHead,
} from '../wire/heads.ts'
import { Writer } from '../wire/writer.ts'
import { joinParts } from './join.ts'
import { RECORD_OVERHEAD, TrafficKey } from './traffic-key.ts'

export interface RecordSettings {
  limits: Pick<Limits, 'head' | 'keyRecords' | 'keyBytes'>
  /** Pad each record's plaintext to a multiple of this many bytes; 0 for no padding. */
  padding: number
}

/** Every record keeps room for a key update, which must travel under the key that it retires. */
const KEY_UPDATE_SIZE = FRAME_HEADER + 1

const staging = /* @__PURE__ */ fastOr<Staging>(
  'staging',
  { take: () => new Writer(1024), give: () => undefined },
  reusedStaging,
)

/** Packs frames into as few records as fit, and updates the key before it wears out. */
export class RecordWriter {
  readonly #key: TrafficKey
  readonly #settings: RecordSettings
  readonly #capacity: number
  #staged: Writer | undefined
  #output: Uint8Array[] = []
  #outputBytes = 0
  #recordsUnderKey = 0
  #bytesUnderKey = 0

  constructor(keys: SessionKeys, secret: Uint8Array, settings: RecordSettings) {
    this.#key = new TrafficKey(keys, secret)
    this.#settings = settings
    this.#capacity = keys.packet - RECORD_OVERHEAD - KEY_UPDATE_SIZE
  }

  /** The bytes written and not yet taken. */
  get pending(): number {
    return this.#outputBytes + (this.#staged?.length ?? 0)
  }

  /** The largest payload that one frame can have. */
  get maxPayload(): number {
    return this.#capacity - FRAME_HEADER
  }

  request(stream: number, head: RequestHead): void {
    writeRequestHead(this.#head(FrameType.request, stream, requestHeadSize(head)), head)
  }

  response(stream: number, head: ResponseHead): void {
    writeResponseHead(this.#head(FrameType.response, stream, responseHeadSize(head)), head)
  }

  body(stream: number, bytes: Uint8Array, end: boolean): void {
    let offset = 0
    do {
      const room = this.#reserve(FRAME_HEADER + 2) - FRAME_HEADER - 1
      const part = offset === 0 && bytes.length <= room ? bytes : bytes.subarray(offset, offset + room)
      offset += part.length
      this.#frame(FrameType.body, stream, 1 + part.length)
        .flag(end && offset === bytes.length)
        .bytes(part)
    } while (offset < bytes.length)
  }

  control(frame: Exclude<ControlFrame, { kind: 'keyUpdate' }>): void {
    const payload = encodeControlPayload(frame)
    this.#frame(FrameType[frame.kind], frame.stream, payload.length).bytes(payload)
  }

  /** Staples that fit no record are left out: the client then renews its evidence with a new handshake. */
  notice(frame: Extract<ControlFrame, { kind: 'staples' | 'drain' }>): void {
    if (frame.kind === 'drain' || frame.staples.length <= this.maxPayload) this.control(frame)
  }

  renewal(renewal: Uint8Array): void {
    const most = this.maxPayload - 1
    for (let offset = 0; offset < renewal.length; offset += most) {
      const bytes = renewal.subarray(offset, offset + most)
      this.control({ kind: 'renewal', stream: 0, end: offset + most >= renewal.length, bytes })
    }
  }

  /** Ends the current record with a key update; `reciprocate` asks the peer to update its own key too. */
  updateKey(reciprocate: boolean): void {
    this.#reserve(0)
    this.#seal(reciprocate)
  }

  /** Seals what is staged, and gives all unsent records as parts to write in order. */
  take(): Uint8Array[] {
    this.#seal()
    const output = this.#output
    this.#output = []
    this.#outputBytes = 0
    return output
  }

  /** The same in one buffer, for a stream that never says when it is done with a chunk. */
  takeForStream(): Uint8Array {
    const joined = joinParts(this.take())
    // The collector must free this buffer, and the producer's chunks that were sealed into it.
    noteGarbage(2 * joined.length)
    return joined
  }

  #head(type: number, stream: number, size: number): Writer {
    const refusal = oversized(size, Math.min(this.#settings.limits.head, this.maxPayload, 0xffff))
    if (refusal) throw refusal
    return this.#frame(type, stream, size)
  }

  #frame(type: number, stream: number, size: number): Writer {
    this.#reserve(FRAME_HEADER + size)
    return (this.#staged as Writer).u8(type).u32(stream).u32(size)
  }

  /** Makes sure that a record with at least `size` free bytes is open, and says how many are free. */
  #reserve(size: number): number {
    if (this.#staged && this.#staged.length + size > this.#capacity) this.#seal()
    this.#staged ??= staging().take()
    return this.#capacity - this.#staged.length
  }

  #seal(reciprocate?: boolean): void {
    const staged = this.#staged
    if (!staged) return
    this.#staged = undefined
    const { limits, padding } = this.#settings
    const full = this.#capacity + KEY_UPDATE_SIZE
    const padded = (length: number): number =>
      padding ? Math.min(full, Math.ceil(length / padding) * padding) : length
    this.#recordsUnderKey++
    this.#bytesUnderKey += padded(staged.length)
    const wornOut = this.#recordsUnderKey >= limits.keyRecords || this.#bytesUnderKey >= limits.keyBytes
    const update = wornOut || reciprocate !== undefined
    if (update)
      staged
        .u8(FrameType.keyUpdate)
        .u32(0)
        .u32(1)
        .flag(reciprocate === true)
    if (padding) staged.zeros(padded(staged.length) - staged.length)

    this.#output.push(...this.#key.seal(staged.view()))
    this.#outputBytes += staged.length + RECORD_OVERHEAD
    staging().give(staged)
    if (!update) return
    this.#key.update()
    this.#recordsUnderKey = 0
    this.#bytesUnderKey = 0
  }
}
