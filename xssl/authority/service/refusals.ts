import { steadyClock } from '../../runtime/clock.ts'
import { MINUTE } from '../../runtime/durations.ts'
import type { NewEvent } from '../audit/record.ts'
import type { Actor } from '../audit/types.ts'
import type { Core } from '../state/core.ts'

/** In a minute, on one node. The share of one caller is smaller, so that its noise does not hide another's attempts. */
export const MAX_REFUSALS = 60
export const MAX_REFUSALS_OF_ONE = 10

export type RecordRefusal = (actor: Actor, attempt: Pick<NewEvent, 'target' | 'details'>) => Promise<void>

/** Puts refused remote operations into the audit trail, at a bounded rate. The next event says how many were left out. */
export function refusalRecorder(core: Core): RecordRefusal {
  let since = steadyClock()
  let recorded: string[] = []
  let omitted = 0
  return async (actor, { target, details }) => {
    if (steadyClock() - since >= MINUTE) [since, recorded] = [steadyClock(), []]
    const own = recorded.filter((name) => name === actor.name)
    if (recorded.length >= MAX_REFUSALS || own.length >= MAX_REFUSALS_OF_ONE) {
      omitted++
      return
    }
    recorded.push(actor.name)
    const event: NewEvent = { action: 'refuse', target, details: { ...details, omittedBefore: omitted || undefined } }
    omitted = 0
    await core.as({ actor }).database.write(async (sql) => sql.record(event))
  }
}
