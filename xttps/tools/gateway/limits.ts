// What the flags for limits mean to an endpoint, and to Node's HTTP server.
import type { ServerOptions } from 'node:http'
import { HOUR, MINUTE } from '../../../xssl/runtime/durations.ts'
import type { Limits } from '../../protocol/limits.ts'
import type { LimitFlags } from './flags.ts'

export function endpointLimits({ maxRequests, maxHead, maxMemory, handshakeTimeout }: LimitFlags): Partial<Limits> {
  return { streams: maxRequests, head: maxHead, memory: maxMemory, handshakeTimeout }
}

export function httpLimits({ maxHead, keepAliveTimeout }: Partial<LimitFlags>): ServerOptions {
  // Node's own five minutes for a whole request would cut long uploads off.
  return { requestTimeout: 6 * HOUR, headersTimeout: MINUTE, maxHeaderSize: maxHead, keepAliveTimeout }
}
