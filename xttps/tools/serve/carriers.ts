// One app on the HTTP and WebSocket carriers, and on TCP if it is given a port.

import type { Server } from 'node:http'
import { createAdaptorServer, upgradeWebSocket } from '@hono/node-server'
import { Hono } from 'hono'
import { WebSocketServer } from 'ws'
import { isFastPathOn } from '../../../crypto-core/fast-paths.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { monotonicClock } from '../../../xssl/runtime/clock.ts'
import { within } from '../../../xssl/runtime/timers.ts'
import { listenOn } from '../../../xssl/terminal/listen.ts'
import { Withdrawal } from '../../../xssl/terminal/withdrawal.ts'
import { type XttpsOptions, xttps } from '../../hono/middleware.ts'
import { listen } from '../../node/listen.ts'
import { FLUSH_TIME } from '../../node/socket-port.ts'
import { unmasking } from '../../platform/fast/unmasked-frames.ts'
import { MAX_SOCKET_MESSAGE } from '../../platform/websocket-link.ts'
import { serverBehind } from '../../server/controls.ts'
import type { Server as Endpoint } from '../../server/server.ts'
import { checkPath } from '../../transport/endpoint.ts'
import type { LimitFlags } from '../gateway/flags.ts'
import { closeQueuedResponses, drainer } from '../gateway/http-server.ts'
import { httpLimits } from '../gateway/limits.ts'
import { OpenSockets } from '../gateway/sockets.ts'
import { judgeGatewayChannels } from './access.ts'
import { type PlainRoute, servePlain } from './plain.ts'

interface Addresses extends Partial<LimitFlags> {
  host: string
  port: number
  tcpPort?: number | undefined
}

export interface Carriers {
  urls: { url: string; websocket: string; tcp: string | undefined }
  endpoint: Endpoint
  /** Takes no new work, and gives running requests up to `grace` milliseconds. */
  stop(grace: number): Promise<void>
}

export async function startCarriers(
  options: XttpsOptions,
  addresses: Addresses,
  { plain, withdrawal = new Withdrawal({}) }: { plain?: PlainRoute | undefined; withdrawal?: Withdrawal } = {},
): Promise<Carriers> {
  const { host, port, tcpPort } = addresses
  const tunnel = xttps({ ...options, upgradeWebSocket })
  const endpoint = serverBehind(tunnel) as Endpoint
  judgeGatewayChannels(endpoint.access)
  const sockets = new WebSocketServer({ noServer: true, maxPayload: MAX_SOCKET_MESSAGE })
  sockets.on('connection', (socket, request) => {
    // Hono's adapter copies a message of any other type.
    socket.binaryType = 'arraybuffer'
    if (isFastPathOn('unmasked-frames')) request.socket.prependListener('data', unmasking())
  })
  const { fetch } = new Hono().use(tunnel)
  const serverOptions = httpLimits(addresses)
  const http = createAdaptorServer({ fetch, serverOptions, websocket: { server: sockets } }) as Server
  const plainSockets = new OpenSockets()
  if (plain) servePlain(http, endpoint, checkPath(options.path), plain, plainSockets)
  closeQueuedResponses(http)
  const drain = drainer(http, withdrawal)

  async function stop(timeout: number): Promise<void> {
    const deadline = monotonicClock() + timeout
    await Promise.all([tunnel.close({ timeout }), drain(timeout + FLUSH_TIME), plainSockets.drain(timeout)])
    const closed = new Promise((resolve) => sockets.close(resolve))
    await within(Math.max(FLUSH_TIME, deadline - monotonicClock()), 'Stopping', closed).catch(ignore)
    for (const socket of sockets.clients) socket.terminate()
  }

  try {
    const address = await listenOn(http, { host, port })
    const hostname = host.replace(/^\[|\]$/g, '')
    const tcp = tcpPort === undefined ? undefined : await listen({ tunnel, port: tcpPort, hostname })
    const tcpUrl = tcp && `xttps://${address.replace(/\d+$/, String(tcp.port))}`
    return { urls: { url: `http://${address}`, websocket: `ws://${address}`, tcp: tcpUrl }, endpoint, stop }
  } catch (error) {
    await stop(0)
    throw error
  }
}
