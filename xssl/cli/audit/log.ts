import { type AuditEvent, MAX_PAGE } from '../../authority/audit/types.ts'
import { describeInLine } from '../../authority/audit/wording.ts'
import type { Authority } from '../../authority/types.ts'
import { parseTime } from '../../certificate/time.ts'
import { ignore } from '../../runtime/async.ts'
import { type Cancel, later } from '../../runtime/timers.ts'
import { print, printJson, warn } from '../../terminal/output.ts'

const LOOK_INTERVAL = 250

export interface EventLog {
  start(): void
  /** Prints what is left. */
  stop(): Promise<void>
}

/**
 * Prints each event from now on as a line, once it is started. It reads the trail, so it prints only what was
 * committed, and also what commands and other nodes did.
 */
export async function eventLog(authority: Authority, { json }: { json?: boolean }): Promise<EventLog> {
  let [last] = await authority.audit({ limit: 1 })
  let looking = Promise.resolve()
  let cancel: Cancel | undefined

  /** The database's own restore, or a failover, takes back events under a running node, and gives their numbers again. */
  async function goBack(lost: AuditEvent): Promise<AuditEvent | undefined> {
    const [since] = await authority.audit({ since: parseTime(lost.time), after: 0, limit: 1 })
    const [earlier] = await authority.audit({ before: since?.number, limit: 1 })
    warn(
      `The audit trail no longer holds event #${lost.number}, as after a restore of the database. Numbers may repeat.`,
    )
    return earlier
  }

  async function nextPage(): Promise<AuditEvent[]> {
    if (!last) return authority.audit({ after: 0, limit: MAX_PAGE })
    const [first, ...others] = await authority.audit({ after: last.number - 1, limit: MAX_PAGE })
    // A routine event is cleared in time, but only by a later one.
    if (first && first.number > last.number) return [first, ...others]
    if (JSON.stringify(first) === JSON.stringify(last)) return others
    last = await goBack(last)
    return nextPage()
  }

  async function catchUp(): Promise<void> {
    for (let isBehind = true; isBehind; ) {
      const page = await nextPage()
      for (const event of page) {
        if (json) printJson(event, { compact: true })
        else print(describeInLine(event))
        last = event
      }
      isBehind = page.length >= MAX_PAGE - 1
      // Yield, so that the service keeps answering after a large batch.
      if (isBehind) await new Promise(setImmediate)
    }
  }

  // The service reports an outage by itself, and the next look goes on where this one ended.
  function look(): Promise<void> {
    looking = looking.then(catchUp).catch(ignore)
    return looking
  }

  function start(): void {
    cancel = later(LOOK_INTERVAL, () => void look().then(() => cancel && start()))
  }

  function stop(): Promise<void> {
    cancel?.()
    cancel = undefined
    return look()
  }

  return { start, stop }
}
