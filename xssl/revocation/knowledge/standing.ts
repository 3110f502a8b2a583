import type { XttpsError } from '../../../crypto-core/error.ts'
import {
  type Condition,
  checkValidity,
  type EntryCheck,
  evaluate,
  linksOf,
  type PathEntry,
  prune,
} from '../../path/condition.ts'
import { ClockWatch, steadyClock, wallClock } from '../../runtime/clock.ts'
import { type Evidence, endOf } from '../documents/evidence.ts'
import type { RevocationEntry } from '../documents/types.ts'
import type { Feed } from '../following/feed.ts'
import type { FeedUser } from '../following/feed-users.ts'
import { TEND_INTERVAL } from '../limits.ts'
import { revoked, unavailable } from './refusals.ts'
import type { Registry } from './registry.ts'
import type { Staples } from './staples.ts'

/** One verifier's rules. */
export interface Scope extends FeedUser {
  readonly registry: Registry
  readonly softFail: boolean
  closed: boolean
}

/** How one chain stands with one verifier. The verdict is kept until the registry changes or some time in it passes. */
export class Standing {
  /** Whether some link fails, which a chain with other paths survives. */
  impaired = false
  readonly #links: readonly PathEntry[]
  readonly #condition: Condition
  readonly #scope: Scope
  readonly #registry: Registry
  readonly #softFail: boolean
  readonly #clock = new ClockWatch()
  #staples: Staples | undefined
  #verdict: XttpsError | undefined
  #verdictVersion = -1
  #verdictUntil = 0
  #tendedAlerts = -1
  #tendAt = 0

  constructor(chain: { links: readonly PathEntry[]; condition: Condition }, scope: Scope, softFail = scope.softFail) {
    this.#links = chain.links
    this.#condition = chain.condition
    this.#scope = scope
    this.#registry = scope.registry
    this.#softFail = softFail
  }

