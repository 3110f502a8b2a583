// How a change enters the audit trail: in its own transaction, so that neither exists without the other.

import { hostname, userInfo } from 'node:os'
import { XttpsError } from '../../../crypto-core/error.ts'
import { secretIn, withheld } from '../../json/secrets.ts'
import { printable } from '../../json/text.ts'
import { isSelect, type Sql, type Value } from '../store/database.ts'
import type { Actor, AuditAction, LocalActor } from './types.ts'

/** As long as a subject, and short enough for an index of PostgreSQL even where every character is escaped. */
const MAX_NAME = 256
const MAX_TEXT = 1000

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

export function isRoutine({ action }: Pick<NewEvent, 'action'>): boolean {
  return ROUTINE.includes(action)
}

/** Writers take turns on both databases, so numbers rise in the order of commits, and a reader that follows them misses none. */
async function append(sql: Sql, author: Author, now: number, events: readonly NewEvent[]): Promise<void> {
  const actor = storedActor(author.actor)
  const note = author.note && storedText(author.note, MAX_TEXT)
  const [first, ...others] = events.map(({ action, target, serial, details }) => ({
    time: Math.floor(now),
    routine: Number(isRoutine({ action })),
    action,
    target: target === undefined ? null : storedText(target),
    actor: actor.name,
    document: JSON.stringify({ version: 1, actor, serial, details: details && storedDetails(details), note }),
  }))
  if (!first) return
  // Most changes have one event, and it finds its own number, to spare them a round trip.
  const [added] = await sql.query<{ number: number }>(
    `INSERT INTO xssl_events (number, ${Object.keys(first).join(', ')})
      VALUES ((SELECT coalesce(max(number), 0) + 1 FROM xssl_events), $1, $2, $3, $4, $5, $6) RETURNING number`,
    Object.values(first),
  )
  await sql.insert<EventRow>(
    'xssl_events',
    others.map((row, index) => ({ ...row, number: (added?.number ?? 0) + 1 + index })),
  )
}

/** Runs `work` inside a transaction, and adds its events. Throws, and so undoes it, where it wrote and recorded none. */
export async function audited<T>(
  sql: Sql,
  author: Author,
  now: () => number,
  work: (sql: AuditedSql) => Promise<T>,
): Promise<{ result: T; events: readonly NewEvent[] }> {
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
  return { result, events }
}
