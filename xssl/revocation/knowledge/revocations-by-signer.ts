import type { Certificate } from '../../certificate/types.ts'
import type { RevocationEntry } from '../documents/types.ts'

/** What must be remembered of a status signer's certificate. */
export type SignerName = Pick<Certificate, 'serial' | 'identity_hash' | 'valid_from'>

/** One signer's revocations as plain data. */
export interface SavedRevocations {
  readonly signer?: SignerName | undefined
  readonly number: number
  readonly signed_at: number
  readonly entries: readonly RevocationEntry[]
}

/** All that one key has said for an issuer. It only grows, so copies merge in any order. */
export class RevocationsBySigner {
  /** None for the issuer's own key. */
  readonly signer: SignerName | undefined
  /** The highest number of its lists. */
  number = 0
  /** The latest date of its lists, in milliseconds. */
  signedAt = 0
  readonly #bySerial = new Map<string, RevocationEntry>()
  readonly #byKey = new Map<string, RevocationEntry>()
  /** Each entry that was news, so that `save` need not walk the maps. */
  #entries: RevocationEntry[] = []

  constructor(signer: SignerName | undefined) {
    this.signer = signer && {
      serial: signer.serial,
      identity_hash: signer.identity_hash,
      valid_from: signer.valid_from,
    }
  }

  get size(): number {
    return this.#bySerial.size + this.#byKey.size
  }

  find(serial: string, identityHash: string): RevocationEntry | undefined {
    return this.#bySerial.get(serial) ?? this.#byKey.get(identityHash)
  }

  revokes({ signer }: RevocationsBySigner): boolean {
    return signer !== undefined && this.find(signer.serial, signer.identity_hash) !== undefined
  }

  /** Whether the entry would add a serial, a key or a later end. */
  lacks({ serial, valid_to, identity_hash }: RevocationEntry): boolean {
    const known = this.#bySerial.get(serial)
    return !known || known.valid_to < valid_to || (identity_hash !== undefined && !this.#byKey.has(identity_hash))
  }

  /** Gives true if it revokes more than before. */
  add(entries: readonly RevocationEntry[]): boolean {
    const before = this.size
    for (const entry of entries) {
      if (!this.lacks(entry)) continue
      this.#entries.push(entry)
      const known = this.#bySerial.get(entry.serial)
      if (!known || known.valid_to < entry.valid_to) this.#bySerial.set(entry.serial, entry)
      if (entry.identity_hash !== undefined) this.#byKey.set(entry.identity_hash, entry)
    }
    return this.size > before
  }

  /** Keeps, of the serials that expired before `horizon`, the `most` that did so last. Keys are kept for good. */
  trim(horizon: string, most: number): void {
    if (this.#bySerial.size <= most) return
    const expired = [...this.#bySerial.values()].filter((entry) => entry.valid_to < horizon)
    expired.sort((a, b) => (a.valid_to > b.valid_to ? -1 : Number(a.valid_to < b.valid_to)))
    for (const { serial } of expired.slice(most)) this.#bySerial.delete(serial)
    if (expired.length > most) this.#entries = [...new Set([...this.#bySerial.values(), ...this.#byKey.values()])]
  }

  save(): SavedRevocations {
    return { signer: this.signer, number: this.number, signed_at: this.signedAt, entries: this.#entries.slice() }
  }
}

/**
 * The signers whose revocations count. A signer's revocations are void only if it was revoked by the issuer, or
 * by an unrevoked signer that is no older. Otherwise the thief of an old key could revoke the honest signer, and so undo all
 * that it had revoked.
 */
export function effective(all: readonly RevocationsBySigner[]): RevocationsBySigner[] {
  const unrevoked = all.filter((revocations) => !all.some((other) => other.revokes(revocations)))
  const outranks = ({ signer: revoker }: RevocationsBySigner, { signer }: RevocationsBySigner): boolean =>
    !revoker || (signer !== undefined && revoker.valid_from >= signer.valid_from)
  return all.filter((each) => !unrevoked.some((revoker) => revoker.revokes(each) && outranks(revoker, each)))
}
