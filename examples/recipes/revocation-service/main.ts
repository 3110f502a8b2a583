// The revocation service is a Hono app, so it can live in one that you already run, in place of `xssl serve`.
import { serve } from '@hono/node-server'
import { Hono } from 'hono'
import { openAuthority, revocationService } from 'xttps/authority'

const app = new Hono()
app.get('/', (c) => c.text('The app that was here before.'))

// The path must be the one in the authority's URL. Its answers are signed, so it needs neither TLS nor XTTPS;
// mount it before `xttps()`, since handshakes depend on it.
const authority = await openAuthority('xssl-ca', { password: process.env.XSSL_PASSWORD })
const service = revocationService(authority)
app.route('/pki', service)

const address = { hostname: '127.0.0.1', port: Number(process.env.PORT ?? 8700) }
const server = serve({ fetch: app.fetch, ...address }, ({ port }) => {
  console.log(`Serving the app on http://127.0.0.1:${port}, and revocations under /pki`)
})

function stop(): void {
  // Subscribers hold their responses open, and the server would wait for them.
  service.close()
  server.close(() => authority.close())
}
process.once('SIGINT', stop).once('SIGTERM', stop)
