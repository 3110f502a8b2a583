import type { RequestOptions } from 'node:http'
import { createRequire } from 'node:module'
import { isIP, type Socket } from 'node:net'
import { plainView } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { fastOr, isFastPathOn } from '../../../crypto-core/fast-paths.ts'
import { onAbort } from '../../../xssl/runtime/abort.ts'
import { hostOf, proxyFor } from '../../../xssl/service-io/proxy.ts'
import { tunnel } from '../../../xssl/service-io/route.ts'
import { writeMasked } from '../fast/masked-frames.ts'
import { spentChunks } from '../fast/spent-chunks.ts'
import type { Link } from '../link.ts'
import { platform as portable } from '../portable.ts'
import { OUTER_HEADERS } from '../poster.ts'
import { PROXY_FAILURES, ProxyFailure } from '../proxy-failure.ts'
import { MAX_SOCKET_MESSAGE, UpgradeRefused, WebSocketLink } from '../websocket-link.ts'

const writeLarge = fastOr('masked-frames', undefined, () => writeMasked)

/** `ws` needs `require`, which an ES module bundle lacks. There the installed package serves, or Node's own WebSocket. */
export async function loadWs(): Promise<typeof import('ws') | undefined> {
  try {
    return await import('ws').catch(() => createRequire(process.argv[1] ?? '')('ws'))
  } catch (cause) {
    if ('WebSocket' in globalThis) return undefined
    const remedy = 'Install it beside the bundle and leave it out (esbuild --external:ws), or use Node 22 or later.'
    throw new XttpsError('UNSUPPORTED', `The WebSocket carrier needs \`ws\`, which did not load. ${remedy}`, { cause })
  }
}

/** As with curl, a WebSocket passes a proxy by CONNECT, with or without TLS. */
async function routeTo(url: URL, signal: AbortSignal): Promise<Pick<RequestOptions, 'createConnection'>> {
  const proxy = proxyFor(url)
  if (!proxy) return {}
  const { connect } = await import('node:tls')
  const socket = (await tunnel(url, proxy, signal)).ref()
  const host = hostOf(url)
  const secured = (): Socket => connect({ socket, host, servername: isIP(host) ? '' : host })
  return { createConnection: url.protocol === 'wss:' ? secured : (): Socket => socket }
}

/** `ws` tells the status of a refused upgrade in its message. */
function explained(error: Error): Error {
  const [, status] = /^Unexpected server response: (\d+)/.exec(error.message) ?? []
  if (!status) return error
  if (PROXY_FAILURES.includes(Number(status)))
    return new ProxyFailure(`${error.message}. A proxy could not reach the server.`)
  return new UpgradeRefused(Number(status))
}

/** The runtime's own WebSocket, which has no `unref`. */
export async function connectBuiltinWebSocket(url: string, signal: AbortSignal): Promise<Link> {
  return Object.assign(await portable.connectWebSocket(url, signal), { holdsProcess: true })
}

/** A runtime's own WebSocket cannot be given a tunnel. Bun and Deno always use theirs. */
export async function skipsProxy(url: string): Promise<boolean> {
  if (!proxyFor(new URL(url))) return false
  return Boolean(process.versions.bun || process.versions.deno) || !(await loadWs())?.WebSocket
}

export async function connectWebSocket(url: string, signal: AbortSignal): Promise<Link> {
  const ws = await loadWs()
  signal.throwIfAborted()
  if (!ws?.WebSocket) return connectBuiltinWebSocket(url, signal)
  const route = await routeTo(new URL(url), signal)
  return new Promise((resolve, reject) => {
    const socket = new ws.WebSocket(url, {
      ...route,
      perMessageDeflate: false,
      allowSynchronousEvents: true,
      maxPayload: MAX_SOCKET_MESSAGE,
      headers: { 'user-agent': OUTER_HEADERS['user-agent'] },
    })
    let tcp: Socket | undefined
    let freeChunks: (() => void) | undefined
    const destroy = (): void => socket.terminate()
    const link = new WebSocketLink({
      send(bytes, sent) {
        const written = (error?: Error | null): void => void (error || sent())
        if (socket.readyState !== socket.OPEN || !tcp || !writeLarge()?.(tcp, bytes, written))
          socket.send(bytes, written)
      },
      buffered: () => socket.bufferedAmount,
      close() {
        socket.close()
        // `ws` waits for the peer's goodbye with a timer, which on a dead path would hold the process.
        ;(socket as { _closeTimer?: NodeJS.Timeout })._closeTimer?.unref()
      },
      destroy,
      hold: (held) => void (held ? tcp?.ref() : tcp?.unref()),
    })
    const unwatch = onAbort(signal, destroy)
    socket
      .on('upgrade', (response) => {
        tcp = response.socket
      })
      .on('open', () => {
        unwatch()
        if (tcp && isFastPathOn('spent-chunks')) freeChunks = spentChunks(tcp)
        resolve(link)
      })
      .on('message', (data: Buffer, isBinary) => {
        if (!isBinary) return link.receive('')
        link.consume(plainView(data))
        freeChunks?.()
      })
      .on('error', (error) => {
        reject(explained(error))
        link.ended(error)
      })
      .on('close', () => link.ended())
  })
}
