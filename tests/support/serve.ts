// One Hono app behind XTTPS on all three carriers, on loopback. Everything stops when the test ends.
import { once } from 'node:events'
import type { Server } from 'node:http'
import type { AddressInfo } from 'node:net'
import { serve, upgradeWebSocket } from '@hono/node-server'
import { Hono } from 'hono'
import { onTestFinished } from 'vitest'
import { WebSocketServer } from 'ws'
import { type ClientOptions, createClient } from 'xttps'
import { type XttpsOptions, xttps } from 'xttps/hono'
import { attach, listen } from 'xttps/node'

export const CARRIERS = ['http', 'ws', 'xttps'] as const
export type Scheme = (typeof CARRIERS)[number]

export const LOOPBACK = { dns: ['localhost'], ip: ['127.0.0.1'] }

interface ServeOptions extends Omit<XttpsOptions, 'app'> {
  ports?: { http: number; tcp: number }
  overrideGlobalObjects?: boolean
  /** Whether `attach` serves the WebSocket carrier, in place of Hono's adapter. */
  attached?: boolean
}

export async function serveApp(options: ServeOptions, routes: (app: Hono) => unknown) {
  const { ports, attached, overrideGlobalObjects = true, ...tunnelOptions } = options
  const { path: _path, plain: _plain, cors: _cors, ...shared } = tunnelOptions
  const app = new Hono()
  const tunnel = xttps({ ...tunnelOptions, app, upgradeWebSocket })
  app.use(tunnel)
  routes(app)
  const websocket = { server: new WebSocketServer({ noServer: true, maxPayload: 512 * 1024 }) }
  const address = { port: ports?.http ?? 0, hostname: '127.0.0.1' }
  const http = serve({ fetch: app.fetch, ...address, websocket, overrideGlobalObjects }) as Server
  if (attached) attach(tunnel, http)
  await once(http, 'listening')
  const tcp = await listen({ ...shared, app, port: ports?.tcp ?? 0, overrideGlobalObjects })
  const bound = { http: (http.address() as AddressInfo).port, tcp: tcp.port }

  async function stop(timeout = 0) {
    await Promise.all([tunnel.close({ timeout }), tcp.close({ timeout })])
    const closed = new Promise((resolve) => http.close(resolve))
    http.closeAllConnections()
    for (const socket of websocket.server.clients) socket.terminate()
    await closed
  }
  onTestFinished(() => stop())
  return {
    app,
    tunnel,
    tcp,
    ports: bound,
    stop,
    url: (scheme: Scheme, path = '') => `${scheme}://127.0.0.1:${scheme === 'xttps' ? bound.tcp : bound.http}${path}`,
    /** The endpoint that serves a carrier, for its sessions. */
    endpoint: (scheme: Scheme) => (scheme === 'xttps' ? tcp : tunnel),
  }
}

export function testClient(options: ClientOptions) {
  const client = createClient(options)
  onTestFinished(() => client.close({ timeout: 0 }))
  return client
}
