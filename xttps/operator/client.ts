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

/** The tunnel lies below the path of the service's URL, like its other routes. */
export function serviceClient(url: string, options: ClientOptions): ServiceClient {
  const { origin, pathname } = new URL(normalizeServiceUrl(url))
  const client = createClient({ ...options, path: pathname.replace(/\/$/, '') + TUNNEL_PATH })
  const explain = (cause: unknown): never => {
    const remedy = cause instanceof XttpsError && !cause.mayHaveExecuted && REMEDIES[cause.code]
    if (!remedy) throw cause
    throw new XttpsError(cause.code, `${origin}${pathname} takes no remote operations now. ${remedy}`, { cause })
  }
  const headers = { 'content-type': 'application/json' }
  return {
    post: (path, body) =>
      client.fetch(origin + path, { method: 'POST', headers, body, redirect: 'error' }).catch(explain),
    close: () => client.close(),
  }
}
