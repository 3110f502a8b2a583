// The console's card of certificates, with its search.
import { type Issuer, labelOf } from '../authority/state/issuers.ts'
import { STATUSES } from '../authority/state/records.ts'
import type { CertificateRecord } from '../authority/types.ts'
import { validityOf } from '../certificate/time.ts'
import { badge, button, card, disclosure, firstOf, h, moment, type Part, searchBox, table } from '../dashboard/view.ts'
import { dateOf } from './cards.ts'
import type { Found, Search } from './search.ts'

const TONES = { valid: 'good', expired: 'plain', revoked: 'bad', untrusted: 'bad' } as const
const COMING_DAYS = 30

function certificateRow(record: CertificateRecord, issuers: readonly Issuer[], now: number): Part[] {
  const { certificate, fingerprint, kind, status, revocation } = record
  const { serial, subject, valid_from, valid_to, extensions } = certificate
  const { dns = [], ip = [], roles = [], usage, metadata } = extensions
  const issuer = issuers.find(({ hash }) => hash === certificate.issuer_bind.identity_hash)
  const details = disclosure(`certificate-${serial}`, subject, {
    Serial: serial,
    Fingerprint: fingerprint,
    Kind: `${kind} (${usage.join(', ')})`,
    Valid: `${valid_from} to ${valid_to}`,
    Revoked: revocation && `${revocation.time} (${revocation.reason})`,
    Untrusted: status === 'untrusted' ? 'Its root is retired.' : undefined,
    Names: [...dns, ...ip],
    Roles: roles,
    Metadata: metadata && JSON.stringify(metadata),
  })
  return [
    details,
    firstOf([...dns, ...ip]),
    firstOf(roles),
    issuer ? labelOf(issuer.certificate, issuers) : certificate.issuer,
    badge(TONES[status], status),
    moment(validityOf(certificate).validTo, now),
  ]
}

function controls({ status, day, within, order }: Search): Part[] {
  const statuses = [undefined, ...STATUSES].map((each) => button('status', each ?? '', each ?? 'all', each === status))
  const isByEnd = order === 'end'
  return [
    searchBox('Name, serial, role:admin, team=ops'),
    ...statuses,
    button('within', within ? '' : String(COMING_DAYS), `ending within ${within ?? COMING_DAYS} days`, Boolean(within)),
    // What ends within some days is always sorted by its end.
    within ? '' : button('order', isByEnd ? '' : 'end', 'sort by end', isByEnd),
    day ? button('day', '', `ending ${dateOf(day)} ×`, true) : '',
  ]
}

export function certificates({ records, next }: Found, search: Search, issuers: readonly Issuer[], now: number): Part {
  const [back, onward] = search.order === 'end' ? ['First', 'Next'] : ['Newest', 'Older']
  return card(
    'whole',
    'Certificates',
    [],
    h('div.bar', ...controls(search)),
    table(
      ['Subject', 'Names', 'Roles', 'Issuer', 'Status', 'Ends'],
      records.map((record) => certificateRow(record, issuers, now)),
      next ? 'None so far. The rest have not been searched.' : 'None.',
    ),
    h('div.bar end', search.before ? button('before', '', back) : '', next ? button('before', next, onward) : ''),
  )
}
