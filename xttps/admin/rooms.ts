import type { Rooms } from '../../xssl/dashboard/guard.ts'
import type { Server } from '../server/server.ts'
import { metricsOf } from './metrics.ts'
import { Observer, type OuterFault } from './observer.ts'
import { viewOf } from './view.ts'

/** What an operator may see of these servers, from now on. */
export function roomsOf(servers: readonly Server[], outerFault?: OuterFault): Required<Rooms> {
  const observer = new Observer(servers, outerFault)
  return {
    view: (query) => viewOf(observer, query),
    metrics: () => metricsOf(observer),
    isHealthy: async () => (await observer.readiness()).ready,
  }
}
