import { family, type Sample } from '../../xssl/dashboard/prometheus.ts'
import type { Server } from '../server/server.ts'
import type { Observer } from './observer.ts'
import { expiryMetrics, listMetric, problemMetric } from './outage-metrics.ts'

async function certificateMetrics(server: Server): Promise<string> {
  const { provided } = await server.recentIdentity()
  return expiryMetrics(provided, await server.settings.trust.recent())
}

async function listEndsOf(server: Server): Promise<ReadonlyMap<string, number>> {
  const identity = await server.recentIdentity()
  return (await server.withTimeout('Saving revocations', identity.outlook())).listEnds
}

/** Of several servers, the earliest end counts. One whose provider fails shows in `xttps_ready` instead. */
async function listEnds(servers: readonly Server[]): Promise<ReadonlyMap<string, number>> {
  const earliest = new Map<string, number>()
  for (const ends of await Promise.all(servers.map((server) => listEndsOf(server).catch(() => [])))) {
    for (const [issuer, end] of ends) earliest.set(issuer, Math.min(end, earliest.get(issuer) ?? end))
  }
  return earliest
}

/** No label names a peer or an address, so strangers cannot multiply the series. */
export async function metricsOf(observer: Observer): Promise<string> {
  const { ready, problem, server } = await observer.readiness()
  const { servers } = observer
  const sessions = observer.sessions()
  const lists = await listEnds(servers)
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
    problemMetric(problem),
    await certificateMetrics(server).catch(() => ''),
    listMetric(lists),
    family('xttps_sessions', 'gauge', 'Sessions that this instance holds.', byCarrier),
    family('xttps_sessions_total', 'counter', 'Sessions that this instance has made or taken up.', begun),
    family('xttps_renewals_total', 'counter', 'New certificates that clients brought to connections.', renewed),
    family('xttps_running_requests', 'gauge', 'Requests and channels that are running.', running),
    family('xttps_requests_total', 'counter', 'Requests, by how they came, rule and status.', observer.calls.samples()),
    family('xttps_refusals_total', 'counter', 'Refused handshakes, records and requests.', refusals),
    family('xttps_pow_bits', 'gauge', 'The proof of work that a new client is asked for.', bits),
  ].join('')
}
