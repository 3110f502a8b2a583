import { MAX_PAGE } from '../../authority/audit/types.ts'
import { describeInLine } from '../../authority/audit/wording.ts'
import type { Authority } from '../../authority/types.ts'
import { ignore } from '../../runtime/async.ts'
import { type Cancel, later } from '../../runtime/timers.ts'
import { print, printJson } from '../../terminal/output.ts'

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
  let after = (await authority.audit({ limit: 1 }))[0]?.number ?? 0
  let looking = Promise.resolve()
  let cancel: Cancel | undefined

  async function catchUp(): Promise<void> {
    for (let isBehind = true; isBehind; ) {
      const page = await authority.audit({ after, limit: MAX_PAGE })
      for (const event of page) {
        if (json) printJson(event, { compact: true })
        else print(describeInLine(event))
        after = event.number
      }
      isBehind = page.length === MAX_PAGE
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
