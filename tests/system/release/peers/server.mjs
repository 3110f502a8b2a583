// An app on all three carriers. With a Redis URL as its argument, it is one instance of several.
import { serve, upgradeWebSocket } from '@hono/node-server'
import { createClient } from '@redis/client'
import { Hono } from 'hono'
import { streamSSE } from 'hono/streaming'
import { WebSocketServer } from 'ws'
import { acceptChannel, getPeer, getSession, requirePeer, sealedCookies, xttps } from 'xttps/hono'
import { listen, loadIdentity, loadTrust } from 'xttps/node'
import { redisStore } from 'xttps/redis'

const [url] = process.argv.slice(2).filter((given) => given !== '--http-only')
const carrier = !process.argv.includes('--http-only') && { upgradeWebSocket }
const secret = 'a secret that only these tests ever use'
const store = url && { store: redisStore(await createClient({ url }).connect(), { secret }) }
const app = new Hono()
const options = { app, identity: await loadIdentity('api.id.json'), trust: await loadTrust('xssl-ca/root.cert.json') }
const cookies = sealedCookies({ secret })

app.use(xttps({ ...options, ...store, ...carrier }))
app.get('/hello', (c) => c.json({ hello: getPeer(c).subject }))
app.post('/echo', async (c) => c.body(await c.req.arrayBuffer()))
app.post('/early', (c) => c.text('enough', 413))
app.get('/root', requirePeer({ role: 'root' }), (c) => c.text('in'))
app.post('/count', async (c) => {
  const counts = { session: (getSession(c).get('count') ?? 0) + 1, cookie: (cookies.get(c, 'count') ?? 0) + 1 }
  await getSession(c).set('count', counts.session)
  cookies.set(c, 'count', counts.cookie)
  return c.json(counts)
})
app.get('/events', (c) =>
  streamSSE(c, async (stream) => {
    await stream.writeSSE({ data: 'open' })
    await new Promise((resolve) => stream.onAbort(resolve))
  }),
)
app.get('/channel', (c) =>
  acceptChannel(c, async (channel) => {
    for await (const message of channel) await channel.send(message.toUpperCase())
  }),
)

const tcp = await listen({ ...options, port: 0 })
const websocket = carrier && { server: new WebSocketServer({ noServer: true }) }
serve({ fetch: app.fetch, port: 0, hostname: '127.0.0.1', websocket }, ({ port }) =>
  console.log(`listening on ${port} and ${tcp.port}`),
)
