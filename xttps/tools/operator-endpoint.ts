import { Hono } from 'hono'
import { leafOf } from '../../xssl/certificate/chain.ts'
import type { EndpointSettings, OperatorEndpoint } from '../../xssl/cli/operators/transport.ts'
import { xttps } from '../hono/middleware.ts'
import { getPeer } from '../hono/peer.ts'
import { attach } from '../node/upgrades/attach.ts'

/** Far below the default, since the same process must go on serving revocation lists. */
const MEMORY = 128 * 1024 * 1024

/** The service's end of remote operations. It proves who calls, and leaves what they may do to `answer`. */
export function operatorEndpoint({ answer, fetch, onRefusal, ...own }: EndpointSettings): OperatorEndpoint {
  const app = new Hono()
  const tunnel = xttps({
    ...own,
    app,
    // `answer` asks the database at each request, so a list that cannot be signed need keep no operator out.
    revocation: { fetch, softFail: true, network: 'on-use', shared: false },
    // Like the service's other routes, it reads no cookie, so a page of any origin may call.
    cors: true,
    limits: { memory: MEMORY },
    onRefusal: ({ error }) => onRefusal(error),
  })
  app.use(tunnel).all('*', (c) => answer(c.req.raw, leafOf(getPeer(c))))
  return {
    fetch: async (request, env) => app.fetch(request, env),
    attach: (server) => attach(tunnel, server),
    close: (timeout) => tunnel.close({ timeout }),
  }
}
