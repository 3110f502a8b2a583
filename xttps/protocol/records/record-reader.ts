import type { Bytes } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { release } from '../../../crypto-core/release.ts'
import type { SessionKeys } from '../handshake/key-schedule.ts'
import { noteGarbage } from '../wire/fast/ballast.ts'
import { decodeFrames, type Frame, violation } from '../wire/frames.ts'
import { TrafficKey } from './traffic-key.ts'

/** Opens the records of one direction, strictly in order, and follows the sender's key updates. */
export class RecordReader {
  readonly #key: TrafficKey

  constructor(keys: SessionKeys, secret: Uint8Array) {
    this.#key = new TrafficKey(keys, secret)
  }

  /** Gives frames that the caller may keep. */
  open(record: Uint8Array): Frame[] {
    return this.#framesOf(this.#decrypt(record))
  }

  /** Lends the frames to `use`, and then frees the plaintext that they are views of. */
  lend(record: Uint8Array, use: (frames: Frame[]) => void): void {
    const plaintext = this.#decrypt(record)
    use(this.#framesOf(plaintext))
    release(plaintext as Bytes)
  }

  #decrypt(record: Uint8Array): Uint8Array {
    const plaintext = this.#key.open(record)
    if (!plaintext) {
      throw new XttpsError(
        'RECORD_INVALID',
        'A record did not authenticate. It was altered, repeated, reordered or taken from elsewhere on the way.',
      )
    }
    // The application gets a copy of each body frame, which only the collector can free.
    noteGarbage(plaintext.length)
    return plaintext
  }

  #framesOf(plaintext: Uint8Array): Frame[] {
    const frames = decodeFrames(plaintext)
    let updates = 0
    for (const frame of frames) if (frame.kind === 'keyUpdate') updates++
    // Each update can make us derive a new key, which costs far more than the frame that asks for it.
    if (updates > 1) throw violation('a record holds more than one key update')
    if (updates > 0) this.#key.update()
    return frames
  }
}
