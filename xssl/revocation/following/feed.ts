import { io } from '#service-io'
import { ClockWatch, wallClock } from '../../runtime/clock.ts'
import { endOf } from '../documents/evidence.ts'
import type { HeldList } from '../documents/list.ts'
import { invalidEvidence } from '../documents/signed.ts'
import {
  MAX_WASTE_RATE,
  MIN_RETRY,
  NOTICE_GAP,
  POLL_WITH_EVENTS,
  POLL_WITHOUT_EVENTS,
  REFRESH_ON_USE,
} from '../limits.ts'
import type { ListKeeper } from './download.ts'
import { confirmList, downloadList } from './download.ts'
import { type FeedUser, FeedUsers } from './feed-users.ts'
import { PendingNotices } from './pending-notices.ts'
import type { Transport } from './service-client.ts'
import { ServiceClient } from './service-client.ts'
import { Subscription } from './subscription.ts'
import { Backoff, within } from './timing.ts'

/** What a feed needs of the registry that it fills. */
export interface FeedOwner {
  readonly transport: Transport
  readonly follows: boolean
  alerts: number
  find(issuer: string): ListKeeper | undefined
  open(issuer: string): ListKeeper
}

/** Keeps one issuer's list current from one URL, for as long as some verifier uses it. */
export class Feed {
  readonly issuer: string
  readonly service: ServiceClient
  readonly backoff = new Backoff()
  /** Why the last update failed. */
  failure: unknown
  readonly #registry: FeedOwner
  readonly #subscription: Subscription
  readonly #notices = new PendingNotices()
  readonly #users = new FeedUsers()
  readonly #clock = new ClockWatch()
  /** Set while the feed works in the background. */
  #running: AbortController | undefined
  #flight: { readonly started: number; readonly done: Promise<void> } | undefined
  /** The start of the last update that has ended. */
  #triedAt = 0
  /** Paces downloads that bring nothing new. */
  #restUntil = 0
  #cancelTimer: (() => void) | undefined

  constructor(registry: FeedOwner, issuer: string, url: string) {
    this.issuer = issuer
    this.service = new ServiceClient(url, registry.transport)
    this.#registry = registry
    const onNotice = (number: number): void => this.#hear(number)
    this.#subscription = new Subscription(this.service, issuer, onNotice, () => this.#schedule())
  }

  /** From when the list must be fetched before it is used. A followed feed gets there only if the process was frozen. */
  get dueAt(): number {
    const due = this.#triedAt + REFRESH_ON_USE
    return this.#registry.follows ? due : Math.min(due, this.#renewAt())
  }

  /** Aborts when the feed stops. */
  get signal(): AbortSignal | undefined {
    return this.#running?.signal
  }