  /** When `check` or `refresh` may next have something new to say, unless the registry changes first. */
  get changesAt(): number {
    return Math.min(this.#verdictUntil, this.#tendAt)
  }

  check(now: number): XttpsError | undefined {
    this.#startOverIfSetBack()
    if (this.#verdictVersion === this.#registry.version && now < this.#verdictUntil) return this.#verdict
    const failures = new Map<PathEntry, XttpsError | undefined>(
      this.#links.map((link) => [link, this.judge(link, now)]),
    )
    this.impaired = [...failures.values()].some((failure) => failure !== undefined)
    this.#verdict = evaluate(this.#condition, (link) =>
      failures.has(link) ? failures.get(link) : this.judge(link, now),
    )
    this.#verdictVersion = this.#registry.version
    const moments = this.#links.flatMap((link) => [link.validFrom, link.validTo + 1, this.#evidenceEnd(link, now)])
    // Evidence that is dated ahead of the clock may come to count.
    if (this.impaired) moments.push(now + TEND_INTERVAL)
    this.#verdictUntil = Math.min(...moments.filter((moment) => moment > now))
    return this.#verdict
  }

  judge(link: PathEntry, now: number): XttpsError | undefined {
    const entry = this.#entryAgainst(link)
    const failure = entry ? revoked(link, entry) : checkValidity(link, now)
    if (failure || link.url === undefined || this.#softFail || now < this.#evidenceEnd(link, now)) return failure
    return unavailable(link, this.#registry.failureOf(link.issuerHash, link.url))
  }

  /**
   * The links that can still matter: those not in a path that is known to be revoked. The thief of a revoked issuer's
   * key can sign any number of issuers, URLs and lists below it, and none of them is fetched or stored.
   */
  liveLinks(): readonly PathEntry[] {
    if (!this.#links.some((link) => this.#entryAgainst(link))) return this.#links
    const byEntries: EntryCheck = (link) => {
      const entry = this.#entryAgainst(link)
      return entry && revoked(link, entry)
    }
    const live = evaluate(this.#condition, byEntries) ? [] : linksOf(prune(this.#condition, byEntries))
    // One's own chain has links outside its condition.
    const judged = linksOf(this.#condition)
    return this.#links.filter((link) => (judged.includes(link) ? live.includes(link) : !this.#entryAgainst(link)))
  }

  /**
   * The links to seek evidence for: the live ones and, where only a status signer has revoked a link, all that are not
   * below a revoked key. Otherwise the news that the signer's key was stolen would never arrive.
   */
  openLinks(): readonly PathEntry[] {
    const live = this.liveLinks()
    if (live === this.#links) return live
    const revokedLinks = this.#links.filter((link) => this.#entryAgainst(link))
    // A set visits what is added while it is walked, so this reaches every key below a revoked one.
    const fallen = new Set(revokedLinks.map((link) => link.identityHash))
    for (const key of fallen) for (const link of this.#links) if (link.issuerHash === key) fallen.add(link.identityHash)
    const isOpen = ({ issuerHash, serial, identityHash }: PathEntry): boolean =>
      !fallen.has(issuerHash) && !this.#registry.find(issuerHash)?.isFinal(serial, identityHash)
    return revokedLinks.some(isOpen) ? this.#links.filter((link) => live.includes(link) || isOpen(link)) : live
  }

  /** Keeps the chain's feeds in use, and gives a promise where the verdict hangs on a fetch. It never rejects. */
  refresh(now: number): Promise<void> | undefined {
    this.#startOverIfSetBack()
    if (this.#tendedAlerts === this.#registry.alerts && now < this.#tendAt) return undefined
    this.#tendedAlerts = this.#registry.alerts
    this.#tendAt = now + TEND_INTERVAL
    if (this.#scope.closed) return undefined
    const fetches = new Map<PathEntry, Promise<void>>()
    for (const link of this.openLinks()) {
      if (link.url === undefined || now > link.validTo) continue
      const feed = this.#registry.feed(link.issuerHash, link.url, this.#scope)
      const fetching = feed && this.#fetchFor(link, feed, now)
      if (fetching) fetches.set(link, fetching)
    }
    if (fetches.size === 0 || this.#isSettledWithout(fetches)) return undefined
    // Requests that come meanwhile must wait too.
    this.#tendAt = 0
    return this.#settle(fetches)
  }

  addStaples(added: Staples, now: number): void {
    const old = this.#staples
    this.#staples = added
    if (old) {
      const statuses = new Map([...old.statuses, ...added.statuses])
      for (const link of this.#links) {
        const earlier = old.statuses.get(link.fingerprint)
        if (earlier && this.#statusEnd(link, now, earlier) > this.#statusEnd(link, now))
          statuses.set(link.fingerprint, earlier)
      }
      this.#staples = { statuses, lists: new Map([...old.lists, ...added.lists]) }
    }
    this.#verdictVersion = -1
    this.#tendAt = 0
  }

  #startOverIfSetBack(): void {
    if (!this.#clock.wasSetBack()) return
    this.#verdictVersion = -1
    this.#tendAt = 0
  }

  #entryAgainst(link: PathEntry): RevocationEntry | undefined {
    return this.#registry.find(link.issuerHash)?.find(link.serial, link.identityHash)
  }

  #fetchFor(link: PathEntry, feed: Feed, now: number): Promise<void> | undefined {
    const stapledUntil = this.#stapledUntil(link, now)
    const neededAt = Math.max(
      stapledUntil,
      Math.min(now + feed.dueIn, this.#evidenceEnd(link, now)),
      now + (feed.backoff.waitAgainAt - steadyClock()),
    )
    if (neededAt <= now) return feed.update()
    this.#tendAt = Math.min(this.#tendAt, neededAt)
    return now < stapledUntil ? undefined : feed.catchUp()
  }

  /** Resolves as soon as the links that have been heard about suffice, so a spare endorser's outage delays nobody. */
  #settle(fetches: Map<PathEntry, Promise<void>>): Promise<void> {
    return new Promise((resolve) => {
      for (const [link, fetching] of fetches) {
        void fetching.then(() => {
          fetches.delete(link)
          // A failed fetch changes no verdict, only the reason that it gives.
          this.#verdictVersion = -1
          if (fetches.size === 0 || this.#isSettledWithout(fetches)) resolve()
        })
      }
    })
  }

  #isSettledWithout(pending: ReadonlyMap<PathEntry, unknown>): boolean {
    const now = wallClock()
    const failure = evaluate(this.#condition, (link) =>
      pending.has(link) ? unavailable(link, undefined) : this.judge(link, now),
    )
    if (failure === undefined) return true
    const atBest = evaluate(this.#condition, (link) => (pending.has(link) ? undefined : this.judge(link, now)))
    return atBest?.code === 'CERT_REVOKED'
  }

  #stapledUntil(link: PathEntry, now: number): number {
    const list = this.#staples?.lists.get(link.fingerprint)
    const byList = list ? Math.min(endOf(list, Infinity, now), this.#listEnd(link, now)) : 0
    return Math.max(byList, this.#statusEnd(link, now))
  }

  #evidenceEnd(link: PathEntry, now: number): number {
    return Math.max(this.#listEnd(link, now), this.#statusEnd(link, now))
  }

  #listEnd(link: PathEntry, now: number): number {
    const held = this.#registry.find(link.issuerHash)?.held
    return held ? endOf(held.evidence, this.#scope.maxStale, now) : 0
  }

  #statusEnd(
    link: PathEntry,
    now: number,
    evidence: Evidence | undefined = this.#staples?.statuses.get(link.fingerprint),
  ): number {
    if (!evidence || this.#registry.find(link.issuerHash)?.hasRevoked(evidence.signer)) return 0
    return endOf(evidence, this.#scope.maxStale, now)
  }
}
