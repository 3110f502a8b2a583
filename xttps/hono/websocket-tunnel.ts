import type { Context } from 'hono'
import type { WSContext, WSEvents } from 'hono/ws'
import { ignore } from '../../xssl/runtime/async.ts'
import { MAX_SOCKET_MESSAGE, WebSocketLink } from '../platform/websocket-link.ts'
import type { Server } from '../server/server.ts'
import { acceptLink } from '../server/stream/accept.ts'
import { outerContextOf } from './outer-context.ts'

/** The `upgradeWebSocket` of a Hono adapter. */
export type UpgradeWebSocket = (
  createEvents: (c: Context) => WSEvents<unknown>,
) => (c: Context, next: () => Promise<void>) => Promise<unknown>

/** What the runtimes' own sockets offer beyond Hono's common interface. */
interface RawSocket {
  bufferedAmount?: number
  getBufferedAmount?(): number
  terminate?(): void
  send?(bytes: Uint8Array, options: object, written: (error?: Error | null) => void): void
  /** The `ws` package's parser. */
  _receiver?: { _maxPayload?: number }
}

const UNCOMPRESSED = { compress: false }

/** `ws` holds a message of up to 100 MiB before we see it. It has no public setting for one socket, so this may do nothing. */
function limitMessages({ _receiver: parser }: RawSocket): void {
  if (typeof parser?._maxPayload === 'number')
    parser._maxPayload = Math.min(parser._maxPayload || Infinity, MAX_SOCKET_MESSAGE)
}

function linkFrom(socket: WSContext<unknown>, isWs: boolean): WebSocketLink {
  const raw: RawSocket = socket.raw ?? {}
  limitMessages(raw)
  return new WebSocketLink({
    send(bytes, sent) {
      if (isWs) raw.send?.(bytes, UNCOMPRESSED, (error) => error || sent())
      else socket.send(bytes, UNCOMPRESSED)
    },
    buffered: () => raw.getBufferedAmount?.() ?? raw.bufferedAmount ?? 0,
    close: () => socket.close(1000),
    destroy: () => (raw.terminate ? raw.terminate() : socket.close(1000)),
    hold: ignore,
  })
}

export function tunnelEvents(server: Server, c: Context): WSEvents<unknown> {
  const outer = outerContextOf(c, 'websocket')
  // Only `ws` says when it is done with a buffer. A stream that is no real socket may hold it for longer.
  const isReal = c.env?.incoming?.socket?.bytesWritten !== undefined
  const isWs = ({ raw }: WSContext<unknown>): boolean => isReal && (raw as RawSocket)?._receiver !== undefined
  let link: WebSocketLink | undefined
  // Workers have no open event, so the first message opens the link there.
  const open = (socket: WSContext<unknown>): WebSocketLink => {
    if (link) return link
    link = linkFrom(socket, isWs(socket))
    void acceptLink(server, link, outer)
    return link
  }
  return {
    onOpen: (_, socket) => void open(socket),
    onMessage({ data }, socket) {
      const link = open(socket)
      if (data instanceof ArrayBuffer && isWs(socket)) link.consumeCopy(data)
      else link.receive(data)
    },
    onClose: () => link?.ended(),
    onError: () => link?.ended(),
  }
}
