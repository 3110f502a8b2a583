import type { Identity } from '../../../xssl/certificate/identity.ts'
import type { Trust } from '../../../xssl/trust/trust.ts'
import { byDates, ExpiryMonitor } from '../../server/expiry-monitor.ts'
import { type Ending, endingOf } from '../../transport/ending.ts'
import type { EndpointOptions } from '../../transport/endpoint.ts'
import { type WarningHook, warner } from '../../transport/warnings.ts'
import type { Endpoint } from '../endpoint.ts'

export async function trustOf(trust: EndpointOptions['trust']): Promise<Trust> {
  return typeof trust === 'function' ? trust() : trust
}

export async function endingUnder(trust: EndpointOptions['trust'], identity: Identity): Promise<Ending> {
  return endingOf(identity, await trustOf(trust))
}

/** A client warns only when it shakes hands, and a proxy may sit idle for weeks. */
export function watchEnding({ identity, trust }: Endpoint, onWarning: WarningHook): ExpiryMonitor | undefined {
  if (!identity) return undefined
  return new ExpiryMonitor(async () => byDates(await endingUnder(trust, await identity())), warner(onWarning))
}
