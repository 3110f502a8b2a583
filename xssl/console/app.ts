// The page of `xssl console`. It only reads, and opens no key.

import type { Hono } from 'hono'
import { XttpsError } from '../../crypto-core/error.ts'
import type { AuditFilter } from '../authority/audit/types.ts'
import { loadProviders } from '../authority/oidc/providers.ts'
import { currentWarnings } from '../authority/service/health.ts'
import { coreOf } from '../authority/state/core.ts'
import { handedOver } from '../authority/state/handed-over.ts'
import { activeIssuer, type Issuer, lineage, loadIssuers } from '../authority/state/issuers.ts'
import { STATUSES } from '../authority/state/records.ts'
import type { Reader } from '../authority/store/database.ts'
import type { Authority } from '../authority/types.ts'
import { guardedApp } from '../dashboard/guard.ts'
import { searchIn } from '../dashboard/search-text.ts'
import { badge, banner, count, type Figure, figures, h, notices, type Part, type View } from '../dashboard/view.ts'
import { providers, type RecentRevocation, revocations, timeline } from './cards.ts'
import { type Census, censusTaker } from './census.ts'
import { certificates } from './certificates.ts'
import { hierarchy } from './hierarchy.ts'
import { CURSOR, findCertificates, type Search } from './search.ts'
import { auditTrail } from './trail.ts'

const RECENT_REVOCATIONS = 8
const REFRESH = 10_000
const REFRESH_WHILE_COUNTING = 250

function read(query: URLSearchParams, name: string, form: RegExp): string | undefined {
  const value = query.get(name) || undefined
  if (value === undefined || form.test(value)) return value
  throw new XttpsError('INVALID_ARGUMENT', `"${name}" must match ${form}.`)
}

function readAuditFilter(query: URLSearchParams): AuditFilter {
  return {
    subject: query.get('subject')?.trim() || undefined,
    actor: query.get('actor')?.trim() || undefined,
    before: Number(read(query, 'earlier', /^\d{1,15}$/)) || undefined,
  }
}

function readSearch(query: URLSearchParams): Search {
  const within = Number(read(query, 'within', /^\d{1,4}$/)) || undefined
  return {
    text: searchIn(query),
    status: read(query, 'status', new RegExp(`^(?:${STATUSES.join('|')})$`)) as Search['status'],
    day: Number(read(query, 'day', /^\d{1,6}$/)) || undefined,
    within,
    order: read(query, 'order', /^end$/) || within ? 'end' : 'newest',
    before: read(query, 'before', CURSOR),
  }
}

/** Asked issuer by issuer, since the table's key then gives the order. */
async function recentRevocations(sql: Reader, issuers: readonly Issuer[]): Promise<RecentRevocation[]> {
  const query = `SELECT serial, reason, time, (SELECT subject FROM xssl_certificates WHERE serial = entry.serial) AS subject
    FROM xssl_revocations AS entry WHERE issuer = $1 ORDER BY number DESC LIMIT ${RECENT_REVOCATIONS}`
  const recent: RecentRevocation[] = []
  for (const { hash } of issuers) recent.push(...(await sql.query<RecentRevocation>(query, [hash])))
  return recent.sort((a, b) => Date.parse(b.time) - Date.parse(a.time)).slice(0, RECENT_REVOCATIONS)
}

function totals(counts: Census['certificates'] | undefined): Part {
  const shown = (name: keyof Census['certificates']): string => (counts ? count(counts[name]) : '…')
  const untrusted: Figure[] = counts?.untrusted ? [['untrusted: the root is retired', shown('untrusted'), 'bad']] : []
  return figures(
    ['valid', shown('valid'), 'good'],
    ['in the last third of their life', shown('expiringSoon'), counts?.expiringSoon ? 'warn' : 'plain'],
    ['revoked', shown('revoked'), counts?.revoked ? 'bad' : 'plain'],
    ['expired', shown('expired')],
    ...untrusted,
  )
}

export function consoleApp(authority: Authority, token: string): Hono {
  const core = coreOf(authority)
  const latestCensus = censusTaker(core)

  async function view(query: URLSearchParams): Promise<View> {
    const search = readSearch(query)
    const { database } = core
    const now = core.now()
    const issuers = await loadIssuers(database)
    const active = activeIssuer(issuers, now)
    const name = (lineage(active).findLast(({ state }) => state !== 'foreign') ?? active).certificate.subject
    const found = await findCertificates(database, issuers, search, now)
    const { census, counting } = await latestCensus(issuers)
    const body = h(
      'div',
      banner('XSSL', name, h('span', active.url), badge('plain', database.kind), badge('plain', 'read-only')),
      notices('warn', await currentWarnings(core)),
      totals(census?.certificates),
      hierarchy(issuers, await handedOver(database, issuers, now), now),
      timeline(census, search.day, now),
      certificates(found, search, issuers, now),
      revocations(await recentRevocations(database, issuers), now),
      providers(await loadProviders(database)),
      await auditTrail(database, readAuditFilter(query), now),
    )
    return { title: `${name} · XSSL`, refresh: counting ? REFRESH_WHILE_COUNTING : REFRESH, body }
  }

  return guardedApp({ token }, { view })
}
