import { concat, utf8 } from '../../../crypto-core/bytes.ts'
import { sha3_256 } from '../../../crypto-core/digest.ts'
import { toHex } from '../../../crypto-core/encoding.ts'
import { batchesOf, type Steps } from '../../runtime/steps.ts'
import type { RevocationEntry } from './types.ts'

const BLOCK = 256

/**
 * The entries of a list, in order, with their digest. The digest is a chain over blocks of 256 entries, so appending
 * hashes only the last block again, however long the list is.
 */
export class EntryChain {
  readonly entries: readonly RevocationEntry[]
  /** The chain's value after each full block. */
  readonly #values: readonly Uint8Array[]

  constructor(entries: readonly RevocationEntry[] = [], knownValues: readonly Uint8Array[] = []) {
    const values = [...knownValues]
    for (let start = values.length * BLOCK; start + BLOCK <= entries.length; start += BLOCK) {
      values.push(nextValue(values.at(-1), entries.slice(start, start + BLOCK)))
    }
    this.entries = entries
    this.#values = values
  }

  static *inSteps(entries: readonly RevocationEntry[]): Steps<EntryChain> {
    const values: Uint8Array[] = []
    for (const block of batchesOf(entries, BLOCK)) {
      if (block.length === BLOCK) values.push(nextValue(values.at(-1), block))
      yield
    }
    return new EntryChain(entries, values)
  }

  /** The digest of the list that holds only the first `count` entries. */
  digest(count: number = this.entries.length): string {
    const blocks = Math.floor(count / BLOCK)
    return toHex(nextValue(this.#values[blocks - 1], this.entries.slice(blocks * BLOCK, count)))
  }

  append(added: readonly RevocationEntry[]): EntryChain {
    return added.length === 0 ? this : new EntryChain(this.entries.concat(added), this.#values)
  }

  withoutExpired(before: string): EntryChain {
    const kept = this.entries.filter((entry) => outlasts(entry, before))
    return kept.length === this.entries.length ? this : new EntryChain(kept)
  }
}

/** A compromised key stays compromised. Times have one fixed form, so they compare as text. */
export function outlasts(entry: RevocationEntry, time: string): boolean {
  return entry.identity_hash !== undefined || entry.valid_to >= time
}

/** The entry with its members in canonical order. All are plain ASCII, so `JSON.stringify` then gives RFC 8785. */
export function inCanonicalOrder({ identity_hash, reason, serial, time, valid_to }: RevocationEntry): RevocationEntry {
  return identity_hash ? { identity_hash, reason, serial, time, valid_to } : { reason, serial, time, valid_to }
}

function nextValue(previous: Uint8Array | undefined, block: readonly RevocationEntry[]): Uint8Array {
  const data = concat(previous ?? new Uint8Array(32), utf8(JSON.stringify(block.map(inCanonicalOrder))))
  return sha3_256(data, 'XSSL:rev:crl')
}
