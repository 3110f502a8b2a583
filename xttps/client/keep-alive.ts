// Proxies and NATs drop a connection that is silent for half a minute or more, often without telling either end.
import { steadyClock } from '../../xssl/runtime/clock.ts'
import { every } from '../../xssl/runtime/timers.ts'
import type { LiveSession } from './live-session.ts'

const INTERVAL = 15_000
/** The time that a pong may take beyond the interval. */
const GRACE = 5000
/** How long an unused connection stays open where it keeps the process from exiting. */
const MAX_HOLD = 1000

/** Pings until the session ends, and retires it once a ping has gone unanswered. It holds no process. */
export function keepAlive(session: LiveSession): void {
  if (session.transport.holdsProcess) {
    session.retireWhenIdleFor(MAX_HOLD)
    return
  }
  let pingedAt = -Infinity
  const cancel = every(INTERVAL, () => {
    if (session.lastHeardAt < pingedAt) return session.retire()
    pingedAt = steadyClock()
    session.keepAlive()
  })
  void session.closed.then(cancel)
}

/** Whether a pong should have come by now. The machine may have slept, or the path may be dead. */
export function isOverdue(session: LiveSession): boolean {
  return steadyClock() - session.lastHeardAt > INTERVAL + GRACE
}
