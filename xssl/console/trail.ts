// The console's card of the audit trail.
import { readEvents } from '../authority/audit/read.ts'
import type { AuditEvent, AuditFilter } from '../authority/audit/types.ts'
import { describeActor } from '../authority/audit/wording.ts'
import type { Reader } from '../authority/store/database.ts'
import { button, card, disclosure, h, moment, type Part, table } from '../dashboard/view.ts'

const EVENTS_PER_PAGE = 20

function eventRow(
  { number, time, action, target = '', actor, serial, details, note = '' }: AuditEvent,
  now: number,
): Part[] {
  const fields = { Number: String(number), Time: time, Serial: serial, ...details }
  return [
    disclosure(`event-${number}`, action, fields),
    h('b', target),
    describeActor(actor),
    note,
    moment(Date.parse(time), now),
  ]
}

function filterBox(name: string, label: string): Part {
  return h(['input', { type: 'text', name, placeholder: label, 'aria-label': label }])
}

export async function auditTrail(sql: Reader, filter: AuditFilter, now: number): Promise<Part> {
  const found = (await readEvents(sql, { ...filter, limit: EVENTS_PER_PAGE + 1 })).reverse()
  const shown = found.slice(0, EVENTS_PER_PAGE)
  return card(
    'whole',
    'Audit trail',
    [filterBox('subject', 'Exact subject'), filterBox('actor', 'Exact name of an actor')],
    table(
      ['Action', 'Target', 'Actor', 'Note', 'When'],
      shown.map((event) => eventRow(event, now)),
      'None.',
    ),
    h(
      'div.bar end',
      filter.before ? button('earlier', '', 'Latest events') : '',
      found.length > shown.length ? button('earlier', String(shown.at(-1)?.number), 'Earlier events') : '',
    ),
  )
}
