import { XttpsError } from '../../../crypto-core/error.ts'
import { scopesToRequests } from '../../runtime/request-scope.ts'
import type { RevocationList } from '../documents/types.ts'
import { Feed } from '../following/feed.ts'
import type { FeedUser } from '../following/feed-users.ts'
import type { Transport } from '../following/service-client.ts'
import { MAX_FEEDS, MAX_FEEDS_PER_ISSUER, MAX_ISSUERS } from '../limits.ts'
import { ChainCache } from './chain-cache.ts'
import { IssuerRecord } from './issuer-record.ts'
import type { SavedIssuers } from './state.ts'

export type Network = 'follow' | 'on-use' | 'none'

const BUILT_IN_TRANSPORT = {}
const sharedRegistries = new WeakMap<object, Map<string, Registry>>()

/**
 * All that is known about revocation, and the feeds that add to it. It holds only what issuers have signed and no
 * verifier's policy, so verifiers that reach the network in the same way can share one.
 */
export class Registry {
  /** Rises whenever a verdict may have changed. */
  version = 0
  /** Rises whenever a list has been announced. */
  alerts = 0
  /** Called when there is something new for `save` to return. */
  onLearn: (() => void) | undefined
  /** Called when `heldLists` has changed. */
  onList: (() => void) | undefined
  /** Called after a failed fetch, which ends only when the promise has. */
  onOutage: ((issuer: string) => Promise<XttpsError | undefined> | undefined) | undefined
  readonly transport: Transport
  readonly follows: boolean
  readonly chains = new ChainCache()
  readonly listeners = new Set<() => void>()
  readonly #network: Network
  readonly #issuers = new Map<string, IssuerRecord>()
  /** The least recently used first. */
  readonly #feeds = new Map<string, Feed>()

  constructor(transport: Transport, network: Network) {
    this.transport = transport
    this.follows = network === 'follow' && !scopesToRequests()
    this.#network = network
  }

  static shared(transport: Transport, network: Network): Registry {
    const route = transport.fetch ?? BUILT_IN_TRANSPORT
    const registries = sharedRegistries.get(route) ?? new Map<string, Registry>()
    const key = `${network} ${transport.timeout}`
    const registry = registries.get(key) ?? new Registry(transport, network)
    sharedRegistries.set(route, registries.set(key, registry))
    return registry
  }

  find(issuer: string): IssuerRecord | undefined {
    return this.#issuers.get(issuer)
  }

  open(issuer: string): IssuerRecord {
    const known = this.#issuers.get(issuer)
    if (known) return known
    if (this.#issuers.size >= MAX_ISSUERS) this.#forgetOneIssuer()
    const record = new IssuerRecord(
      () => this.#changed(),
      () => this.onLearn?.(),
      () => this.onList?.(),
    )
    this.#issuers.set(issuer, record)
    return record
  }

  save(): SavedIssuers {
    return Object.fromEntries([...this.#issuers].map(([issuer, record]) => [issuer, record.save()]))
  }

  heldLists(): RevocationList[] {
    return [...this.#issuers.values()].flatMap(({ held }) => held?.list ?? [])
  }

  /** The URL must come from a verified chain or from one's own. */
  feed(issuer: string, url: string, user: FeedUser): Feed | undefined {
    if (this.#network === 'none') return undefined
    const key = `${issuer} ${url}`
    const feed = this.#feeds.get(key) ?? this.#newFeed(issuer, url)
    this.#feeds.delete(key)
    this.#feeds.set(key, feed)
    feed.use(user)
    return feed
  }

  failureOf(issuer: string, url: string): unknown {
    return this.#feeds.get(`${issuer} ${url}`)?.failure
  }

  /** The feeds that a verifier has used lately. */
  feedsOf(user: FeedUser): Feed[] {
    return [...this.#feeds.values()].filter((feed) => feed.isUsedBy(user))
  }

  release(user: FeedUser): void {
    for (const feed of this.#feeds.values()) feed.release(user)
  }

  stop(): void {
    for (const feed of this.#feeds.values()) feed.stop()
  }

  #newFeed(issuer: string, url: string): Feed {
    const all = [...this.#feeds]
    const siblings = all.filter(([, feed]) => feed.issuer === issuer)
    const crowded = siblings.length >= MAX_FEEDS_PER_ISSUER ? siblings : all.length >= MAX_FEEDS ? all : []
    for (const [key, feed] of crowded.slice(0, 1)) {
      feed.stop()
      this.#feeds.delete(key)
    }
    return new Feed(this, issuer, url)
  }

  /** Room is never made by forgetting a revocation. */
  #forgetOneIssuer(): void {
    const followed = new Set([...this.#feeds.values()].map((feed) => feed.issuer))
    for (const [issuer, record] of this.#issuers) {
      if (record.hasRevocations || followed.has(issuer)) continue
      this.#issuers.delete(issuer)
      this.#changed()
      return
    }
    throw new XttpsError('LIMIT_EXCEEDED', `Revocations of ${MAX_ISSUERS} issuers are held, and no more fit.`)
  }

  #changed(): void {
    this.version++
    for (const listener of this.listeners) listener()
  }
}
