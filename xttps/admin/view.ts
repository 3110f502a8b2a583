import { fold, isMatch, type SearchText, searchIn } from '../../xssl/dashboard/search-text.ts'
import {
  badge,
  banner,
  card,
  count,
  disclosure,
  figures,
  firstOf,
  h,
  moment,
  notices,
  type Part,
  searchBox,
  span,
  type Tone,
  table,
  type View,
} from '../../xssl/dashboard/view.ts'
import { NO_RULE } from '../server/access-control.ts'
import type { ServerSession } from '../server/server-session.ts'
import type { Peer } from '../transport/endpoint.ts'
import type { CallRow } from './calls.ts'
import type { Observer, Refusal, SessionEnd } from './observer.ts'
import type { Tally } from './recent.ts'

export const MAX_SESSIONS_SHOWN = 50
export const MAX_CALLS_SHOWN = 50
const REFRESH = 1000

function sessionRow(
  { id, carrier, state, lastUsedAt, exchanges }: ServerSession,
  peer: Peer | undefined,
  now: number,
): Part[] {
  const details = {
    Session: id,
    Serial: peer?.serial,
    Issuer: peer?.chain[0]?.issuer,
    'Valid to': peer?.chain[0]?.valid_to,
    Roles: peer?.roles,
    Metadata: peer && Object.keys(peer.metadata).length > 0 ? JSON.stringify(peer.metadata) : undefined,
  }
  return [
    disclosure(`session-${id}`, peer?.subject ?? '(no certificate)', details),
    firstOf(peer?.roles ?? []),
    badge('plain', carrier),
    h('span.time', span(now - state.createdAt)),
    moment(Math.min(lastUsedAt, now), now),
    count(exchanges.size),
  ]
}

function refusalRow({ code, message, carrier, address, at, times }: Refusal & Tally, now: number): Part[] {
  return [badge('bad', code), message, h('span.time', address), badge('plain', carrier), moment(at, now), count(times)]
}

function endRow(
  { subject, serial, carrier, code, message, at, times }: SessionEnd & Tally,
  tone: Tone,
  now: number,
): Part[] {
  const peer = disclosure(`ended-${serial}-${carrier}-${code}`, subject ?? '(no certificate)', { Serial: serial })
  return [peer, badge(tone, code), message, badge('plain', carrier), moment(at, now), count(times)]
}

function endsCard({ cutOffs, ordinaryEnds }: Observer, search: SearchText, now: number): Part {
  const fits = ({ subject = '', serial = '', code }: SessionEnd): boolean =>
    isMatch(search, { names: [subject, code], numbers: [serial] })
  const rowsOf = (ends: (SessionEnd & Tally)[], tone: Tone): Part[][] =>
    ends.filter(fits).map((end) => endRow(end, tone, now))
  const rows = [...rowsOf(cutOffs.all(), 'bad'), ...rowsOf(ordinaryEnds.all(), 'plain')]
  return card(
    'whole',
    'Ended sessions',
    [],
    table(['Peer', 'Code', 'Cause', 'Carrier', 'Last', 'Times'], rows, 'None.'),
  )
}

function callRow({ who, method, path, rule, wouldBeRefused, status, at, times }: CallRow, now: number): Part[] {
  const unruled = wouldBeRefused ? badge('warn', 'would be refused') : badge('bad', 'refused')
  return [
    who,
    `${method} ${path}`,
    rule === NO_RULE ? unruled : (rule ?? ''),
    String(status ?? 'none'),
    moment(at, now),
    count(times),
  ]
}

function callsCard(title: string, calls: readonly CallRow[], search: SearchText, now: number): Part {
  const found = calls.filter(({ who, path, rule = '' }) => isMatch(search, { names: [who, path, rule] }))
  const rows = found.slice(0, MAX_CALLS_SHOWN).map((call) => callRow(call, now))
  return card(
    'whole',
    title,
    [],
    table(
      ['Caller', 'Last request', 'Rule', 'Status', 'Last', 'Times'],
      rows,
      search.folded ? 'Nobody matches.' : 'Nobody.',
    ),
    h(
      'small',
      found.length > rows.length ? `The newest ${rows.length} of ${count(found.length)}. Search for others.` : '',
    ),
  )
}

export async function viewOf(observer: Observer, query: URLSearchParams): Promise<View> {
  const { ready, expiresAt, problem, leaf } = await observer.readiness()
  await Promise.all(observer.servers.map((server) => server.applyTrust()))
  const now = Date.now()
  const sessions = observer.sessions()
  const search = searchIn(query)
  const fits = (session: ServerSession): boolean => {
    const { subject = '', serial = '', roles, metadata } = observer.peerOf(session) ?? {}
    return isMatch(search, { names: [subject], roles, metadata, numbers: [serial] })
  }
  const isExact = ({ peer }: ServerSession): number =>
    Number(peer !== undefined && fold(peer.subject) === search.folded)
  const found = search.folded ? sessions.filter(fits) : sessions
  found.sort((a, b) => (search.folded ? isExact(b) - isExact(a) : 0) || b.state.createdAt - a.state.createdAt)
  const nobody = search.folded ? 'Nobody matches.' : 'Nobody.'
  const rows = found.slice(0, MAX_SESSIONS_SHOWN).map((session) => sessionRow(session, observer.peerOf(session), now))
  const refused = [...observer.refusalsByCode.values()].reduce((sum, times) => sum + times, 0)
  const tone = ready ? (problem ? 'warn' : 'good') : 'bad'
  const name = leaf?.subject ?? 'Endpoint'
  const body = h(
    'div',
    banner('XTTPS', name, h('span', leaf?.extensions.dns?.join(', ')), badge(tone, ready ? 'ready' : 'not ready')),
    notices(tone, problem ? [problem.message] : []),
    figures(
      ['sessions', count(sessions.length)],
      ['peers', count(new Set(sessions.map(({ owner }) => owner)).size)],
      ['refusals since the start', count(refused), refused > 0 ? 'bad' : 'plain'],
      ['sessions cut off', count(observer.cutOffCount), observer.cutOffCount > 0 ? 'bad' : 'plain'],
      ['the certificate ends', expiresAt === undefined ? '?' : moment(expiresAt, now), tone],
    ),
    card(
      'whole',
      'Connected',
      [searchBox('Subject, path, role:admin, team=ops')],
      table(['Peer', 'Roles', 'Carrier', 'Age', 'Last used', 'Running'], rows, nobody),
      h('small', found.length > rows.length ? `The newest ${rows.length} of ${count(found.length)}.` : ''),
    ),
    endsCard(observer, search, now),
    callsCard('Who calls what', observer.calls.rows('tunnel'), search, now),
    callsCard('Who calls without XTTPS', observer.calls.rows('plain'), search, now),
    card(
      'whole',
      'Recent refusals',
      [],
      table(
        ['Code', 'Cause', 'From', 'Carrier', 'Last', 'Times'],
        observer.refusals.all().map((refusal) => refusalRow(refusal, now)),
        'None.',
      ),
    ),
  )
  return { title: `${name} · XTTPS`, refresh: REFRESH, body }
}
