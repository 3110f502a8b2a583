import { fromBase64Url } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { ignore } from '../../runtime/async.ts'
import { steadyClock, wallClock } from '../../runtime/clock.ts'
import { asError } from '../../runtime/errors.ts'
import { scopesToRequests } from '../../runtime/request-scope.ts'
import { type Cancel, later, within } from '../../runtime/timers.ts'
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
import { Backoff } from './backoff.ts'
import type { EvidenceSink } from './download.ts'
import { acceptDocument, confirmList, downloadList } from './download.ts'
import { type FeedUser, FeedUsers } from './feed-users.ts'
import { PendingNotices } from './pending-notices.ts'
import type { Transport } from './service-client.ts'
import { ServiceClient } from './service-client.ts'
import { Subscription } from './subscription.ts'

/** What a feed needs of the registry that it fills. */
export interface FeedOwner {
  readonly transport: Transport
  readonly follows: boolean
  alerts: number
  readonly onOutage: ((issuer: string) => Promise<XttpsError | undefined> | undefined) | undefined
  find(issuer: string): EvidenceSink | undefined
  open(issuer: string): EvidenceSink
}

function together(first: XttpsError, second: XttpsError): XttpsError {
  return new XttpsError(first.code, `${first.message} ${second.message}`, { cause: first })
}

