// What each runtime hosts: the service behind XTTPS and, before it, a plain route to the client.
import { Hono } from 'hono'
import { adminApp } from 'xttps/admin'
import { xttps } from 'xttps/hono'
import { parseIdentity, parseTrust } from 'xttps/xssl'
import { drive } from './driver.mjs'
import { addRoutes } from './routes.mjs'

export function createApp({ identity, trust }, options = {}) {
  const app = new Hono()
  let parsed
  app.post('/drive', async (c) => c.json(await drive(await c.req.json())))
  const tunnel = xttps({
    app,
    identity: async () => (parsed ??= await parseIdentity(identity)),
    trust: parseTrust(trust),
    limits: { handshakeTimeout: 50_000 },
    revocation: { timeout: 50_000 },
    ...options,
  })
  app.get('/terminate/:subject', async (c) => {
    const sessions = (await tunnel.sessions.list()).filter(({ peer }) => peer.subject === c.req.param('subject'))
    return c.json(await Promise.all(sessions.map(({ id }) => tunnel.sessions.terminate(id))))
  })
  app.route('/operator', adminApp(tunnel, { token: 'the-token-of-the-operator', hosts: ['127.0.0.1'] }))
  const slow = (c) => new Promise((resolve) => setTimeout(resolve, 100)).then(() => c.text('ok'))
  app.get('/plain-twin', slow)
  app.use(tunnel).get('/twin', slow)
  addRoutes(app)
  return Object.assign(app, { tunnel })
}
