import { serve } from '@hono/node-server'
import { Hono } from 'hono'
import { stream } from 'hono/streaming'
import { adminApp } from 'xttps/admin'
import { getPeer, xttps } from 'xttps/hono'
import { attach, listen } from 'xttps/node'
import { options, stopOnSignal } from './endpoint.mjs'
import { settings, TICK, work } from './ledger.mjs'

const app = new Hono()
const tunnel = xttps({ app, ...options })
app.use(tunnel).use(async (c, next) => {
  await work((name) => c.req.header(name), c.req.header('x-plain') ? undefined : getPeer(c))
  await next()
})
app.get('/stream', (c) =>
  stream(c, async (ticks) => {
    while (!ticks.aborted) await ticks.write('.').then(() => ticks.sleep(TICK))
  }),
)
app.all('*', (c) => c.req.text().then(() => c.text('done')))

const hostname = '127.0.0.1'
const server = attach(tunnel, serve({ fetch: app.fetch, hostname, port: settings.http }))
await listen({ tunnel, port: settings.tcp })
serve({ fetch: adminApp(tunnel, { token: settings.token }).fetch, hostname, port: settings.admin })
stopOnSignal(tunnel, server)