/**
 * Keeps one issuer's list current from one URL, for as long as some verifier uses it. Its schedule is by the steady
 * clock. Only the age of evidence is by the wall clock.
 */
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
  /** Set while the feed works in the background. */
  #running: AbortController | undefined
  #flight: { readonly started: number; readonly done: Promise<void> } | undefined
  /** The start of the last update that has ended. */
  #triedAt = 0
  /** Paces downloads that bring nothing new. */
  #restUntil = 0
  /** Anyone on the path can send deltas, so after one that brought nothing the next must wait for a fetch. */
  #takesDeltas = true
  #cancelTimer: Cancel | undefined

  constructor(registry: FeedOwner, issuer: string, url: string) {
    this.issuer = issuer
    this.service = new ServiceClient(url, registry.transport)
    this.#registry = registry
    const onNotice = (number: number, delta: string): void => this.#hear(number, delta)
    this.#subscription = new Subscription(this.service, issuer, onNotice, () => this.#schedule())
  }

  /** How long until the list must be fetched before use. A followed feed gets there only if the process was frozen. */
  get dueIn(): number {
    const due = this.#triedAt + REFRESH_ON_USE
    return (this.#registry.follows ? due : Math.min(due, this.#renewAt())) - steadyClock()
  }

  /** Aborts when the feed stops. */
  get signal(): AbortSignal | undefined {
    return this.#running?.signal
  }

  use(user: FeedUser): void {
    const isNew = this.#users.add(user, steadyClock())
    if (!this.#registry.follows || (this.#running && !isNew)) return
    this.#running ??= new AbortController()
    this.#schedule()
  }

  isUsedBy(user: FeedUser): boolean {
    return this.#users.until(steadyClock()) > steadyClock() && this.#users.has(user)
  }

  release(user: FeedUser): void {
    if (this.#users.remove(user, steadyClock())) this.#schedule()
  }

  stop(): void {
    this.#running?.abort()
    this.#running = undefined
    this.#flight = undefined
    // Notices will be missed, so the next user waits for a fetch.
    this.#triedAt = 0
    this.#cancelTimer?.()
    this.#subscription.close()
  }

  /** Fetches, or joins the fetch that is under way. Never rejects. */
  update(): Promise<void> {
    const started = steadyClock()
    // A fetch from before the process was frozen says nothing about now.
    if (this.#flight && started - this.#flight.started < REFRESH_ON_USE) return this.#flight.done
    const done = this.#attempt(started).then(() => {
      if (this.#flight?.done === done) this.#flight = undefined
      this.#schedule()
    })
    // On workerd a promise dies with the request that made it, so no other request may wait for it.
    if (!scopesToRequests()) this.#flight = { started, done }
    return done
  }

  /** Waits briefly for a list that has been announced, so that a revocation applies to the very next request. */
  catchUp(): Promise<void> | undefined {
    const now = steadyClock()
    const wait = this.backoff.failing ? 0 : this.#notices.waitLeft(now)
    if (wait <= 0) return undefined
    const again = (): Promise<void> | undefined => (this.#notices.waitLeft(now) > 0 ? this.update() : undefined)
    return within(wait, 'The announced list', this.update().then(again)).catch(ignore)
  }

  async #attempt(started: number): Promise<void> {
    const { signal } = this
    const { downloaded } = this.service
    const mark = this.#notices.mark
    const before = this.#held()?.list.number
    try {
      const source = { service: this.service, issuer: this.issuer, record: this.#registry.open(this.issuer), signal }
      await downloadList(source)
      if (this.#running) this.#subscription.open()
      if (this.#needsConfirming()) await confirmList(source)
      if (this.#evidenceLeft() <= 0) throw invalidEvidence('that the service holds is out of date')
      this.failure = undefined
      this.backoff.succeed()
    } catch (error) {
      if (signal?.aborted) return
      const loading = this.#evidenceLeft() <= 0 && this.#registry.onOutage?.(this.issuer)
      const unloaded = loading && (await loading)
      this.failure = unloaded ? together(asError(error), unloaded) : error
      this.backoff.fail(started, 2 * this.#registry.transport.timeout)
    }
    this.#takesDeltas = true
    this.#triedAt = Math.max(this.#triedAt, started)
    const after = this.#held()?.list.number
    this.#restUntil = after === before ? steadyClock() + (this.service.downloaded - downloaded) / MAX_WASTE_RATE : 0
    this.#notices.settle(mark, before, after)
  }

  #takeDelta(delta: string): void {
    const base = this.#held()
    try {
      acceptDocument(fromBase64Url(delta), this.issuer, this.#registry.open(this.issuer), base)
    } catch {
      // The notice then causes a fetch, which reports what is wrong.
    }
    this.#takesDeltas = this.#held()?.list.number !== base?.list.number
  }

  #hear(number: number, delta: string): void {
    if (delta && this.#takesDeltas && number > (this.#held()?.list.number ?? Infinity)) this.#takeDelta(delta)
    const now = steadyClock()
    this.#notices.hear(number, this.#held()?.list.number, now)
    if (this.#notices.waitLeft(now) > 0) this.#registry.alerts++
    this.#schedule()
  }

  #schedule(): void {
    this.#cancelTimer?.()
    if (!this.#running) return
    const now = steadyClock()
    const usedUntil = this.#users.until(now)
    if (usedUntil <= now) {
      this.stop()
      return
    }
    const pollAt = Math.max(this.#pollAt(), Math.min(this.#restUntil, now + POLL_WITH_EVENTS))
    if (pollAt <= now && !this.#flight) void this.update()
    // The end of a fetch schedules the next.
    const wakeAt = this.#flight ? usedUntil : Math.min(usedUntil, pollAt)
    this.#cancelTimer = later(wakeAt - now, () => this.#schedule())
  }

  #pollAt(): number {
    const announced = this.#triedAt + this.#notices.gap(this.#held()?.list.number)
    if (this.backoff.failing) return Math.min(announced, this.backoff.retryAt)
    const regular = this.#triedAt + (this.#subscription.live ? POLL_WITH_EVENTS : POLL_WITHOUT_EVENTS)
    // The stream opens only after a fetch, so an unreachable service costs one connection at a time.
    const reopen = Math.max(this.#subscription.openAt, this.#triedAt + NOTICE_GAP)
    return Math.min(announced, regular, reopen, this.#renewAt())
  }

  /** Halfway from the last try to the end of the evidence. */
  #renewAt(): number {
    const sinceTried = steadyClock() - this.#triedAt
    return this.#triedAt + Math.max(MIN_RETRY, (sinceTried + this.#evidenceLeft()) / 2)
  }

  #needsConfirming(): boolean {
    const evidence = this.#held()?.evidence
    return evidence !== undefined && !evidence.offline && wallClock() - evidence.asOf > this.#users.maxStale / 4
  }

  #evidenceLeft(): number {
    const held = this.#held()
    const now = wallClock()
    return held ? endOf(held.evidence, this.#users.maxStale, now) - now : -Infinity
  }

  #held(): HeldList | undefined {
    return this.#registry.find(this.issuer)?.held
  }
}
