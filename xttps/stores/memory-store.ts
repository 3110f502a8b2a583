import { XttpsError } from '../../crypto-core/error.ts'
import { randomBytes } from '../../crypto-core/random.ts'
import { steadyClock } from '../../xssl/runtime/clock.ts'
import { type Cancel, every } from '../../xssl/runtime/timers.ts'
import { SPENT_CHALLENGES } from '../protocol/limits.ts'
import { ReplayWindow } from '../protocol/replay-window.ts'
import { type MemoryBudget, MemoryReservation, overBudget } from '../transport/budget.ts'
import { OwnerIndex } from './owner-index.ts'
import {
  type ListedSession,
  type NewSession,
  NO_DATA,
  type SessionData,
  type SessionStore,
  sizeOf,
  withValue,
} from './store.ts'

interface Entry {
  readonly state: Uint8Array
  readonly owner: string
  readonly idleTimeout: number
  readonly window: ReplayWindow
  readonly reservation: MemoryReservation | undefined
  data: SessionData
  lastUsedAt: number
}

const SWEEP_INTERVAL = 1000
/** Each millisecond since the last sweep pays for looking at this many entries in the next. */
const ENTRIES_PER_MS = 1000

/** The default store. It lives and dies with its process, and so do its challenge key and its sessions. */
export class MemoryStore implements SessionStore {
  /** By the wall clock, as a challenge's own expiry is: one that is valid for longer must be remembered for longer. */
  readonly #spent = new Map<string, number>()
  readonly #pending = new Map<string, { state: Uint8Array; expiresAt: number }>()
  readonly #sessions = new Map<string, Entry>()
  readonly #owners = new OwnerIndex<string>()
  readonly #budget: MemoryBudget | undefined
  #keys: readonly Uint8Array[] | undefined
  #cancelSweeps: Cancel | undefined
  #sweptAt = 0

  /** With a budget, sessions and their data count against their owners. */
  constructor(budget?: MemoryBudget) {
    this.#budget = budget
  }

  /** Made on first use: Workers allow no randomness while a module loads. */
  get challengeKeys(): readonly Uint8Array[] {
    this.#keys ??= [randomBytes(32)]
    return this.#keys
  }

  spendChallenge(id: string, lifetime: number): boolean {
    if (this.#spent.has(id)) return false
    this.#sweepIfDue()
    if (this.#spent.size >= SPENT_CHALLENGES) {
      throw new XttpsError('OVERLOADED', `More than ${SPENT_CHALLENGES} challenges were solved within their lifetime.`)
    }
    this.#spent.set(id, Date.now() + lifetime)
    return true
  }

  putPending(id: string, state: Uint8Array, { lifetime, limit }: { lifetime: number; limit: number }): void {
    this.#sweepIfDue()
    for (const oldest of this.#pending.keys()) {
      if (this.#pending.size < limit) break
      this.#pending.delete(oldest)
    }
    this.#pending.set(id, { state, expiresAt: steadyClock() + lifetime })
  }

  getPending(id: string): Uint8Array | undefined {
    const pending = this.#pending.get(id)
    return pending && steadyClock() <= pending.expiresAt ? pending.state : undefined
  }

  takePending(id: string): boolean {
    return this.getPending(id) !== undefined && this.#pending.delete(id)
  }

  createSession(id: string, state: Uint8Array, { owner, idleTimeout, ownerLimit, limit }: NewSession): boolean {
    this.#sweepIfDue()
    if (this.#sessions.has(id)) return false
    // Sessions that have expired since the last sweep must not cost a live one its place.
    if (this.#sessions.size >= limit || this.#owners.surplus(owner, ownerLimit)) this.#sweepForRoom()
    const surplus = this.#owners.surplus(owner, ownerLimit)
    if (surplus) this.#remove(surplus)
    if (this.#sessions.size >= limit) return false
    if (this.#budget?.hasRoom(owner, state.length) === false) throw overBudget()
    const reservation = this.#budget && new MemoryReservation(this.#budget, owner)
    reservation?.resize(state.length)
    const window = new ReplayWindow()
    this.#sessions.set(id, { state, owner, idleTimeout, window, reservation, data: NO_DATA, lastUsedAt: steadyClock() })
    this.#owners.add(owner, id)
    return true
  }

  getSession(id: string): Uint8Array | undefined {
    return this.#live(id)?.state
  }

  admit(id: string, number: number): SessionData | 'replayed' | 'unknown' {
    const entry = this.#live(id)
    if (!entry) return 'unknown'
    if (!entry.window.admit(number)) return 'replayed'
    entry.lastUsedAt = steadyClock()
    return entry.data
  }

  touch(id: string): boolean {
    const entry = this.#live(id)
    if (entry) entry.lastUsedAt = steadyClock()
    return entry !== undefined
  }

  setData(id: string, key: string, json: string | undefined, limit: number): 'stored' | 'full' | 'unknown' {
    const entry = this.#live(id)
    if (!entry) return 'unknown'
    const data = withValue(entry.data, key, json, limit)
    if (!data) return 'full'
    entry.data = data
    entry.reservation?.resize(entry.state.length + sizeOf(data))
    return 'stored'
  }

  listSessions(): ListedSession[] {
    this.#sweep()
    const toDate = Date.now() - steadyClock()
    return [...this.#sessions].map(([id, { state, lastUsedAt }]) => ({ id, state, lastUsedAt: lastUsedAt + toDate }))
  }

  deleteSession(id: string): boolean {
    return this.#live(id) !== undefined && this.#remove(id)
  }

  #live(id: string, now: number = steadyClock()): Entry | undefined {
    const entry = this.#sessions.get(id)
    if (!entry || now - entry.lastUsedAt <= entry.idleTimeout) return entry
    this.#remove(id)
    return undefined
  }

  #remove(id: string): boolean {
    const entry = this.#sessions.get(id)
    if (entry) this.#owners.delete(entry.owner, id)
    entry?.reservation?.close()
    return this.#sessions.delete(id)
  }

  /** Runs on writes as well as on a timer, since some runtimes have no timers between requests. */
  #sweepIfDue(): void {
    if (steadyClock() - this.#sweptAt >= SWEEP_INTERVAL) this.#sweep()
    this.#cancelSweeps ??= every(5 * SWEEP_INTERVAL, () => this.#sweep())
  }

  /** A sweep looks at every entry, so a large store that stays full must not make one for each handshake. */
  #sweepForRoom(): void {
    const entries = this.#spent.size + this.#pending.size + this.#sessions.size
    if ((steadyClock() - this.#sweptAt) * ENTRIES_PER_MS >= entries) this.#sweep()
  }

  #sweep(): void {
    const now = steadyClock()
    const date = Date.now()
    this.#sweptAt = now
    for (const [id, expiresAt] of this.#spent) if (date > expiresAt) this.#spent.delete(id)
    for (const [id, { expiresAt }] of this.#pending) if (now > expiresAt) this.#pending.delete(id)
    for (const id of this.#sessions.keys()) this.#live(id, now)
    if (this.#spent.size + this.#pending.size + this.#sessions.size > 0) return
    this.#cancelSweeps?.()
    this.#cancelSweeps = undefined
  }
}
