import { type AeadAlgorithm, createAead, tryOpen } from '../../../../crypto-core/aead.ts'
import { concat } from '../../../../crypto-core/bytes.ts'
import { derive, nextTrafficSecret } from '../../../protocol/handshake/key-schedule.ts'
import { RECORD_HEADER } from '../../../protocol/records/traffic-key.ts'

/**
 * One direction's key. An endpoint opens only the very next record. A capture may start late or have holes, so this
 * takes the sequence number from the record, and can look ahead over key updates that it did not see.
 */
export class RecordKey {
  readonly #algorithm: AeadAlgorithm
  #secret: Uint8Array
  /** The highest sequence number that has authenticated. */
  highest = -1

  constructor(algorithm: AeadAlgorithm, secret: Uint8Array) {
    this.#algorithm = algorithm
    this.#secret = secret
  }

  /** Tries the current key and the `ahead` keys after it, and stays with the one that fits. */
  open(record: Uint8Array, ahead: number): Uint8Array | undefined {
    const header = record.subarray(0, RECORD_HEADER)
    const nonce = concat(new Uint8Array(4), header.subarray(-8))
    let secret = this.#secret
    for (let step = 0; step <= ahead; step++, secret = nextTrafficSecret(secret)) {
      const aead = createAead(this.#algorithm, derive(secret, 'record key'), 'XTTPS:frame:body')
      const plaintext = tryOpen(aead, nonce, header, record.subarray(RECORD_HEADER))
      if (!plaintext) continue
      this.#secret = secret
      return plaintext
    }
    return undefined
  }

  update(): void {
    this.#secret = nextTrafficSecret(this.#secret)
  }
}
