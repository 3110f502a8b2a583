import type { PathEntry } from '../../path/condition.ts'
import { steadyClock, wallClock } from '../../runtime/clock.ts'
import { SingleFlight } from '../../runtime/single-flight.ts'
import { type Evidence, endOf, evidenceOf, isAhead } from '../documents/evidence.ts'
import { invalidEvidence } from '../documents/signed.ts'
import type { RevocationList, StatusResponse } from '../documents/types.ts'
import { Backoff } from '../following/backoff.ts'
import type { Feed } from '../following/feed.ts'
import { askStatus, requestFor } from '../following/query.ts'
import { MIN_RETRY, STAPLE_RENEWAL } from '../limits.ts'
import type { IssuerRecord } from './issuer-record.ts'
import type { Scope } from './standing.ts'

/** The evidence for one entry of one's own chain: a status response while the service gives one, else the list. */
export class StapleSource {
  readonly #entry: PathEntry
  readonly #url: string
  readonly #scope: Scope
  readonly #onChange: () => void
  readonly #backoff = new Backoff()
  readonly #flight = new SingleFlight<void>()
  #held: (Evidence & { readonly response: StatusResponse }) | undefined
  /** By the steady clock. */
  #renewAt = 0
  /** Whether the last call of `renew` found that no response is needed, or that none can be asked for. */
  #isIdle = false

  constructor(entry: PathEntry, url: string, scope: Scope, onChange: () => void) {
    this.#entry = entry
    this.#url = url
    this.#scope = scope
    this.#onChange = onChange
  }

  /** How long until `renew` has work to do. */
  get renewIn(): number {
    return this.#isIdle ? Infinity : this.#renewAt - steadyClock()
  }

  response(now: number): StatusResponse | undefined {
    return this.#held && now < endOf(this.#held, Infinity, now) && !this.#isOverruled()
      ? this.#held.response
      : undefined
  }

  /** Given from the first failed renewal on, so that peers have it before their response runs out. */
  list(now: number): RevocationList | undefined {
    if (this.response(now) && !this.#backoff.failing) return undefined
    const held = this.#record()?.held
    return held && now < endOf(held.evidence, Infinity, now) ? held.list : undefined
  }

  /** Renews if it is time. Gives a promise only if a handshake had better wait for that. */
  renew(now: number): Promise<void> | undefined {
    if (this.#isOverruled() || (this.#held && isAhead(this.#held, now))) {
      this.#held = undefined
      this.#renewAt = 0
    }
    if (steadyClock() < this.#renewAt) return undefined
    const { registry } = this.#scope
    const needsResponse = now <= this.#entry.validTo && !this.#hasOfflineList(now)
    const feed = needsResponse ? registry.feed(this.#entry.issuerHash, this.#url, this.#scope) : undefined
    this.#isIdle = !feed
    if (!feed) return undefined
    const flight = this.#flight.run(() => this.#attempt(feed))
    const canServe = this.#backoff.failing || this.#lastsAWhile(now)
    return registry.follows && canServe ? undefined : flight
  }

  async #attempt(feed: Feed): Promise<void> {
    const started = steadyClock()
    const { registry, maxStale } = this.#scope
    try {
      const response = await askStatus(feed.service, requestFor(this.#entry), feed.signal)
      const now = wallClock()
      registry.open(this.#entry.issuerHash).acceptStatus(response, now)
      const evidence = evidenceOf(response, now)
      this.#held = response.status === 'unknown' ? undefined : { ...evidence, response }
      if (!this.response(now)) throw invalidEvidence('says nothing current about this certificate')
      this.#backoff.succeed()
      const interval = Math.min(STAPLE_RENEWAL, (evidence.until - now) / 2, maxStale / 3)
      this.#renewAt = steadyClock() + Math.max(MIN_RETRY, interval)
    } catch {
      // Peers judge what is missing, and the feed reports why the service failed.
      if (this.#isOverruled()) this.#held = undefined
      this.#backoff.fail(started, registry.transport.timeout)
      this.#renewAt = registry.follows ? this.#backoff.retryAt : this.#backoff.waitAgainAt
      if (!this.#record()?.held && !feed.backoff.failing) await feed.update()
    }
    this.#onChange()
  }

  /** Whether the response has a fifth of its life left. */
  #lastsAWhile(now: number): boolean {
    const held = this.#held
    return held !== undefined && endOf(held, Infinity, now) - now > (held.until - held.signedAt) / 5
  }

  /** Whether the response's signer, or an entry that it calls good, has since been revoked. */
  #isOverruled(): boolean {
    const record = this.#record()
    const response = this.#held?.response
    if (!record || !response) return false
    if (record.hasRevoked(response.signer)) return true
    return response.status === 'good' && record.find(this.#entry.serial, this.#entry.identityHash) !== undefined
  }

  #hasOfflineList(now: number): boolean {
    const evidence = this.#record()?.held?.evidence
    return evidence?.offline === true && now < endOf(evidence, Infinity, now)
  }

  #record(): IssuerRecord | undefined {
    return this.#scope.registry.find(this.#entry.issuerHash)
  }
}
