import type { IncomingMessage } from 'node:http'
import { pipeline, Readable } from 'node:stream'
import type { ReadableStream as NodeReadableStream } from 'node:stream/web'
import { plainView } from '../../../crypto-core/bytes.ts'
import { ignore } from '../../../xssl/runtime/async.ts'
import { createPool, route } from '../../../xssl/service-io/route.ts'
import { OUTER_HEADERS, type Poster } from '../poster.ts'

/** Below the five seconds after which Node's own server drops an idle connection. */
const POOL = { keepAlive: true, timeout: 4000 }

/** The HTTP carrier's client on `node:http`. Unlike `fetch`, it takes the proxy variables and has no timeouts of its own. */
export async function nodePoster(): Promise<Poster> {
  const pool = await createPool(POOL)
  return {
    post(url, body, events) {
      const controller = new AbortController()
      let incoming: IncomingMessage | undefined
      const fail = (cause: unknown): void => events.error(cause)
      route(url.href, { method: 'POST', headers: OUTER_HEADERS }, controller.signal, pool)
        .then((outgoing) => {
          outgoing.on('error', fail).on('socket', (socket) => {
            if (socket.ref().connecting) socket.once('connect', () => events.sending())
            else events.sending()
          })
          outgoing.on('response', (response) => {
            incoming = response.on('error', fail).on('end', () => events.end())
            events.response(response.statusCode ?? 0, response.headers['content-type'])
            response.on('data', (chunk) => events.data(plainView(chunk)))
          })
          if (body instanceof Uint8Array) outgoing.end(body)
          else pipeline(Readable.fromWeb(body as NodeReadableStream), outgoing, ignore)
        })
        .catch(fail)
      return {
        pause: () => void incoming?.pause(),
        resume: () => void incoming?.resume(),
        abort: () => controller.abort(),
      }
    },
    close() {
      for (const agent of Object.values(pool)) agent.destroy()
    },
  }
}
