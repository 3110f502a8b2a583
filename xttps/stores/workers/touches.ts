// A running stream has its session touched twice a second, and a Worker may make only so many calls for one request.
import { steadyClock } from '../../../xssl/runtime/clock.ts'

/** The longest time for which a stream can outlive a termination on another isolate. */
const LONGEST_PAUSE = 15_000

interface Touched {
  since: number
  /** No call is made before this time. */
  next: number
}

/**
 * Spaces the calls out as a stream grows older, and never by more than a quarter of the session's idle timeout.
 * `touch` gives that timeout, or 0 for a session that is gone.
 */
export function sparingly(touch: (name: string) => Promise<number>): (name: string) => Promise<boolean> {
  /** In the order of their last calls. */
  const sessions = new Map<string, Touched>()
  return async (name) => {
    const now = steadyClock()
    for (const [other, { next }] of sessions) {
      if (now < next + LONGEST_PAUSE) break
      sessions.delete(other)
    }
    const { since, next } = sessions.get(name) ?? { since: now, next: now }
    if (now < next) return true
    const idleTimeout = await touch(name)
    sessions.delete(name)
    const pause = Math.min((now - since) / 4, idleTimeout / 4, LONGEST_PAUSE)
    if (idleTimeout > 0) sessions.set(name, { since, next: now + pause })
    return idleTimeout > 0
  }
}
