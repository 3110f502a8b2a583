// The console's smaller cards.

import type { Provider } from '../authority/types.ts'
import { formatTime } from '../certificate/time.ts'
import { badge, card, count, disclosure, h, moment, type Part, span, table } from '../dashboard/view.ts'
import { DAY } from '../runtime/durations.ts'
import { type Census, TIMELINE_DAYS } from './census.ts'

export interface RecentRevocation {
  /** Null where the certificate is not on record here. */
  subject: string | null
  serial: string
  reason: string
  time: string
}

const URGENT_DAYS = 7

export function dateOf(day: number): string {
  return formatTime(day * DAY).slice(0, 10)
}

export function timeline(census: Census | undefined, chosen: number | undefined, now: number): Part {
  if (!census) return card('half', 'What expires', [], h('p.empty', 'Counting…'))
  const today = Math.floor(now / DAY)
  const amounts = Array.from({ length: TIMELINE_DAYS }, (_, ahead) => census.endings.get(today + ahead) ?? 0)
  const most = Math.max(...amounts)
  const later = [...census.endings].reduce((sum, [day, amount]) => sum + (day < today + TIMELINE_DAYS ? 0 : amount), 0)
  const bars = amounts.map((amount, ahead) => {
    const day = today + ahead
    // One certificate must show beside ten thousand.
    const size = String(amount && Math.max(0.04, amount / most))
    const kind = `${ahead < URGENT_DAYS ? 'warn' : ''} ${day === chosen ? 'chosen' : ''}`
    const title = `${dateOf(day)}: ${amount}`
    // Tab skips the 91 bars. The list of certificates gives the same by keyboard.
    return h(['button', { name: 'day', value: String(day), class: kind, size, title, tabindex: '-1' }])
  })
  const soonest = census.soonest.map(({ subject, valid_to }) => [h('b', subject), moment(valid_to, now)])
  return card(
    'half',
    'What expires',
    [h('small', `not yet renewed, up to ${count(most)} a day${later > 0 ? `; ${count(later)} later` : ''}`)],
    h('div.chart', ...bars),
    h('div.axis', ...['today', '30 days', '60 days', '90 days'].map((label) => h('small', label))),
    table(['Next', 'Ends'], soonest, 'Nothing.'),
  )
}

export function revocations(recent: readonly RecentRevocation[], now: number): Part {
  const rows = recent.map(({ subject, serial, reason, time }) => [
    subject === null ? h('code', serial) : h('b', subject),
    badge(reason.endsWith('compromise') ? 'bad' : 'plain', reason),
    moment(Date.parse(time), now),
  ])
  return card('half', 'Latest revocations', [], table(['Subject', 'Reason', 'When'], rows, 'None.'))
}

/** Members are picked by name, since a rule may hold a client secret. */
export function providers(rules: readonly Provider[]): Part {
  const rows = rules.map(({ name, oidcIssuer, audience, match, subject, roles, roleMap, validFor }) => [
    disclosure(`provider-${name}`, name, {
      Audience: audience,
      Match: JSON.stringify(match),
      Subject: subject,
      Roles: roles?.join(', '),
      'Role map': roleMap && JSON.stringify(roleMap),
    }),
    oidcIssuer,
    h('span.time', span(validFor)),
  ])
  return card('half', 'Providers', [], table(['Name', 'Tokens from', 'Grants'], rows, 'None.'))
}
