import { XttpsError } from '../../crypto-core/error.ts'
import { onAbort } from '../../xssl/runtime/abort.ts'
import { ignore } from '../../xssl/runtime/async.ts'
import { scopesToRequests } from '../../xssl/runtime/request-scope.ts'
import { webDecoders } from './decoders.ts'
import type { Link } from './link.ts'
import type { Platform } from './platform.ts'
import { fetchPoster } from './poster.ts'
import { createRequest, createResponse, readResponse } from './web-objects.ts'
import { NO_UPGRADE_HINT, WebSocketLink } from './websocket-link.ts'

function connectWebSocket(url: string, signal: AbortSignal): Promise<Link> {
  return new Promise((resolve, reject) => {
    const socket = new WebSocket(url)
    socket.binaryType = 'arraybuffer'
    const close = (): void => socket.close()
    const link = new WebSocketLink({
      send: (bytes) => socket.send(bytes),
      buffered: () => socket.bufferedAmount ?? 0,
      close,
      destroy: close,
      hold: ignore,
    })
    const ended = (): void => {
      reject(new Error(`the WebSocket did not open. ${NO_UPGRADE_HINT}`))
      link.ended()
    }
    const unwatch = onAbort(signal, close)
    socket.addEventListener('open', () => {
      unwatch()
      resolve(link)
    })
    socket.addEventListener('message', (event) => link.receive(event.data))
    socket.addEventListener('error', ended)
    socket.addEventListener('close', ended)
  })
}

export const platform: Platform = {
  decoders: webDecoders,
  heapLimit: () => (scopesToRequests() ? 128 : 1024) * 2 ** 20,
  defer: (task) => queueMicrotask(task),
  createPoster: async () => fetchPoster((url, init) => fetch(url, init)),
  connectTcp() {
    throw new XttpsError(
      'UNSUPPORTED',
      'This runtime has no TCP. Use an https:// or wss:// URL, or the `connect` option.',
    )
  },
  connectWebSocket,
  createRequest,
  createResponse,
  readResponse,
}
