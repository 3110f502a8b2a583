import type { Bytes } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { prefixOf, readIp } from '../../certificate/address.ts'
import { within } from '../../runtime/timers.ts'
import { chunksOf } from '../../service-io/fetch.ts'
import { readAtMost } from '../../service-io/transfer.ts'

/** A client is an address, so behind a proxy either raise these or say who the client is. */
export interface ServiceLimits {
  /** Requests a second from one client. Five seconds' worth may come at once. */
  requestsPerSecond: number
  /** Of those, enrolments and renewals, which write to disk. */
  writesPerSecond: number
  subscribers: number
  subscribersPerClient: number
}

const DEFAULT_LIMITS: ServiceLimits = {
  requestsPerSecond: 1000,
  writesPerSecond: 50,
  subscribers: 20_000,
  subscribersPerClient: 2000,
}
const BURST_SECONDS = 5
const MAX_CLIENTS = 10_000
export const BODY_TIMEOUT = 10_000

export function limitsFrom(given: Partial<ServiceLimits> = {}): ServiceLimits {
  const limits = { ...DEFAULT_LIMITS }
  for (const [name, value] of Object.entries(given)) {
    if (value === undefined) continue
    if (!Object.hasOwn(limits, name) || !(value >= 1)) {
      throw new XttpsError('INVALID_ARGUMENT', `The limits are ${Object.keys(limits).join(', ')}, each at least 1.`)
    }
    limits[name as keyof ServiceLimits] = value
  }
  return limits
}

/** Whom an address counts against. An IPv6 host has a whole /64 to pick from, so that is one client. */
export function clientAt(address: string): string {
  const ip = readIp(address)
  return ip?.includes(':') ? prefixOf(`${ip}/64`) : (ip ?? address)
}

/** A token bucket for each of the most recent clients, by a steady clock. The function throws when the client's is empty. */
export function rateLimiter(perSecond: number, now: () => number): (client: string) => void {
  const buckets = new Map<string, { tokens: number; at: number }>()
  const burst = perSecond * BURST_SECONDS
  return (client) => {
    const at = now()
    const bucket = buckets.get(client) ?? { tokens: burst, at }
    const earned = ((at - bucket.at) * perSecond) / 1000
    const tokens = Math.min(burst, bucket.tokens + earned)
    buckets.delete(client)
    if (buckets.size >= MAX_CLIENTS) buckets.delete(buckets.keys().next().value as string)
    buckets.set(client, { tokens: tokens >= 1 ? tokens - 1 : tokens, at })
    if (tokens < 1) throw new XttpsError('OVERLOADED', 'Too many requests from this address. Try again in a second.')
  }
}

/** Counts what arrives, since a length can be absent or false. */
export async function readBody(request: Request, limit: number): Promise<Bytes> {
  const tooLong = (): XttpsError => new XttpsError('LIMIT_EXCEEDED', `The body is longer than ${limit} bytes.`)
  if (Number(request.headers.get('content-length')) > limit) throw tooLong()
  if (request.bodyUsed) {
    throw new XttpsError('BODY_CONSUMED', 'Middleware read the body first. Mount the service before it.')
  }
  const reading = readAtMost(chunksOf(request.body?.getReader()), limit)
  const body = await within(BODY_TIMEOUT, 'The body', reading).catch(() => {
    throw new XttpsError('MALFORMED', 'The body did not arrive whole and in time.')
  })
  if (!body) throw tooLong()
  return body
}
