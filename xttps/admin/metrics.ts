import { family, type Sample } from '../../xssl/dashboard/prometheus.ts'
import type { Observer } from './observer.ts'

/** No label names a peer or an address, so strangers cannot multiply the series. */
export async function metricsOf(observer: Observer): Promise<string> {
  const { ready, expiresAt, leaf } = await observer.readiness()
  const { servers } = observer
  const sessions = observer.sessions()
  const expiry: Sample[] = leaf && expiresAt ? [[{ subject: leaf.subject }, Math.floor(expiresAt / 1000)]] : []
  const byCarrier = ['http', 'websocket', 'tcp'].map(
    (carrier): Sample => [{ carrier }, sessions.filter((session) => session.carrier === carrier).length],
  )
  const running = sessions.reduce((sum, { exchanges }) => sum + exchanges.size, 0)
  const begun = servers.reduce((sum, { table }) => sum + table.added, 0)
  const renewed = servers.reduce((sum, { table }) => sum + table.renewed, 0)
  const refusals = [...observer.refusalsByCode].map(([code, times]): Sample => [{ code }, times])
  const bits = Math.max(...servers.map(({ settings }) => settings.difficulty.bits()))
  return [
    family('xttps_ready', 'gauge', 'Whether this endpoint can serve a new client.', Number(ready)),
    family('xttps_certificate_expiry_timestamp_seconds', 'gauge', 'When the first of its chain expires.', expiry),
    family('xttps_sessions', 'gauge', 'Sessions that this instance holds.', byCarrier),
    family('xttps_sessions_total', 'counter', 'Sessions that this instance has made or taken up.', begun),
    family('xttps_renewals_total', 'counter', 'New certificates that clients brought to connections.', renewed),
    family('xttps_running_requests', 'gauge', 'Requests and channels that are running.', running),
    family('xttps_requests_total', 'counter', 'Requests, by how they came, rule and status.', observer.calls.samples()),
    family('xttps_refusals_total', 'counter', 'Refused handshakes, records and requests.', refusals),
    family('xttps_pow_bits', 'gauge', 'The proof of work that a new client is asked for.', bits),
  ].join('')
}
