// What the admin port of `proxy` tells.
import { family, type Sample } from '../../../xssl/dashboard/prometheus.ts'
import type { AdminRooms } from '../../../xssl/terminal/admin-port.ts'
import { listEndsFor } from '../../../xssl/verifier.ts'
import type { OuterFault } from '../../admin/observer.ts'
import { expiryMetrics, listMetric, problemMetric } from '../../admin/outage-metrics.ts'
import type { Warn } from '../../transport/warnings.ts'
import type { Endpoint } from '../endpoint.ts'
import { trustOf } from '../gateway/ending.ts'
import type { Log } from '../gateway/events.ts'
import { type ProxyReadiness, proxyReadiness } from './readiness.ts'
import type { Route } from './route.ts'

function tally(counts: Map<string, number>, key: string): void {
  counts.set(key, (counts.get(key) ?? 0) + 1)
}

function samplesOf(label: string, counts: Map<string, number>): Sample[] {
  return [...counts].map(([key, times]) => [{ [label]: key }, times])
}

async function certificateMetrics({ identity, trust }: Endpoint): Promise<string> {
  return identity ? expiryMetrics(await identity(), await trustOf(trust)) : ''
}

/** Counts the events of the log, also those that `--quiet` or the limit on refusals leaves out. */
export class Monitor {
  readonly log: Log
  #sessions = 0
  #connections = 0
  readonly #byStatus = new Map<string, number>()
  readonly #byCode = { refusal: new Map<string, number>(), error: new Map<string, number>() }

  constructor(log: Log) {
    this.log = (event, fields = {}) => {
      if (event === 'handshake') this.#sessions++
      else if (event === 'connection') this.#connections++
      else if (event === 'request') tally(this.#byStatus, String(fields.status))
      else if (event === 'refusal' || event === 'error') tally(this.#byCode[event], String(fields.code))
      log(event, fields)
    }
  }

  /** `/health` tells no cause, so `warn` does. */
  rooms(endpoint: Endpoint, route: Route, warn: Warn, outerFault: OuterFault): AdminRooms {
    async function readiness(): Promise<ProxyReadiness> {
      const fault = await outerFault()
      const found = fault
        ? { ready: false, expiresAt: undefined, problem: fault }
        : await proxyReadiness(endpoint, route)
      if (found.problem) warn(found.problem)
      return found
    }
    return {
      isHealthy: async () => (await readiness()).ready,
      metrics: async () => {
        const { ready, problem, server } = await readiness()
        const { refusal, error } = this.#byCode
        return [
          family('xttps_ready', 'gauge', 'Whether calls through this proxy would get in.', Number(ready)),
          problemMetric(problem),
          await certificateMetrics(endpoint).catch(() => ''),
          listMetric(server ? listEndsFor(server) : new Map()),
          family('xttps_sessions_total', 'counter', 'Sessions that this proxy has made.', this.#sessions),
          family('xttps_connections_total', 'counter', 'Raw connections that it has carried.', this.#connections),
          family('xttps_requests_total', 'counter', "The server's answers.", samplesOf('status', this.#byStatus)),
          family('xttps_refusals_total', 'counter', 'Refusals by either side.', samplesOf('code', refusal)),
          family('xttps_errors_total', 'counter', 'Other failures.', samplesOf('code', error)),
        ].join('')
      },
    }
  }
}
