import type { XttpsError } from '../../../crypto-core/error.ts'
import {
  type Condition,
  checkValidity,
  type EntryCheck,
  entriesOf,
  evaluate,
  type PathEntry,
  prune,
} from '../../path/condition.ts'
import { ClockWatch, steadyClock, wallClock } from '../../runtime/clock.ts'
import { type Evidence, endOf } from '../documents/evidence.ts'
import type { RevocationEntry } from '../documents/types.ts'
import type { Feed } from '../following/feed.ts'
import type { FeedUser } from '../following/feed-users.ts'
import { RECHECK_INTERVAL } from '../limits.ts'
import { revoked, unavailable } from './refusals.ts'
import type { Registry } from './registry.ts'
import type { Staples } from './staples.ts'
import type { StateWriter } from './state-writer.ts'

/** One verifier's rules. */
export interface Scope extends FeedUser {
  readonly registry: Registry
  readonly softFail: boolean
  readonly stateWriter?: StateWriter | undefined
  closed: boolean
}

/** One verifier's verdict on one chain. It is cached until the registry changes, or a certificate or evidence expires. */
export class Standing {
  /** Whether some entry fails, which a chain with other paths survives. */
  impaired = false
  readonly #entries: readonly PathEntry[]
  readonly #condition: Condition
  readonly #scope: Scope
  readonly #registry: Registry
  readonly #softFail: boolean
  readonly #clock = new ClockWatch()
  #staples: Staples | undefined
  #verdict: XttpsError | undefined
  #verdictVersion = -1
  #verdictUntil = 0
  #seenAlerts = -1
  #refreshAt = 0

  constructor(chain: { entries: readonly PathEntry[]; condition: Condition }, scope: Scope, softFail = scope.softFail) {
    this.#entries = chain.entries
    this.#condition = chain.condition
    this.#scope = scope
    this.#registry = scope.registry
    this.#softFail = softFail
  }

