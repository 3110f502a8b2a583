import { type AddressInfo, createServer, type Socket } from 'node:net'
import { getRequestListener } from '@hono/node-server'
import { XttpsError } from '../../crypto-core/error.ts'
import { isFastPathOn } from '../../crypto-core/fast-paths.ts'
import { ignore } from '../../xssl/runtime/async.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import { within } from '../../xssl/runtime/timers.ts'
import { markingResponse } from '../platform/fast/unbuilt-response.ts'
import { SocketLink } from '../platform/node/socket-link.ts'
import { hasOnlyAccessors, nativeClass } from '../platform/web-objects.ts'
import { checkNames, checkRange } from '../protocol/limits.ts'
import { controlsOf, type ServerControls } from '../server/controls.ts'
import { SERVER_OPTIONS, type ServerOptions } from '../server/options.ts'
import { Server } from '../server/server.ts'
import { acceptLink } from '../server/stream/accept.ts'
import { DEFAULT_PORT } from '../transport/endpoint.ts'

export interface ListenOptions extends ServerOptions {
  /** 8088 by default; 0 picks a free one. */
  port?: number
  /** 127.0.0.1 by default. */
  hostname?: string
  /** What routes find in `c.env`, beside `incoming.socket`. */
  env?: object
  /** As in Hono's Node adapter, the global Request and Response are replaced by faster ones, unless this is false or somebody has replaced them already. */
  overrideGlobalObjects?: boolean
}

export interface Listener extends ServerControls {
  readonly port: number
}

/** The least time that closing gives the last bytes to leave. */
const FAREWELL = 250

/** Node would take an empty name, such as that of an unset variable, for every address. */
function checkHostname(hostname: string = '127.0.0.1'): string {
  if (typeof hostname === 'string' && hostname !== '') return hostname
  throw new XttpsError('INVALID_ARGUMENT', "hostname must be a name or an address. For every address, give '::'.")
}

/** Whoever replaced the globals before us relies on their own, as another release of the adapter does. */
function overrideGlobals(): void {
  const untouched =
    nativeClass(Request) === Request && nativeClass(Response) === Response && hasOnlyAccessors(new Response())
  if (!untouched) return
  // Called for its side effect alone.
  getRequestListener(ignore)
  if (isFastPathOn('unbuilt-response'))
    Object.defineProperty(globalThis, 'Response', { value: markingResponse(Response) })
}

/**
 * Serves an app over TCP, for `xttps://` URLs.
 *
 * @example
 * const server = await listen({ app, identity, trust, port: 8088 })
 * await server.close()
 */
export async function listen(options: ListenOptions): Promise<Listener> {
  checkNames('listen', options ?? {}, [...SERVER_OPTIONS, 'port', 'hostname', 'env', 'overrideGlobalObjects'])
  const port = checkRange('port', options?.port ?? DEFAULT_PORT, 0, 0xffff)
  const hostname = checkHostname(options?.hostname)
  const server = new Server(options ?? {})
  if (options.overrideGlobalObjects !== false) overrideGlobals()
  const sockets = new Set<Socket>()
  const tcp = createServer((socket) => {
    sockets.add(socket.once('close', () => sockets.delete(socket)))
    const { remoteAddress, remotePort, remoteFamily } = socket
    // Enough for `getConnInfo`. The socket itself stays out of reach: writing to it would bypass the records.
    const env = { ...options.env, incoming: { socket: { remoteAddress, remotePort, remoteFamily } } }
    void acceptLink(server, new SocketLink(socket), { env, executionCtx: undefined }, { carrier: 'tcp', remoteAddress })
  })
  await new Promise<void>((resolve, reject) => {
    tcp.on('error', (cause) => {
      if (tcp.listening) console.error(cause)
      else reject(asError(cause, 'CONNECTION_FAILED', `Cannot listen on ${hostname} port ${port}`))
    })
    tcp.listen({ port, host: hostname, backlog: 4096 }, resolve)
  })

  const controls = controlsOf(server)
  const stopped = new Promise((resolve) => tcp.once('close', resolve))
  return {
    ...controls,
    port: (tcp.address() as AddressInfo).port,
    async close({ timeout = 5000 } = {}) {
      const deadline = Date.now() + timeout
      if (tcp.listening) tcp.close()
      await controls.close({ timeout })
      await within(Math.max(FAREWELL, deadline - Date.now()), 'Closing', stopped).catch(ignore)
      for (const socket of sockets) socket.destroy()
    },
  }
}
