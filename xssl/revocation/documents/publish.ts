import { type Bytes, utf8 } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { formatTime, parseTime } from '../../certificate/time.ts'
import { DAY } from '../../runtime/durations.ts'
import { LIST_LIFETIME, MAX_DELTA_ENTRIES } from '../limits.ts'
import { EntryChain, inCanonicalOrder, outlasts } from './entries.ts'
import { asListOrDelta } from './read.ts'
import { headOf, withSignature } from './signed.ts'
import type { EvidenceSigner, RevocationEntry, RevocationList } from './types.ts'

const CACHED_DELTAS = 64

/** A revocation, with the number of the first list that holds it. */
export interface ListRow {
  readonly number: number
  readonly entry: RevocationEntry
}

export interface PublishOptions {
  signer: EvidenceSigner
  number: number
  now: number
  /** All the issuer's rows in any order or, with `previous`, those that came after it. */
  rows: readonly ListRow[]
  lifetime?: number | undefined
  /** The list to build on. It must still hold every entry that this one needs, which `leadsTo` checks. */
  previous?: PublishedList | undefined
  keepExpired?: boolean | undefined
}

/** Numbers follow the clock, so they keep rising after a restore from a backup. */
export function nextListNumber(previous: number, now: number): number {
  return Math.max(previous + 1, Math.floor(now))
}

/**
 * Signs an issuer's list. The same rows give the same digests on every node, so deltas need no stored history.
 *
 * @example
 * const first = await publishList({ signer, number, now, rows })
 * const next = await publishList({ signer, number: row.number, now, rows: [row], previous: first })
 */
export function publishList(options: PublishOptions): Promise<PublishedList> {
  return PublishedList.sign(options)
}

/** One signed list, and the deltas that lead to it. */
export class PublishedList {
  readonly number: number
  readonly thisUpdate: number
  readonly nextUpdate: number
  readonly size: number
  readonly etag: string
  readonly #list: RevocationList
  readonly #rows: readonly ListRow[]
  readonly #chain: EntryChain
  readonly #signer: EvidenceSigner
  /** By the count of entries that the asker has, which many numbers share. */
  readonly #deltas = new Map<number, Promise<Bytes>>()
  #full: Bytes | undefined

  private constructor(list: RevocationList, rows: readonly ListRow[], chain: EntryChain, signer: EvidenceSigner) {
    this.number = list.number
    this.thisUpdate = parseTime(list.this_update)
    this.nextUpdate = parseTime(list.next_update)
    this.size = rows.length
    this.etag = `"${list.number}-${list.signature.slice(0, 16)}"`
    this.#list = list
    this.#rows = rows
    this.#chain = chain
    this.#signer = signer
  }

  static async sign(options: PublishOptions): Promise<PublishedList> {
    const { signer, number, now, previous, lifetime = LIST_LIFETIME } = options
    const after = previous?.number ?? -1
    if (number < after || options.rows.some((row) => row.number <= after || row.number > number)) {
      throw new XttpsError('INVALID_ARGUMENT', "Rows must be numbered above the previous list, and up to this one's.")
    }
    const horizon = horizonAt(options.keepExpired ? 0 : now)
    if (previous && horizon < previous.#list.expired_before) {
      throw new XttpsError('INVALID_ARGUMENT', 'The previous list left out entries that are live now. Give all rows.')
    }
    const isLive = (row: ListRow): boolean => outlasts(row.entry, horizon)
    const added = options.rows
      .map((row) => ({ number: row.number, entry: inCanonicalOrder(row.entry) }))
      .filter(isLive)
      .sort(inListOrder)
    let rows = previous ? previous.#rows : []
    let chain = previous ? previous.#chain : new EntryChain()
    if (previous && previous.#list.expired_before !== horizon) {
      rows = rows.filter(isLive)
      chain = chain.withoutExpired(horizon)
    }
    const entries = added.map((row) => row.entry)
    chain = chain.append(entries)
    const head = { type: 'revocation-list', ...headOf(signer, { number, now, lifetime }) } as const
    const signed = await withSignature({ ...head, expired_before: horizon, digest: chain.digest() }, signer)
    // One malformed entry would make every verifier refuse the whole list.
    asListOrDelta({ ...signed, entries })
    return new PublishedList({ ...signed, entries: chain.entries }, rows.concat(added), chain, signer)
  }

  /** Whether a list signed `now` can build on this one. It cannot if this one dropped entries that `now` calls unexpired. */
  leadsTo(now: number): boolean {
    return horizonAt(now) >= this.#list.expired_before
  }

  full(): Bytes {
    this.#full ??= utf8(JSON.stringify(this.#list))
    return this.#full
  }

  /** What the holder of list `number` needs: nothing, a delta, or the full list where no small delta leads here. */
  async since(number: number): Promise<Bytes | undefined> {
    if (number === this.number) return undefined
    const count = this.#countUpTo(number)
    if (!(number < this.number) || this.size - count > MAX_DELTA_ENTRIES) return this.full()
    const cached = this.#deltas.get(count)
    if (cached) return cached
    const { signature: list_signature, entries, ...head } = this.#list
    const base = this.#chain.digest(count)
    const delta = { ...head, type: 'revocation-delta', base, list_signature, entries: entries.slice(count) } as const
    // The promise is kept, so that a crowd which asks at once costs one signature.
    const bytes = withSignature(delta, this.#signer).then((signed) => utf8(JSON.stringify(signed)))
    if (this.#deltas.size >= CACHED_DELTAS) this.#deltas.clear()
    this.#deltas.set(count, bytes)
    bytes.catch(() => this.#deltas.delete(count))
    return bytes
  }

  #countUpTo(number: number): number {
    return this.#rows.findLastIndex((row) => row.number <= number) + 1
  }
}

/** Expired entries leave once a day, and a day late: no verifier's clock is that far behind. */
export function horizonAt(now: number): string {
  return formatTime(Math.max(0, Math.floor(now / DAY) - 1) * DAY)
}

function inListOrder(a: ListRow, b: ListRow): number {
  return a.number - b.number || compare(a.entry.serial, b.entry.serial) || compare(a.entry.reason, b.entry.reason)
}

function compare(a: string, b: string): number {
  return a < b ? -1 : Number(a > b)
}