  /** When `check` or `refresh` may next have something new to say, unless the registry changes first. */
  get changesAt(): number {
    return Math.min(this.#verdictUntil, this.#refreshAt)
  }

  check(now: number): XttpsError | undefined {
    this.#startOverIfSetBack()
    if (this.#verdictVersion === this.#registry.version && now < this.#verdictUntil) return this.#verdict
    const failures = new Map<PathEntry, XttpsError | undefined>(
      this.#entries.map((entry) => [entry, this.checkEntry(entry, now)]),
    )
    this.impaired = [...failures.values()].some((failure) => failure !== undefined)
    this.#verdict = evaluate(this.#condition, (entry) =>
      failures.has(entry) ? failures.get(entry) : this.checkEntry(entry, now),
    )
    this.#verdictVersion = this.#registry.version
    const moments = this.#entries.flatMap((entry) => [
      entry.validFrom,
      entry.validTo + 1,
      this.#evidenceEnd(entry, now),
    ])
    // Evidence that is dated ahead of the clock may come to count.
    if (this.impaired) moments.push(now + RECHECK_INTERVAL)
    this.#verdictUntil = Math.min(...moments.filter((moment) => moment > now))
    return this.#verdict
  }

  checkEntry(entry: PathEntry, now: number): XttpsError | undefined {
    const revocation = this.#revocationOf(entry)
    const failure = revocation ? revoked(entry, revocation) : checkValidity(entry, now)
    if (failure || entry.url === undefined || this.#softFail || now < this.#evidenceEnd(entry, now)) return failure
    return unavailable(entry, this.#registry.failureOf(entry.issuerHash, entry.url))
  }

  /**
   * The entries that can still matter: those not in a path that is known to be revoked. The thief of a revoked issuer's
   * key can sign any number of issuers, URLs and lists below it, and none of them is fetched or stored.
   */
  liveEntries(): readonly PathEntry[] {
    if (!this.#entries.some((entry) => this.#revocationOf(entry))) return this.#entries
    const byRevocations: EntryCheck = (entry) => {
      const revocation = this.#revocationOf(entry)
      return revocation && revoked(entry, revocation)
    }
    const live = evaluate(this.#condition, byRevocations) ? [] : entriesOf(prune(this.#condition, byRevocations))
    // One's own chain has entries outside its condition.
    const inCondition = entriesOf(this.#condition)
    return this.#entries.filter((entry) =>
      inCondition.includes(entry) ? live.includes(entry) : !this.#revocationOf(entry),
    )
  }

  /**
   * The entries to seek evidence for: the live ones and, where only a status signer has revoked an entry, all that are not
   * below a revoked key. Otherwise the news that the signer's key was stolen would never arrive.
   */
  entriesToQuery(): readonly PathEntry[] {
    const live = this.liveEntries()
    if (live === this.#entries) return live
    const revokedEntries = this.#entries.filter((entry) => this.#revocationOf(entry))
    // A set visits what is added while it is walked, so this reaches every key below a revoked one.
    const revokedKeys = new Set(revokedEntries.map((entry) => entry.identityHash))
    for (const key of revokedKeys)
      for (const entry of this.#entries) if (entry.issuerHash === key) revokedKeys.add(entry.identityHash)
    const isOpen = ({ issuerHash, serial, identityHash }: PathEntry): boolean =>
      !revokedKeys.has(issuerHash) && !this.#registry.find(issuerHash)?.isFinal(serial, identityHash)
    return revokedEntries.some(isOpen) ? this.#entries.filter((entry) => live.includes(entry) || isOpen(entry)) : live
  }

  /** Keeps the chain's feeds in use. If the verdict depends on a fetch, it gives a promise, which never rejects. */
  refresh(now: number): Promise<void> | undefined {
    this.#startOverIfSetBack()
    if (this.#seenAlerts === this.#registry.alerts && now < this.#refreshAt) return undefined
    this.#seenAlerts = this.#registry.alerts
    this.#refreshAt = now + RECHECK_INTERVAL
    if (this.#scope.closed) return undefined
    const fetches = new Map<PathEntry, Promise<void>>()
    for (const entry of this.entriesToQuery()) {
      if (entry.url === undefined || now > entry.validTo) continue
      const feed = this.#registry.feed(entry.issuerHash, entry.url, this.#scope)
      const fetching = feed && this.#fetchFor(entry, feed, now)
      if (fetching) fetches.set(entry, fetching)
    }
    if (fetches.size === 0 || this.#isSettledWithout(fetches)) return undefined
    // Requests that come meanwhile must wait too.
    this.#refreshAt = 0
    return this.#settle(fetches)
  }

  /** When each list that the verdict rests on stops counting, by issuer. A current status response needs no list. */
  listEnds(now: number): Map<string, number> {
    const byList = entriesOf(this.#condition).filter(
      (entry) => entry.url !== undefined && this.#statusEnd(entry, now) <= now,
    )
    return new Map(byList.map((entry) => [entry.issuerHash, this.#listEnd(entry, now)]))
  }

  addStaples(added: Staples, now: number): void {
    const old = this.#staples
    this.#staples = added
    if (old) {
      const statuses = new Map([...old.statuses, ...added.statuses])
      for (const entry of this.#entries) {
        const earlier = old.statuses.get(entry.fingerprint)
        if (earlier && this.#statusEnd(entry, now, earlier) > this.#statusEnd(entry, now))
          statuses.set(entry.fingerprint, earlier)
      }
      this.#staples = { statuses, lists: new Map([...old.lists, ...added.lists]) }
    }
    this.#verdictVersion = -1
    this.#refreshAt = 0
  }

  #startOverIfSetBack(): void {
    if (!this.#clock.wasSetBack()) return
    this.#verdictVersion = -1
    this.#refreshAt = 0
  }

  #revocationOf(entry: PathEntry): RevocationEntry | undefined {
    return this.#registry.find(entry.issuerHash)?.find(entry.serial, entry.identityHash)
  }

  #fetchFor(entry: PathEntry, feed: Feed, now: number): Promise<void> | undefined {
    const stapledUntil = this.#stapledUntil(entry, now)
    const neededAt = Math.max(
      stapledUntil,
      Math.min(now + feed.dueIn, this.#evidenceEnd(entry, now)),
      now + (feed.backoff.waitAgainAt - steadyClock()),
    )
    if (neededAt <= now) return feed.update()
    this.#refreshAt = Math.min(this.#refreshAt, neededAt)
    return now < stapledUntil ? undefined : feed.catchUp()
  }

  /** Resolves as soon as the finished fetches decide the verdict, so a spare endorser's outage delays nobody. */
  #settle(fetches: Map<PathEntry, Promise<void>>): Promise<void> {
    return new Promise((resolve) => {
      for (const [entry, fetching] of fetches) {
        void fetching.then(() => {
          fetches.delete(entry)
          // A failed fetch changes no verdict, only the reason that it gives.
          this.#verdictVersion = -1
          if (fetches.size === 0 || this.#isSettledWithout(fetches)) resolve()
        })
      }
    })
  }

  #isSettledWithout(pending: ReadonlyMap<PathEntry, unknown>): boolean {
    const now = wallClock()
    const failure = evaluate(this.#condition, (entry) =>
      pending.has(entry) ? unavailable(entry, undefined) : this.checkEntry(entry, now),
    )
    if (failure === undefined) return true
    const atBest = evaluate(this.#condition, (entry) => (pending.has(entry) ? undefined : this.checkEntry(entry, now)))
    return atBest?.code === 'CERT_REVOKED'
  }

  #stapledUntil(entry: PathEntry, now: number): number {
    const list = this.#staples?.lists.get(entry.fingerprint)
    const byList = list ? Math.min(endOf(list, Infinity, now), this.#listEnd(entry, now)) : 0
    return Math.max(byList, this.#statusEnd(entry, now))
  }

  #evidenceEnd(entry: PathEntry, now: number): number {
    return Math.max(this.#listEnd(entry, now), this.#statusEnd(entry, now))
  }

  #listEnd(entry: PathEntry, now: number): number {
    const held = this.#registry.find(entry.issuerHash)?.held
    return held ? endOf(held.evidence, this.#scope.maxStale, now) : 0
  }

  #statusEnd(
    entry: PathEntry,
    now: number,
    evidence: Evidence | undefined = this.#staples?.statuses.get(entry.fingerprint),
  ): number {
    if (!evidence || this.#registry.find(entry.issuerHash)?.hasRevoked(evidence.signer)) return 0
    return endOf(evidence, this.#scope.maxStale, now)
  }
}
