import { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'
import type { ServiceClient } from '../../xssl/authority/operators/client.ts'
import { TUNNEL_PATH } from '../../xssl/authority/operators/messages.ts'
import { normalizeServiceUrl } from '../../xssl/certificate/issuing.ts'
import { createClient } from '../client/client.ts'
import type { ClientOptions } from '../client/options.ts'

/** In place of XTTPS's own advice, which is for the author of a server. */
const REMEDIES: Partial<Record<ErrorCode, string>> = {
  NOT_XTTPS: 'Check the URL, and that `xssl serve` runs there with --identity.',
  INTERNAL: "Its identity may have failed. The cause is in the service's log.",
}

const SESSION_LOSSES: readonly ErrorCode[] = ['STORE_NOT_SHARED', 'SESSION_LOST']
const STAY_ON_ONE_NODE =
  `If it has several nodes, their load balancer must pass WebSocket upgrades for ${TUNNEL_PATH}, ` +
  "or keep each client on one node, as nginx's ip_hash does."

function explained(cause: unknown, service: string): unknown {
  if (!(cause instanceof XttpsError)) return cause
  const { code, mayHaveExecuted } = cause
  if (SESSION_LOSSES.includes(code)) {
    return new XttpsError(code, `${service} lost the session. ${STAY_ON_ONE_NODE}`, { cause, mayHaveExecuted })
  }
  const remedy = !mayHaveExecuted && REMEDIES[code]
  return remedy ? new XttpsError(code, `${service} takes no remote operations now. ${remedy}`, { cause }) : cause
}

/** The tunnel lies below the service's URL, like its other routes. Nodes share no sessions, and a WebSocket stays on one. */
export function serviceClient(url: string, options: ClientOptions): ServiceClient {
  const { origin, pathname } = new URL(normalizeServiceUrl(url))
  const client = createClient({ ...options, carrier: 'auto', path: pathname.replace(/\/$/, '') + TUNNEL_PATH })
  const explain = (cause: unknown): never => {
    throw explained(cause, origin + pathname)
  }
  const headers = { 'content-type': 'application/json' }
  return {
    post: (path, body) =>
      client.fetch(origin + path, { method: 'POST', headers, body, redirect: 'error' }).catch(explain),
    close: () => client.close(),
  }
}
