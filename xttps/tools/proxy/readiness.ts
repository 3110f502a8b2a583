import type { ErrorCode } from '../../../crypto-core/error.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import type { Readiness } from '../../server/readiness.ts'
import { noticeOf } from '../../transport/ending.ts'
import type { Peer } from '../../transport/endpoint.ts'
import type { Endpoint } from '../endpoint.ts'
import { endingUnder } from '../gateway/ending.ts'
import type { Route } from './route.ts'

/** Failures of a handshake that lie with the server, and that another proxy would meet too. */
const SERVER_OUTAGES: readonly ErrorCode[] = [
  'CONNECTION_FAILED',
  'TIMEOUT',
  'OVERLOADED',
  'NOT_XTTPS',
  'SESSION_CLOSED',
  'STORE_UNAVAILABLE',
  'INTERNAL',
]
const PROBE_TIMEOUT = 2000

export interface ProxyReadiness extends Readiness {
  /** Its server, while it has a session. */
  readonly server?: Peer | undefined
}

/**
 * A proxy is ready while its calls would get in. It needs no list where its server staples one, so only a session can
 * tell, and the one that it has will do. The server's outage only warns, or it would take every caller's pod out of service.
 */
export async function proxyReadiness(
  { identity, trust }: Pick<Endpoint, 'identity' | 'trust'>,
  { client, target }: Pick<Route, 'client' | 'target'>,
): Promise<ProxyReadiness> {
  let expiresAt: number | undefined
  try {
    const ending = identity && (await endingUnder(trust, await identity()))
    expiresAt = ending?.at
    const notice = ending && noticeOf(ending, Date.now())
    if (notice && notice.code !== 'CERT_EXPIRING') throw notice
    const outcome = await within(PROBE_TIMEOUT, 'The handshake', client.connect(target.origin)).catch(asError)
    if (!(outcome instanceof Error)) return { ready: true, expiresAt, problem: notice, server: outcome.peer }
    // What arose in judging the server is this proxy's own, such as a state that it cannot write.
    if (outcome.side === 'peer' || !SERVER_OUTAGES.includes(outcome.code)) throw outcome
    return { ready: true, expiresAt, problem: outcome }
  } catch (cause) {
    return { ready: false, expiresAt, problem: asError(cause) }
  }
}
