import { equalBytes } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { printable } from '../../json/text.ts'
import { readAtOnce, writtenInTime } from '../../runtime/callbacks.ts'
import { SingleFlight } from '../../runtime/single-flight.ts'
import type { Registry } from './registry.ts'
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
}

/** Keeps a registry's knowledge stored. Each write first takes in what others have stored, so that none is lost. */
export class StateWriter {
  readonly #registry: Registry
  readonly #state: RevocationState
  readonly #flight = new SingleFlight<XttpsError | undefined>()
  /** The content that the registry is known to hold already. */
  #merged: Uint8Array | undefined
  #learned = 0
  #saved = 0

  constructor(registry: Registry, state: RevocationState) {
    this.#registry = registry
    this.#state = state
    this.#merge(readAtOnce("The revocation state's `read`", state.read()))
    registry.onLearn = (): void => {
      this.#learned++
      // Later, since the registry is in the middle of a change.
      queueMicrotask(() => void this.save())
    }
  }

  /** Stores what is not yet stored, if anything. The promise gives the failure, and never rejects. */
  save(): Promise<XttpsError | undefined> | undefined {
    if (this.#saved === this.#learned) return undefined
    // A write that is under way may have begun before the latest news.
    return this.#flight.running?.then((failure) => failure ?? this.save()) ?? this.#flight.run(() => this.#write())
  }

  async #write(): Promise<XttpsError | undefined> {
    let included = this.#saved
    try {
      const writing = this.#state.update((stored) => {
        this.#merge(stored)
        included = this.#learned
        this.#merged = encodeState(this.#registry.save())
        return this.#merged
      })
      await writtenInTime('Its store', writing)
      this.#saved = Math.max(this.#saved, included)
      return undefined
    } catch (cause) {
      const why = cause instanceof XttpsError ? cause.message : 'Check its store.'
      return new XttpsError('STORE_UNAVAILABLE', `What is known of revocations cannot be saved. ${why}`, { cause })
    }
  }

  #merge(stored: Uint8Array | undefined): void {
    if (stored === undefined || (this.#merged && equalBytes(stored, this.#merged))) return
    try {
      for (const [issuer, signers] of Object.entries(parseState(stored))) {
        this.#registry.open(issuer).merge(...signers)
      }
    } catch (cause) {
      if (!(cause instanceof XttpsError) || this.#state.name === undefined) throw cause
      throw new XttpsError(cause.code, `${printable(this.#state.name)}: ${cause.message}`, { cause })
    }
    this.#merged = stored
  }
}
