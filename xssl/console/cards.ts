// The parts of the console's page.

import { activeIssuer, endOf, expiryWarning, type Issuer, rootOf } from '../authority/state/issuers.ts'
import type { CertificateRecord, Provider } from '../authority/types.ts'
import { formatTime, validityOf } from '../certificate/time.ts'
import {
  badge,
  button,
  card,
  count,
  disclosure,
  h,
  moment,
  type Part,
  searchBox,
  span,
  type Tone,
  table,
} from '../dashboard/view.ts'
import { DAY } from '../runtime/durations.ts'
import { type Census, TIMELINE_DAYS } from './census.ts'
import type { Found, Search } from './search.ts'

export interface RecentRevocation {
  /** Null where the certificate is not on record here. */
  subject: string | null
  serial: string
  reason: string
  time: string
}

const TONES = { valid: 'good', expired: 'plain', revoked: 'bad' } as const
const URGENT_DAYS = 7

function dateOf(day: number): string {
  return formatTime(day * DAY).slice(0, 10)
}

function standingOf(issuer: Issuer, active: Issuer, now: number): [Tone, string] {
  if (issuer.revocation) return ['bad', 'revoked']
  if (now > endOf(issuer)) return ['bad', 'expired']
  if (rootOf(issuer).retired) return ['plain', 'retired']
  if (expiryWarning(issuer, now).length > 0) return ['warn', 'ending']
  return ['good', issuer === active ? 'issuing' : 'valid']
}

export function hierarchy(issuers: readonly Issuer[], now: number): Part {
  const active = activeIssuer(issuers, now)
  function rowsBelow(parent: Issuer | undefined, depth: number): Part[][] {
    return issuers.flatMap((issuer) => {
      if (issuer.parent !== parent) return []
      const { subject, serial, public_key, extensions } = issuer.certificate
      const { validFrom, validTo } = validityOf(issuer.certificate)
      const [tone, standing] = standingOf(issuer, active, now)
      const details = disclosure(`issuer-${serial}`, subject, {
        Hash: issuer.hash,
        Key: public_key.algorithm,
        Service: issuer.url,
        Limits: extensions.constraints && JSON.stringify(extensions.constraints),
      })
      const left = Math.max(0, (validTo - now) / (validTo - validFrom)).toFixed(2)
      const row = [
        h(['div', { class: 'branch', size: String(depth) }], details),
        h('span.time', issuer.kind === 'status' ? 'status signer' : issuer.kind),
        badge(tone, standing),
        h('div', moment(validTo, now), h(['div', { class: `life ${tone}`, size: left }])),
      ]
      return [row, ...rowsBelow(issuer, depth + 1)]
    })
  }
  return card('half', 'Hierarchy', [], table(['Issuer', 'Kind', 'Status', 'Ends'], rowsBelow(undefined, 0), 'None.'))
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
    return h(['button', { name: 'day', value: String(day), class: kind, size, title: `${dateOf(day)}: ${amount}` }])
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

function certificateRow(
  { certificate, fingerprint, kind, status, revocation }: CertificateRecord,
  now: number,
): Part[] {
  const { serial, subject, issuer, valid_from, valid_to, extensions } = certificate
  const details = disclosure(`certificate-${serial}`, subject, {
    Serial: serial,
    Fingerprint: fingerprint,
    Kind: `${kind} (${extensions.usage.join(', ')})`,
    Valid: `${valid_from} to ${valid_to}`,
    Revoked: revocation && `${revocation.time} (${revocation.reason})`,
    Metadata: extensions.metadata && JSON.stringify(extensions.metadata),
  })
  const names = [...(extensions.dns ?? []), ...(extensions.ip ?? [])].join(', ')
  const ends = moment(validityOf(certificate).validTo, now)
  return [details, names, extensions.roles?.join(', ') ?? '', issuer, badge(TONES[status], status), ends]
}

export function certificates({ records, next }: Found, { status, day, before }: Search, now: number): Part {
  const filters = [undefined, 'valid', 'expired', 'revoked'].map((each) =>
    button('status', each ?? '', each ?? 'all', each === status),
  )
  return card(
    'whole',
    'Certificates',
    [
      searchBox('Subject, name, role, metadata or serial'),
      ...filters,
      day ? button('day', '', `ending ${dateOf(day)} ×`, true) : '',
    ],
    table(
      ['Subject', 'Names', 'Roles', 'Issuer', 'Status', 'Ends'],
      records.map((record) => certificateRow(record, now)),
      next ? 'None so far. Older ones have not been searched.' : 'None.',
    ),
    h('div.bar end', before ? button('before', '', 'Newest') : '', next ? button('before', String(next), 'Older') : ''),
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
