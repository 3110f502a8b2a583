import { once } from 'node:events'
import { type AddressInfo, createServer } from 'node:net'
import { checkNames, checkRange } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { isFastPathOn } from '../../crypto-core/fast-paths.ts'
import { ignore } from '../../xssl/runtime/async.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import { copyingResponse } from '../platform/copying-response.ts'
import { markingResponse } from '../platform/fast/unbuilt-response.ts'
import { SocketLink } from '../platform/node/socket-link.ts'
import { hasOnlyAccessors, nativeClass } from '../platform/web-objects.ts'
import { controlsOf, type ServerControls, serverBehind } from '../server/controls.ts'
import { SERVER_OPTIONS, type ServerOptions } from '../server/options.ts'
import { Server } from '../server/server.ts'
import type { Port } from '../server/server-session.ts'
import { acceptLink } from '../server/stream/accept.ts'
import { DEFAULT_PORT } from '../transport/endpoint.ts'
import { SocketPort } from './socket-port.ts'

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

interface TunnelListenOptions extends Omit<ListenOptions, keyof ServerOptions> {
  /** What `xttps` or `protect` returned. Its hooks, sessions and limits hold on this port too. */
  tunnel: ServerControls
}

export interface Listener extends ServerControls {
  readonly port: number
}

const PORT_OPTIONS = ['tunnel', 'port', 'hostname', 'env', 'overrideGlobalObjects']

/** Node would take an empty name, such as that of an unset variable, for every address. */
function checkHostname(hostname: string = '127.0.0.1'): string {
  if (typeof hostname === 'string' && hostname !== '') return hostname
  throw new XttpsError('INVALID_ARGUMENT', "hostname must be a name or an address. For every address, give '::'.")
}

/** Whoever replaced the globals before us relies on their own, as another release of the adapter does. */
async function overrideGlobals(): Promise<void> {
  const { getRequestListener } = await import('@hono/node-server')
  const untouched =
    nativeClass(Request) === Request && nativeClass(Response) === Response && hasOnlyAccessors(new Response())
  if (!untouched) return
  // Called for its side effect alone.
  getRequestListener(ignore)
  const Copying = copyingResponse(Response)
  const value = isFastPathOn('unbuilt-response') ? markingResponse(Copying) : Copying
  Object.defineProperty(globalThis, 'Response', { value })
}

function endpointOf(options: TunnelListenOptions): Server {
  const [clash] =
    Object.entries(options).find(([name, value]) => value !== undefined && !PORT_OPTIONS.includes(name)) ?? []
  if (clash) {
    const message = `listen takes \`tunnel\` or \`${clash}\`, not both. A tunnel has its own: give it to xttps() or protect().`
    throw new XttpsError('INVALID_ARGUMENT', message)
  }
  const server = serverBehind(options.tunnel)
  if (server) return server
  throw new XttpsError('INVALID_ARGUMENT', "listen's `tunnel` must be what xttps() or protect() returned.")
}

/** Adds a port to the endpoint, or rejects and leaves nothing open. */
async function openPort(server: Server, host: string, number: number, env?: object): Promise<Port & { port: number }> {
  const tcp = createServer()
  await once(tcp.listen({ port: number, host, backlog: 4096 }), 'listening').catch((cause) => {
    throw asError(cause, 'CONNECTION_FAILED', `Cannot listen on ${host} port ${number}`)
  })
  const port = new SocketPort(server, () => void (tcp.listening && tcp.close()))
  tcp.on('error', console.error).on('connection', (socket) => {
    port.add(socket)
    const { remoteAddress, remotePort, remoteFamily } = socket
    // Enough for `getConnInfo`. The socket itself stays out of reach: writing to it would bypass the records.
    const incoming = { socket: { remoteAddress, remotePort, remoteFamily } }
    const caller = { carrier: 'tcp', remoteAddress } as const
    void acceptLink(server, new SocketLink(socket), { env: { ...env, incoming }, caller, port })
  })
  // Checked only now, since the tunnel may have begun to close while the address was looked up.
  if (server.closing) {
    await port.close(0)
    throw new XttpsError('INVALID_ARGUMENT', "listen's `tunnel` has been closed.")
  }
  return Object.assign(port, { port: (tcp.address() as AddressInfo).port })
}

/**
 * Serves a tunnel over TCP as well, for `xttps://` URLs. Closing the listener ends only its own connections, and closing
 * the tunnel closes the listener.
 *
 * @example
 * const tunnel = xttps({ app, identity, trust })
 * await listen({ tunnel, port: 8088 })
 */
export function listen(options: TunnelListenOptions): Promise<Listener>
/**
 * Serves an app over TCP alone, as an endpoint of its own.
 *
 * @example
 * const server = await listen({ app, identity, trust, port: 8088 })
 * await server.close()
 */
export function listen(options: ListenOptions): Promise<Listener>
export async function listen(given: ListenOptions | TunnelListenOptions): Promise<Listener> {
  const options = given ?? {}
  checkNames('listen', options, [...SERVER_OPTIONS, ...PORT_OPTIONS])
  const number = checkRange('port', options.port ?? DEFAULT_PORT, 0, 0xffff)
  const hostname = checkHostname(options.hostname)
  const isShared = 'tunnel' in options
  const server = isShared ? endpointOf(options) : new Server(options)
  try {
    if (options.overrideGlobalObjects !== false) await overrideGlobals()
    const port = await openPort(server, hostname, number, options.env)
    return { ...controlsOf(server, isShared ? port : undefined), port: port.port }
  } catch (error) {
    if (!isShared) await server.close(0)
    throw error
  }
}
