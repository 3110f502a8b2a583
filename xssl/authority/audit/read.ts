import { XttpsError } from '../../../crypto-core/error.ts'
import { formatTime } from '../../certificate/time.ts'
import type { Reader, Value } from '../store/database.ts'
import { type EventRow, storedText } from './record.ts'
import { type AuditEvent, type AuditFilter, MAX_PAGE, USUAL_PAGE } from './types.ts'

function checkWhole(name: string, value: number, least: number, most: number = Number.MAX_SAFE_INTEGER): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value
  throw new XttpsError('INVALID_ARGUMENT', `${name} is a whole number from ${least} to ${most}.`)
}

/** Not checked as a subject is: the name of a provider, an account or a user may be anything. */
function checkName(name: string, value: string): string {
  if (typeof value === 'string') return storedText(value)
  throw new XttpsError('INVALID_ARGUMENT', `${name} is a text.`)
}

function describeEvent({ number, time, action, target, document }: EventRow): AuditEvent {
  const { version, actor, ...rest } = JSON.parse(document) as Omit<AuditEvent, 'number' | 'time' | 'action'>
  return { version, number, time: formatTime(time), actor, action, ...(target !== null && { target }), ...rest }
}

/** One page, oldest first. */
export async function readEvents(sql: Reader, filter: AuditFilter = {}): Promise<AuditEvent[]> {
  const { since, subject, actor, before, after, limit = USUAL_PAGE } = filter
  const conditions: [string, Value][] = [['number >', checkWhole('after', after ?? 0, 0)]]
  if (before !== undefined) conditions.push(['number <', checkWhole('before', before, 0)])
  if (since !== undefined) conditions.push(['time >=', checkWhole('since', since, 0)])
  if (subject !== undefined) conditions.push(['target =', checkName('subject', subject)])
  if (actor !== undefined) conditions.push(['actor =', checkName('actor', actor)])
  const rows = await sql.query<EventRow>(
    `SELECT * FROM xssl_events WHERE ${conditions.map(([test], index) => `${test} $${index + 1}`).join(' AND ')}
      ORDER BY number ${after === undefined ? 'DESC' : 'ASC'} LIMIT $${conditions.length + 1}`,
    [...conditions.map(([, value]) => value), checkWhole('limit', limit, 1, MAX_PAGE)],
  )
  return (after === undefined ? rows.reverse() : rows).map(describeEvent)
}
