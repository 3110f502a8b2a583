import { XttpsError } from '../../crypto-core/error.ts'
import type { ServiceClient } from '../../xssl/authority/operators/client.ts'
import { TUNNEL_PATH } from '../../xssl/authority/operators/messages.ts'
import { normalizeServiceUrl } from '../../xssl/certificate/issuing.ts'
import { createClient } from '../client/client.ts'
import type { ClientOptions } from '../client/options.ts'

/** The tunnel lies below the path of the service's URL, like its other routes. */
export function serviceClient(url: string, options: ClientOptions): ServiceClient {
  const { origin, pathname } = new URL(normalizeServiceUrl(url))
  const client = createClient({ ...options, path: pathname.replace(/\/$/, '') + TUNNEL_PATH })
  const explain = (cause: unknown): never => {
    if (!(cause instanceof XttpsError && cause.code === 'NOT_XTTPS')) throw cause
    const remedy = 'Check the URL, and that `xssl serve` runs there with --identity.'
    throw new XttpsError(cause.code, `Nothing at ${origin}${pathname} takes remote operations. ${remedy}`, { cause })
  }
  const headers = { 'content-type': 'application/json' }
  return {
    post: (path, body) =>
      client.fetch(origin + path, { method: 'POST', headers, body, redirect: 'error' }).catch(explain),
    close: () => client.close(),
  }
}
