import { isRoutine, type NewEvent } from '../audit/record.ts'
import type { Sql } from '../store/database.ts'
import { auditRetention } from './settings.ts'

/** Few, since the writers' lock is held. */
export const PRUNED_AT_ONCE = 200
const PRUNE_INTERVAL = 1000

export type Prune = (sql: Sql, recorded: readonly NewEvent[], now: number) => Promise<void>

/**
 * Drops routine events that are past their time. Only a new routine event sets it off. That follows the check of a
 * certificate or a token, which a clock that is far ahead would have found expired. And it is the newest event and
 * stays, so no number is given twice.
 */
export function pruner(): Prune {
  let caughtUpAt = 0
  return async (sql, recorded, now) => {
    if (!recorded.some(isRoutine) || Math.abs(now - caughtUpAt) < PRUNE_INTERVAL) return
    const dropped = await sql.query(
      `DELETE FROM xssl_events WHERE number IN
        (SELECT number FROM xssl_events WHERE routine = 1 AND time < $1 ORDER BY time LIMIT ${PRUNED_AT_ONCE})
        RETURNING number`,
      [Math.floor(now) - (await auditRetention(sql))],
    )
    if (dropped.length < PRUNED_AT_ONCE) caughtUpAt = now
  }
}
