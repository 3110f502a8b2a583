import { XttpsError } from '../../../crypto-core/error.ts'
import { parseTime } from '../../certificate/time.ts'
import { arrayText, isSameText, joinText, parseLargeJson } from '../../json/large.ts'
import { printable } from '../../json/text.ts'
import { writtenInTime } from '../../runtime/callbacks.ts'
import { wallClock } from '../../runtime/clock.ts'
import { messageOf } from '../../runtime/errors.ts'
import { batchesOf, inTurns, type Steps } from '../../runtime/steps.ts'
import { inCanonicalOrder } from '../documents/entries.ts'
import { isAhead } from '../documents/evidence.ts'
import { checkListInSteps } from '../documents/list.ts'
import { asListOrDelta } from '../documents/read.ts'
import type { RevocationList } from '../documents/types.ts'
import { MAX_ISSUERS, MAX_STATE_BYTES } from '../limits.ts'
import type { Registry } from './registry.ts'

/** Holds a lock while `change` runs, and then atomically stores what it gives, if anything. */
export type AsyncUpdate = (change: (stored: Uint8Array | undefined) => Promise<Uint8Array | undefined>) => Promise<void>

/** Where the last signed lists are kept. */
export interface ListStore {
  /** What errors call it. */
  readonly name?: string | undefined
  /** What was last stored, if anything. It waits for no lock, since a process that died may have left one. */
  read(): Promise<Uint8Array | undefined>
  readonly update: AsyncUpdate
}

function* listsText(lists: readonly RevocationList[]): Generator<string> {
  yield '{"type":"saved-lists","version":1,"lists":['
  for (const [index, { entries, ...head }] of lists.entries()) {
    yield `${index > 0 ? ',' : ''}${JSON.stringify(head).slice(0, -1)},"entries":`
    yield* arrayText(entries, inCanonicalOrder)
    yield '}'
  }
  yield ']}\n'
}

/** Checks shapes only: none of the lists has been verified. */
export function* parseSavedLists(bytes: Uint8Array): Steps<RevocationList[]> {
  const { type, version, lists } = Object(yield* parseLargeJson(bytes, MAX_STATE_BYTES)) as Record<string, unknown>
  if (type !== 'saved-lists') throw new XttpsError('WRONG_FILE_KIND', 'Their file holds something else. Move it away.')
  if (version !== 1) throw new XttpsError('UNSUPPORTED', 'Their file is not of version 1. Upgrade xttps, or remove it.')
  if (!Array.isArray(lists) || lists.length > MAX_ISSUERS) throw new XttpsError('MALFORMED', 'Their file is damaged.')
  const read: RevocationList[] = []
  for (const value of lists) {
    const { entries } = Object(value)
    const head = asListOrDelta(Array.isArray(entries) ? { ...value, entries: [] } : value)
    if (head.type !== 'revocation-list') throw new XttpsError('MALFORMED', 'Their file holds a delta.')
    for (const batch of batchesOf(entries)) {
      asListOrDelta({ ...value, entries: batch })
      yield
    }
    read.push({ ...head, entries })
    yield
  }
  return read
}

/**
 * Keeps each issuer's last signed list, so that a restarted verifier rides out an outage as a running one does. Nothing
 * stored here is trusted: a list is checked as if the service had sent it, against the numbers that the state records.
 */
export class SavedLists {
  /** Why they could not be saved or loaded the last time. It refuses nobody. */
  failure: XttpsError | undefined
  readonly #registry: Registry
  readonly #store: ListStore
  readonly #loads = new Map<string, Promise<XttpsError | undefined>>()
  #stored: { readonly bytes: Uint8Array; readonly lists: readonly RevocationList[] } | undefined
  #writes = Promise.resolve()
  #isWriteQueued = false

  constructor(registry: Registry, store: ListStore) {
    this.#registry = registry
    this.#store = store
  }

