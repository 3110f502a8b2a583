import { type Aead, createAead, TAG_LENGTH, tryOpen } from '../../../crypto-core/aead.ts'
import { derive, nextTrafficSecret, type SessionKeys } from '../handshake/key-schedule.ts'
import { CONNECTION_ID } from '../wire/handshake.ts'
import { ENVELOPE, MessageType, VERSION } from '../wire/message.ts'
import { Writer } from '../wire/writer.ts'

/** Envelope, connection ID and sequence number: the clear part of a record, and its associated data. */
export const RECORD_HEADER = ENVELOPE + CONNECTION_ID + 8
export const RECORD_OVERHEAD = RECORD_HEADER + TAG_LENGTH

/** A cipher is done with its nonce when it returns, so one buffer serves all. */
const nonce = /* @__PURE__ */ new Writer(12)

/** The key and the counter of one direction. The counter only rises, so no nonce repeats. */
export class TrafficKey {
  readonly #session: Pick<SessionKeys, 'connectionId' | 'aead'>
  #secret: Uint8Array
  #aead: Aead
  #sequence = 0

  constructor({ connectionId, aead }: SessionKeys, secret: Uint8Array) {
    this.#session = { connectionId, aead }
    this.#secret = secret
    this.#aead = this.#cipher()
  }

  /** The header, ciphertext and tag of the next record. */
  seal(plaintext: Uint8Array): Uint8Array[] {
    const header = this.#header(plaintext.length + RECORD_OVERHEAD)
    const { ciphertext, tag } = this.#aead.sealDetached(this.#nonce(), header, plaintext)
    this.#sequence++
    return [header, ciphertext, tag]
  }

  /** The plaintext, if this is exactly the next record. A failure changes nothing. */
  open(record: Uint8Array): Uint8Array | undefined {
    if (record.length < RECORD_OVERHEAD) return undefined
    const header = this.#header(record.length)
    for (let index = 0; index < RECORD_HEADER; index++) if (record[index] !== header[index]) return undefined
    const plaintext = tryOpen(this.#aead, this.#nonce(), header, record.subarray(RECORD_HEADER))
    if (plaintext) this.#sequence++
    return plaintext
  }

  /** Moves to the next key, from which this one cannot be computed. */
  update(): void {
    const old = this.#secret
    this.#secret = nextTrafficSecret(old)
    this.#aead = this.#cipher()
    old.fill(0)
  }

  #cipher(): Aead {
    return createAead(this.#session.aead, derive(this.#secret, 'record key'), 'XTTPS:frame:body')
  }

  #header(recordLength: number): Uint8Array {
    const writer = new Writer(RECORD_HEADER).u8(VERSION).u8(MessageType.RECORD)
    return writer
      .u32(recordLength - ENVELOPE)
      .bytes(this.#session.connectionId)
      .u64(this.#sequence)
      .view()
  }

  #nonce(): Uint8Array {
    nonce.clear()
    return nonce.u32(0).u64(this.#sequence).view()
  }
}
