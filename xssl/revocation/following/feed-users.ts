import { FEED_IDLE, FEED_LINGER } from '../limits.ts'

/** A verifier, as a feed sees it. */
export interface FeedUser {
  readonly maxStale: number
}

interface Group {
  readonly members: WeakSet<FeedUser>
  count: number
  until: number
}

/** Who needs a feed, and how fresh. Users are grouped and held weakly, so verifiers that nobody closes cost nothing. */
export class FeedUsers {
  readonly #byMaxStale = new Map<number, Group>()
  #lingerUntil = 0

  /** The strictest `maxStale` among them. */
  get maxStale(): number {
    return Math.min(...this.#byMaxStale.keys())
  }

  has(user: FeedUser): boolean {
    return this.#byMaxStale.get(user.maxStale)?.members.has(user) === true
  }

  /** Gives true if no other user has this `maxStale`. */
  add(user: FeedUser, now: number): boolean {
    this.#dropIdle(now)
    const known = this.#byMaxStale.get(user.maxStale)
    const group = known ?? { members: new WeakSet(), count: 0, until: 0 }
    if (!group.members.has(user)) group.count++
    group.members.add(user)
    group.until = now + FEED_IDLE
    this.#byMaxStale.set(user.maxStale, group)
    return known === undefined
  }

  /** Gives true if the user was the last with its `maxStale`. */
  remove(user: FeedUser, now: number): boolean {
    const group = this.#byMaxStale.get(user.maxStale)
    if (!group?.members.delete(user) || --group.count > 0) return false
    this.#lingerUntil = now + FEED_LINGER
    return this.#byMaxStale.delete(user.maxStale)
  }

  /** The time until which the feed is needed, if nobody uses it again. */
  until(now: number): number {
    this.#dropIdle(now)
    return Math.max(this.#lingerUntil, ...[...this.#byMaxStale.values()].map((group) => group.until))
  }

  #dropIdle(now: number): void {
    for (const [maxStale, group] of this.#byMaxStale) {
      if (group.until <= now) this.#byMaxStale.delete(maxStale)
    }
  }
}
