// Reaches a URL on Node, through its proxy if it has one. Plain HTTP is forwarded, and all else is tunnelled.

import type { Agent, ClientRequest, RequestOptions } from 'node:http'
import { isIP, type Socket } from 'node:net'
import { XttpsError } from '../../crypto-core/error.ts'
import { onAbort } from '../runtime/abort.ts'
import { RefusedWithStatus } from '../runtime/errors.ts'
import { readingToTheEnd } from './early-answer.ts'
import { type HttpProxy, hostOf, portOf, proxyFor } from './proxy.ts'

/** Keeps connections for later requests, tunnels included. */
export interface Pool {
  readonly 'http:': Agent
  readonly 'https:': Agent
}

interface Options extends RequestOptions {
  /** Opens the connection, if the pool has none to the host. */
  dial?: () => Promise<Socket>
  servername?: string
}

function connectorOf(agent: Agent): (options: Options) => Socket {
  const connect = agent.createConnection.bind(agent)
  return (options) => readingToTheEnd(connect(options) as Socket)
}

export async function createPool(options: { keepAlive: boolean; timeout?: number }): Promise<Pool> {
  const [http, https] = await Promise.all([import('node:http'), import('node:https')])
  const [plain, secure] = [new http.Agent(options), new https.Agent(options)]
  const direct = connectorOf(secure)
  plain.createConnection = connectorOf(plain)
  secure.createConnection = (request: Options, done) => {
    if (!request.dial) return direct(request)
    request.dial().then(
      (socket) => done?.(null, direct({ ...request, socket } as Options)),
      (error) => done?.(error, undefined as never),
    )
    return undefined
  }
  return { 'http:': plain, 'https:': secure }
}

async function start(url: string, options: Options, signal: AbortSignal, pool?: Pool): Promise<ClientRequest> {
  const protocol = new URL(url).protocol as keyof Pool
  const { request } = protocol === 'https:' ? await import('node:https') : await import('node:http')
  const agent = pool?.[protocol] ?? (options.dial ? (await createPool({ keepAlive: false }))[protocol] : false)
  signal.throwIfAborted()
  const outgoing = request(url, { ...options, agent })
  const unwatch = onAbort(signal, () => outgoing.destroy())
  outgoing.once('close', unwatch)
  // Keeping the process alive is left to the caller. An abort may raise an error before the caller listens for one.
  return outgoing.on('socket', (socket) => socket.unref()).on('error', () => undefined)
}

/** Node would check an HTTPS proxy's certificate against the `Host` header, which names the service. */
function serverName({ origin }: HttpProxy): { servername: string } {
  const host = hostOf(new URL(origin))
  return { servername: isIP(host) ? '' : host }
}

/** A connection to the URL's host and port, by CONNECT. The signal counts only until it is open. */
export async function tunnel(url: URL, proxy: HttpProxy, signal: AbortSignal): Promise<Socket> {
  const path = `${url.hostname}:${portOf(url)}`
  const headers = { ...proxy.headers, host: path }
  const outgoing = await start(proxy.origin, { method: 'CONNECT', path, headers, ...serverName(proxy) }, signal)
  return new Promise((resolve, reject) => {
    outgoing.on('error', reject).on('connect', ({ statusCode = 0 }, socket, rest) => {
      socket.on('error', reject).unshift(rest)
      if (statusCode >= 200 && statusCode < 300) return resolve(socket)
      socket.destroy()
      const remedy = statusCode === 407 ? 'Check its password' : 'Allow that there, or list the host in NO_PROXY'
      const message = `The proxy refused CONNECT to ${path} with status ${statusCode}. ${remedy}.`
      reject(new XttpsError('CONNECTION_FAILED', message, { cause: new RefusedWithStatus(statusCode) }))
    })
    outgoing.end()
  })
}

/** Starts a request. Its socket does not keep Node alive, which `fetch` has no way to offer. */
export async function route(
  text: string,
  { direct, ...options }: RequestOptions & { direct?: boolean | undefined },
  signal: AbortSignal,
  pool?: Pool,
): Promise<ClientRequest> {
  const url = new URL(text)
  // Bun's node:http picks the route itself, which in version 1.5 is always the direct one.
  const proxy = direct || process.versions.bun ? undefined : proxyFor(url)
  if (!proxy) return start(text, options, signal, pool)
  if (url.protocol === 'https:')
    return start(text, { ...options, dial: () => tunnel(url, proxy, signal) }, signal, pool)
  const headers = { ...options.headers, host: url.host, ...proxy.headers }
  return start(proxy.origin, { ...options, path: url.href, headers, ...serverName(proxy) }, signal, pool)
}