  use(user: FeedUser, now: number): void {
    if (this.#startOverIfSetBack()) this.#schedule()
    const isNew = this.#users.add(user, now)
    if (!this.#registry.follows || (this.#running && !isNew)) return
    this.#running ??= new AbortController()
    this.#schedule()
  }

  release(user: FeedUser, now: number): void {
    if (this.#users.remove(user, now)) this.#schedule()
  }

  stop(): void {
    this.#running?.abort()
    this.#running = undefined
    this.#flight = undefined
    // PendingNotices will be missed, so the next user waits for a fetch.
    this.#triedAt = 0
    this.#cancelTimer?.()
    this.#subscription.close()
  }

  /** Fetches, or joins the fetch that is under way. Never rejects. */
  update(): Promise<void> {
    const started = wallClock()
    // A fetch from before the process was frozen says nothing about now.
    if (this.#flight && started - this.#flight.started < REFRESH_ON_USE) return this.#flight.done
    const done = this.#attempt(started).then(() => {
      if (this.#flight?.done === done) this.#flight = undefined
      this.#schedule()
    })
    // On workerd a promise dies with the request that made it, so no other request may wait for it.
    if (io.hasBackground()) this.#flight = { started, done }
    return done
  }

  /** Waits briefly for a list that has been announced, so that a revocation bites the very next request. */
  catchUp(now: number): Promise<void> | undefined {
    const patience = this.backoff.failing ? 0 : this.#notices.patience(now)
    if (patience <= 0) return undefined
    const again = (): Promise<void> | undefined => (this.#notices.patience(now) > 0 ? this.update() : undefined)
    return within(patience, this.update().then(again))
  }

  async #attempt(started: number): Promise<void> {
    const { signal } = this
    const { downloaded } = this.service
    const mark = this.#notices.mark
    const before = this.#held()?.list.number
    try {
      const source = { service: this.service, issuer: this.issuer, record: this.#registry.open(this.issuer), signal }
      await downloadList(source)
      if (this.#running) this.#subscription.open(wallClock())
      if (this.#needsConfirming()) await confirmList(source)
      if (wallClock() >= this.#evidenceEnd()) throw invalidEvidence('that the service holds is out of date')
      this.failure = undefined
      this.backoff.succeed()
    } catch (error) {
      if (signal?.aborted) return
      this.failure = error
      this.backoff.fail(started, Math.min(wallClock(), started + 2 * this.#registry.transport.timeout))
    }
    this.#triedAt = Math.min(Math.max(this.#triedAt, started), wallClock())
    const after = this.#held()?.list.number
    this.#restUntil = after === before ? wallClock() + (this.service.downloaded - downloaded) / MAX_WASTE_RATE : 0
    this.#notices.settle(mark, before, after)
  }

  #hear(number: number): void {
    const now = wallClock()
    this.#notices.hear(number, this.#held()?.list.number, now)
    if (this.#notices.patience(now) > 0) this.#registry.alerts++
    this.#schedule()
  }

  #schedule(): void {
    this.#cancelTimer?.()
    if (!this.#running) return
    const now = wallClock()
    const usedUntil = this.#users.until(now)
    this.#startOverIfSetBack()
    if (usedUntil <= now) {
      this.stop()
      return
    }
    const pollAt = Math.max(this.#pollAt(now), Math.min(this.#restUntil, now + POLL_WITH_EVENTS))
    if (pollAt <= now && !this.#flight) void this.update()
    // The end of a fetch schedules the next.
    const wakeAt = this.#flight ? usedUntil : Math.min(usedUntil, pollAt)
    this.#cancelTimer = io.later(wakeAt - now, () => this.#schedule())
  }

  /** A clock that was set back must not put the next fetch off. */
  #startOverIfSetBack(): boolean {
    if (!this.#clock.wasSetBack()) return false
    this.#triedAt = 0
    this.#restUntil = 0
    this.backoff.succeed()
    this.#subscription.hurry()
    return true
  }

  #pollAt(now: number): number {
    const announced = this.#triedAt + this.#notices.gap(this.#held()?.list.number)
    if (this.backoff.failing) return Math.min(announced, this.backoff.retryAt, now + POLL_WITH_EVENTS)
    const regular = this.#triedAt + (this.#subscription.live ? POLL_WITH_EVENTS : POLL_WITHOUT_EVENTS)
    // The stream opens only after a fetch, so an unreachable service costs one connection at a time.
    const reopen = Math.max(this.#subscription.openAt, this.#triedAt + NOTICE_GAP)
    return Math.min(announced, regular, reopen, this.#renewAt())
  }

  /** Halfway from the last try to the end of the evidence. */
  #renewAt(): number {
    return this.#triedAt + Math.max(MIN_RETRY, (this.#evidenceEnd() - this.#triedAt) / 2)
  }

  #needsConfirming(): boolean {
    const evidence = this.#held()?.evidence
    return evidence !== undefined && !evidence.offline && wallClock() - evidence.asOf > this.#users.maxStale / 4
  }

  #evidenceEnd(): number {
    const held = this.#held()
    return held ? endOf(held.evidence, this.#users.maxStale, wallClock()) : 0
  }

  #held(): HeldList | undefined {
    return this.#registry.find(this.issuer)?.held
  }
}
