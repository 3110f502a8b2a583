// One contender's server, in a process of its own: node server.mjs KIND DIR OPTIONS.
import { once } from 'node:events'
import { createSecureServer } from 'node:http2'
import { createServer as createHttpsServer } from 'node:https'
import { createServer as createTcpServer } from 'node:net'
import { serve, upgradeWebSocket } from '@hono/node-server'
import { WebSocketServer } from 'ws'
import { parseAccess } from 'xttps'
import { xttps } from 'xttps/hono'
import { attach, listen } from 'xttps/node'
import { createApp } from './app.mjs'
import { tlsCredentials, xttpsCredentials } from './credentials.mjs'

const [kind, dir, json] = process.argv.slice(2)
const options = { ...(await xttpsCredentials(dir, 'server')), ...JSON.parse(json) }
if (options.access) options.access = parseAccess(options.access)
const mutual = { ...tlsCredentials(dir, 'server'), requestCert: true, rejectUnauthorized: true, noDelay: true }
const address = { port: 0, hostname: '127.0.0.1' }

async function portOf(server) {
  // Connections must outlive the other contenders' turns.
  server.keepAliveTimeout = 600_000
  await once(server, 'listening')
  return server.address().port
}

function tunnelled(finish) {
  let tunnel
  const app = createApp((root) => {
    tunnel = xttps({ ...options, app: root })
    return tunnel
  })
  return portOf(finish(tunnel, serve({ fetch: app.fetch, ...address })))
}

const SERVERS = {
  attached: () => tunnelled(attach),
  posts: () => tunnelled((_, server) => server),
  plain: () => portOf(serve({ fetch: createApp().fetch, ...address })),
  tcp: async () => (await listen({ ...options, app: createApp(), ...address })).port,
  http() {
    const app = createApp((root) => xttps({ ...options, app: root, upgradeWebSocket }))
    return portOf(
      serve({ fetch: app.fetch, ...address, websocket: { server: new WebSocketServer({ noServer: true }) } }),
    )
  },
  https: () =>
    portOf(serve({ fetch: createApp().fetch, ...address, createServer: createHttpsServer, serverOptions: mutual })),
  http2: () =>
    portOf(serve({ fetch: createApp().fetch, ...address, createServer: createSecureServer, serverOptions: mutual })),
  async noise() {
    const { default: SecretStream } = await import('@hyperswarm/secret-stream')
    const keyPair = SecretStream.keyPair()
    const server = createTcpServer({ noDelay: true }, (socket) => {
      const stream = new SecretStream(false, socket, { keyPair })
      stream.on('error', () => {}).on('data', (request) => stream.end(request))
    })
    return portOf(server.listen(0, '127.0.0.1'))
  },
}

process.on('disconnect', () => process.exit())
process.on('message', (question) => {
  if (question === 'memory') for (let pass = 0; pass < 3; pass++) globalThis.gc()
  process.send({ memory: process.memoryUsage(), cpu: process.cpuUsage() })
})
globalThis.gc()
process.send({ port: await SERVERS[kind]() })
