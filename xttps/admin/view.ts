import {
  badge,
  banner,
  card,
  count,
  disclosure,
  figures,
  h,
  moment,
  notices,
  type Part,
  searchBox,
  searchIn,
  span,
  table,
  type View,
} from '../../xssl/dashboard/view.ts'
import { NO_RULE } from '../server/access-control.ts'
import type { ServerSession } from '../server/server-session.ts'
import type { Peer } from '../transport/endpoint.ts'
import type { CallRow } from './calls.ts'
import type { Observer, Refusal } from './observer.ts'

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
    Metadata: peer && Object.keys(peer.metadata).length > 0 ? JSON.stringify(peer.metadata) : undefined,
  }
  return [
    disclosure(`session-${id}`, peer?.subject ?? '(no certificate)', details),
    peer?.roles.join(', ') ?? '',
    badge('plain', carrier),
    h('span.time', span(now - state.createdAt)),
    moment(Math.min(lastUsedAt, now), now),
    count(exchanges.size),
  ]
}

function refusalRow({ code, message, carrier, address, at, times }: Refusal, now: number): Part[] {
  return [badge('bad', code), message, h('span.time', address), badge('plain', carrier), moment(at, now), count(times)]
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

function callsCard(title: string, calls: readonly CallRow[], search: string, now: number): Part {
  const found = calls.filter(({ who, path, rule = '' }) =>
    [who, path, rule].some((text) => text.toLowerCase().includes(search)),
  )
  const rows = found.slice(0, MAX_CALLS_SHOWN).map((call) => callRow(call, now))
  return card(
    'whole',
    title,
    [],
    table(['Caller', 'Last request', 'Rule', 'Status', 'Last', 'Times'], rows, search ? 'Nobody matches.' : 'Nobody.'),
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
    const peer = observer.peerOf(session)
    return [peer?.subject ?? '', ...(peer?.roles ?? [])].some((text) => text.toLowerCase().includes(search))
  }
  const found = (search ? sessions.filter(fits) : sessions).sort((a, b) => b.state.createdAt - a.state.createdAt)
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
      ['the certificate ends', expiresAt === undefined ? '?' : moment(expiresAt, now), tone],
    ),
    card(
      'whole',
      'Connected',
      [searchBox('Subject, role or path')],
      table(['Peer', 'Roles', 'Carrier', 'Age', 'Last used', 'Running'], rows, search ? 'Nobody matches.' : 'Nobody.'),
      h('small', found.length > rows.length ? `The newest ${rows.length} of ${count(found.length)}.` : ''),
    ),
    callsCard('Who calls what', observer.calls.rows('tunnel'), search, now),
    callsCard('Who calls without XTTPS', observer.calls.rows('plain'), search, now),
    card(
      'whole',
      'Recent refusals',
      [],
      table(
        ['Code', 'Cause', 'From', 'Carrier', 'Last', 'Times'],
        observer.refusals().map((refusal) => refusalRow(refusal, now)),
        'None.',
      ),
    ),
  )
  return { title: `${name} · XTTPS`, refresh: REFRESH, body }
}
