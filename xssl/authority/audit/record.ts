// How a change enters the audit trail: in its own transaction, so that neither exists without the other.

import { hostname, userInfo } from 'node:os'
import { XttpsError } from '../../../crypto-core/error.ts'
import { secretIn, withheld } from '../../json/secrets.ts'
import { printable } from '../../json/text.ts'
import { auditRetention } from '../state/settings.ts'
import { isSelect, type Sql, type Value } from '../store/database.ts'
import type { Actor, AuditAction, LocalActor } from './types.ts'

/** As long as a subject, and short enough for an index of PostgreSQL even where every character is escaped. */
const MAX_NAME = 256
const MAX_TEXT = 1000

/** Old events dropped for each new one: more than one, to catch up, but few, since the writers' lock is held. */
const PRUNED_AT_ONCE = 16

/** What machines do all day. These events are kept for a time, and all others for good. */
const ROUTINE: readonly AuditAction[] = ['enroll', 'sign-on', 'renew', 'refuse']

/** Who answers for a change, and why they say that they made it. */
export interface Author {
  readonly actor: Actor
  readonly note?: string | undefined
}

export interface NewEvent {
  action: AuditAction
  target?: string | undefined
  serial?: string | undefined
  /** A list is joined with commas. What is undefined or empty is left out. */
  details?: Record<string, string | number | readonly string[] | undefined> | undefined
}

/** A transaction that changes the authority. It commits only with an event. */
export interface AuditedSql extends Sql {
  record(event: NewEvent): void
}

export interface EventRow {
  number: number
  time: number
  routine: number
  action: AuditAction
  target: string | null
  actor: string
  /** The rest of the `AuditEvent`, as JSON. */
  document: string
}

let local: LocalActor | undefined

export function localActor(): LocalActor {
  local ??= { kind: 'local', name: userName(), host: hostname() }
  return local
}

/** A container often runs under a number that has no name. */
function userName(): string {
  try {
    return userInfo().username
  } catch {
    return `uid ${process.getuid?.()}`
  }
}

/** A note is kept for good and shown to every reader, so one with a secret is refused before anything is changed. */
export function checkNote(note: string | undefined): string | undefined {
  if (note === undefined) return undefined
  if (typeof note !== 'string' || note.length > MAX_TEXT) {
    throw new XttpsError('INVALID_ARGUMENT', `A note is a text of at most ${MAX_TEXT} characters.`)
  }
  const secret = secretIn(note)
  if (secret)
    throw new XttpsError('INVALID_ARGUMENT', `The note holds ${secret}, and is kept for good. Leave that out.`)
  return note.trim() || undefined
}

/** The form in which the trail holds a text, and in which a filter is compared with it. */
export function storedText(text: string, limit: number = MAX_NAME): string {
  const whole = withheld(text.normalize('NFC').trim())
  return printable(whole.length > limit ? [...whole].slice(0, limit).join('') : whole)
}

function storedActor<T extends object>(actor: T): T {
  const stored = (value: unknown): unknown =>
    typeof value === 'string' ? storedText(value) : value && storedActor(value as object)
  return Object.fromEntries(Object.entries(actor).map(([name, value]) => [name, stored(value)])) as T
}

function storedDetails(details: NewEvent['details'] = {}): Record<string, string> | undefined {
  const entries = Object.entries(details)
    .map(([name, value]) => [name, storedText([value].flat().join(', '), MAX_TEXT)])
    .filter(([, text]) => text !== '')
  return entries.length > 0 ? Object.fromEntries(entries) : undefined
}

/**
 * Only a routine event prunes. It follows the check of a certificate or a token, which a clock that is far ahead would
 * have found expired. And it is the newest event and stays, so no number is ever given twice.
 */
async function prune(sql: Sql, now: number): Promise<void> {
  await sql.query(
    `DELETE FROM xssl_events WHERE number IN
      (SELECT number FROM xssl_events WHERE routine = 1 AND time < $1 ORDER BY time LIMIT ${PRUNED_AT_ONCE})`,
    [Math.floor(now) - (await auditRetention(sql))],
  )
}

/** Writers take turns on both databases, so numbers rise in the order of commits, and a reader that follows them misses none. */
async function append(sql: Sql, author: Author, now: number, events: readonly NewEvent[]): Promise<void> {
  const [last] = await sql.query<{ number: number | null }>('SELECT max(number) AS number FROM xssl_events')
  const actor = storedActor(author.actor)
  const note = author.note && storedText(author.note, MAX_TEXT)
  await sql.insert<EventRow>(
    'xssl_events',
    events.map(({ action, target, serial, details }, index) => ({
      number: (last?.number ?? 0) + 1 + index,
      time: Math.floor(now),
      routine: Number(ROUTINE.includes(action)),
      action,
      target: target === undefined ? null : storedText(target),
      actor: actor.name,
      document: JSON.stringify({ version: 1, actor, serial, details: details && storedDetails(details), note }),
    })),
  )
  if (events.some(({ action }) => ROUTINE.includes(action))) await prune(sql, now)
}

/** Runs `work` inside a transaction, and adds its events. Throws, and so undoes it, where it wrote and recorded none. */
export async function audited<T>(
  sql: Sql,
  author: Author,
  now: () => number,
  work: (sql: AuditedSql) => Promise<T>,
): Promise<T> {
  const events: NewEvent[] = []
  let hasWritten = false
  const result = await work({
    query<Row>(text: string, values?: readonly Value[]): Promise<Row[]> {
      hasWritten ||= !isSelect(text)
      return sql.query<Row>(text, values)
    },
    insert(table, rows) {
      hasWritten ||= rows.length > 0
      return sql.insert(table, rows)
    },
    record: (event) => void events.push(event),
  })
  if (events.length > 0) await append(sql, author, now(), events)
  else if (hasWritten) throw new XttpsError('INVALID_ARGUMENT', 'A change must record an event in the audit trail.')
  return result
}
