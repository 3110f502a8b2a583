import { XttpsError } from '../../../crypto-core/error.ts'
import { isSameText } from '../../json/large.ts'
import { printable } from '../../json/text.ts'
import { readAtOnce, writtenInTime } from '../../runtime/callbacks.ts'
import { SingleFlight } from '../../runtime/single-flight.ts'
import { atOnce, inTurns, type Steps } from '../../runtime/steps.ts'
import { within } from '../../runtime/timers.ts'
import { SAVED_LISTS_WAIT } from '../limits.ts'
import type { Registry } from './registry.ts'
import type { SavedRevocations } from './revocations-by-signer.ts'
import { type AsyncUpdate, type ListStore, SavedLists } from './saved-lists.ts'
import { encodeState, parseState } from './state.ts'

/**
 * Where a verifier keeps what it knows between runs. `revocationStateFile` from `xttps/node` gives one for a file.
 *
 * @example
 * let saved: Uint8Array | undefined
 * const state: RevocationState = { read: () => saved, update: (change) => void (saved = change(saved)) }
 */
export interface RevocationState {
  /** What errors call it. */
  readonly name?: string | undefined
  /** What was last stored, or undefined if nothing ever was. */
  read(): Uint8Array | undefined
  /** Atomically stores what `change` makes of the stored content. If `change` throws, the content must stay. */
  update(change: (stored: Uint8Array | undefined) => Uint8Array): void | Promise<void>
  /** Used in place of `update`, so that a large state is encoded in steps between other work. */
  readonly updateAsync?: AsyncUpdate | undefined
  /** A second value, the last signed lists. With it, a verifier that restarts in an outage has evidence. */
  readonly lists?: ListStore | undefined
}

/** Keeps a registry's knowledge stored. Each write first takes in what others have stored, so that none is lost. */
export class StateWriter {
  readonly #registry: Registry
  readonly #state: RevocationState
  readonly #lists: SavedLists | undefined
  readonly #flight = new SingleFlight<XttpsError | undefined>()
  /** The content that the registry is known to hold already. */
  #merged: Uint8Array | undefined
  #learned = 0
  #saved = 0
  #hasNewList = false
  #waitsForLists = true

  constructor(registry: Registry, state: RevocationState, fetches: boolean) {
    this.#registry = registry
    this.#state = state
    atOnce(this.#merge(readAtOnce("The revocation state's `read`", state.read())))
    // Later, since the registry is in the middle of a change.
    const saveSoon = (): void => queueMicrotask(() => void this.save())
    registry.onLearn = (): void => {
      this.#learned++
      saveSoon()
    }
    if (!fetches || !state.lists) return
    this.#lists = new SavedLists(registry, state.lists)
    registry.onList = (): void => {
      this.#hasNewList = true
      saveSoon()
    }
    registry.onOutage = (issuer) => this.#lists?.load(issuer, () => this.#catchUp())
  }

  /** What is wrong with the saved lists. */
  get warning(): XttpsError | undefined {
    return this.#lists?.failure
  }

  /** Stores what is not yet stored, if anything. The promise gives the failure, and never rejects. */
  save(): Promise<XttpsError | undefined> | undefined {
    if (this.#saved === this.#learned && !this.#hasNewList && !this.#flight.running) return undefined
    // A write that is under way may have begun before the latest news. The next has it, so nobody waits for a third.
    const write = (): Promise<XttpsError | undefined> => this.#flight.run(() => this.#write())
    const [learned, hasNewList] = [this.#learned, this.#hasNewList]
    const isDone = (): boolean => this.#saved >= learned && !(hasNewList && this.#hasNewList)
    return this.#flight.running?.then((failure) => failure ?? (isDone() ? undefined : write())) ?? write()
  }

  async #write(): Promise<XttpsError | undefined> {
    const failure = this.#saved === this.#learned ? undefined : await this.#writeState()
    if (failure || !this.#lists || !this.#hasNewList) return failure
    this.#hasNewList = false
    // No verdict depends on them. A short wait lets a process that exits after its one call leave them behind.
    const saving = this.#lists.save()
    const stopWaiting = (): void => {
      this.#waitsForLists = false
    }
    if (this.#waitsForLists) await within(SAVED_LISTS_WAIT, 'Saving the lists', saving).catch(stopWaiting)
    return undefined
  }

  async #writeState(): Promise<XttpsError | undefined> {
    const attempt = { included: this.#saved }
    try {
      const writing = this.#state.updateAsync
        ? this.#state.updateAsync((stored) => inTurns(this.#next(stored, attempt)))
        : this.#state.update((stored) => atOnce(this.#next(stored, attempt)))
      await writtenInTime('Its store', writing)
      this.#saved = Math.max(this.#saved, attempt.included)
      return undefined
    } catch (cause) {
      const why = cause instanceof XttpsError ? cause.message : 'Check its store.'
      return new XttpsError('STORE_UNAVAILABLE', `What is known of revocations cannot be saved. ${why}`, { cause })
    }
  }

  /** Takes in the numbers that other processes have recorded since the last write. It waits for no lock. */
  #catchUp(): Promise<void> {
    return inTurns(this.#merge(this.#state.read()))
  }

  *#next(stored: Uint8Array | undefined, attempt: { included: number }): Steps<Uint8Array> {
    yield* this.#merge(stored)
    attempt.included = this.#learned
    this.#merged = yield* encodeState(this.#registry.save())
    return this.#merged
  }

  *#merge(stored: Uint8Array | undefined): Steps<undefined> {
    if (stored === undefined || (yield* isSameText(stored, this.#merged))) return
    try {
      for (const [issuer, signers] of Object.entries(yield* parseState(stored))) {
        const news: SavedRevocations[] = []
        for (const saved of signers) {
          news.push({ ...saved, entries: yield* this.#registry.open(issuer).unknownAmong(saved.signer, saved.entries) })
        }
        // All signers at once, since one may void what another has revoked.
        this.#registry.open(issuer).merge(...news)
      }
    } catch (cause) {
      if (!(cause instanceof XttpsError) || this.#state.name === undefined) throw cause
      throw new XttpsError(cause.code, `${printable(this.#state.name)}: ${cause.message}`, { cause })
    }
    this.#merged = stored
  }
}