  /** Stores the lists that are held. Never rejects. */
  save(): Promise<void> {
    if (this.#isWriteQueued) return this.#writes
    this.#isWriteQueued = true
    this.#writes = this.#writes.then(async () => {
      this.#isWriteQueued = false
      this.failure = await this.#attempt('saved', () => this.#store.update((stored) => inTurns(this.#encode(stored))))
    })
    return this.#writes
  }

  /** Offers the issuer's saved list to its record, once. `prepare` brings that record up to date. Gives the failure. */
  load(issuer: string, prepare: () => Promise<void>): Promise<XttpsError | undefined> {
    const load = async (): Promise<XttpsError | undefined> => {
      const failure = await this.#attempt('loaded', async () => {
        const stored = await this.#store.read()
        await prepare()
        await inTurns(this.#offer(issuer, stored))
      })
      this.failure = failure ?? this.failure
      return failure
    }
    const loading = this.#loads.get(issuer) ?? load()
    if (this.#loads.size >= MAX_ISSUERS) this.#loads.clear()
    this.#loads.set(issuer, loading)
    return loading
  }

  async #attempt(verb: string, work: () => Promise<void>): Promise<XttpsError | undefined> {
    try {
      await writtenInTime('Their store', work())
      return undefined
    } catch (cause) {
      const place = this.#store.name === undefined ? '' : `, in ${printable(this.#store.name)},`
      const message = `The lists for a restart during an outage${place} cannot be ${verb}. ${messageOf(cause)}`
      return new XttpsError('STORE_UNAVAILABLE', message, { cause })
    }
  }

  *#read(bytes: Uint8Array | undefined): Steps<readonly RevocationList[]> {
    if (!bytes) return []
    const known = this.#stored
    if (known && (yield* isSameText(bytes, known.bytes))) return known.lists
    this.#stored = { bytes, lists: yield* parseSavedLists(bytes) }
    return this.#stored.lists
  }

  *#offer(issuer: string, stored: Uint8Array | undefined): Steps<undefined> {
    const list = (yield* this.#read(stored)).find((each) => each.issuer === issuer)
    if (!list || hasEnded(list)) return
    const checked = yield* checkListInSteps(list, wallClock())
    const record = this.#registry.open(issuer)
    const added = yield* record.unknownAmong(list.signer, list.entries)
    record.acceptList({ ...checked, added }, wallClock())
  }

  *#encode(stored: Uint8Array | undefined): Steps<Uint8Array> {
    let theirs: readonly RevocationList[] = []
    try {
      theirs = yield* this.#read(stored)
    } catch (error) {
      // Lists can be fetched again, so a damaged file is replaced. One that is somebody else's is not.
      if (!(error instanceof XttpsError) || ['WRONG_FILE_KIND', 'UNSUPPORTED'].includes(error.code)) throw error
    }
    const byIssuer = new Map(this.#registry.heldLists().map((list) => [list.issuer, list]))
    for (const list of theirs) {
      const own = byIssuer.get(list.issuer)
      // Another process may have saved a newer one. A wrong clock's or a thief's must not keep true lists out.
      const isNewer = (): boolean =>
        list.number > (own?.number ?? 0) &&
        !isAhead({ signedAt: list.number }, wallClock()) &&
        !this.#registry.find(list.issuer)?.hasRevoked(list.signer)
      if (!own || isNewer()) byIssuer.set(list.issuer, list)
    }
    const lists = [...byIssuer.values()].filter((list) => !hasEnded(list)).slice(0, MAX_ISSUERS)
    const bytes = yield* joinText(listsText(lists), MAX_STATE_BYTES)
    if (!bytes) throw new XttpsError('LIMIT_EXCEEDED', `They would pass ${MAX_STATE_BYTES} bytes.`)
    this.#stored = { bytes, lists }
    return bytes
  }
}

function hasEnded({ next_update }: RevocationList): boolean {
  return parseTime(next_update) <= wallClock()
}
