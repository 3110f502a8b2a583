// The server that the guides' samples call.
import './given.mjs'
import { serve, upgradeWebSocket } from '@hono/node-server'
import { WebSocketServer } from 'ws'
import { acceptChannel, relay, xttps } from 'xttps/hono'
import { listen } from 'xttps/node'

const { app, identity, trust } = globalThis
app.use(xttps({ app, identity, trust, upgradeWebSocket }))
app.get('/room', (c) => acceptChannel(c, async (channel) => channel.send(await channel.receive())))
app.post('/relay', relay({ allow: ['http://localhost:8787'] }))
app.all('*', async (c) => c.json({ received: (await c.req.arrayBuffer()).byteLength }))

await listen({ app, identity, trust, hostname: 'localhost' })
const websocket = { server: new WebSocketServer({ noServer: true }) }
serve({ fetch: app.fetch, port: 8787, hostname: 'localhost', websocket }, () => console.log('listening'))
