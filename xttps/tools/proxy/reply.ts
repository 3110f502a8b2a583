// How the proxy answers its caller.

import { once } from 'node:events'
import { type ServerResponse, STATUS_CODES } from 'node:http'
import { XttpsError } from '../../../crypto-core/error.ts'
import { endToEnd } from '../../node/headers.ts'
import { NO_BYTES } from '../../transport/body/outbox.ts'
import { innerOrigin } from '../../transport/target.ts'
import type { ChannelResponse } from '../gateway/channel-heads.ts'
import { withLocations } from '../gateway/paths.ts'
import { PROBLEM_HEADERS, problemText } from '../gateway/problem.ts'
import { reset } from '../gateway/sockets.ts'
import type { Route } from './route.ts'

/** Aborts when the response is out, or its caller has left. */
export function signalOf(response: ServerResponse): AbortSignal {
  const controller = new AbortController()
  response.once('close', () => controller.abort(new XttpsError('STREAM_RESET', 'The caller left.')))
  return controller.signal
}

export async function passOn(
  { target, prefix }: Route,
  answer: ChannelResponse & { body: AsyncIterable<Uint8Array> | null },
  response: ServerResponse,
  signal: AbortSignal,
): Promise<void> {
  const outside = `http://${response.req.headers.host}`
  const origins = [innerOrigin(target), target.origin]
  const headers = withLocations(endToEnd(answer.headers), { origins, prefix, outside })
  response.writeHead(answer.status, answer.statusText || undefined, headers.flat())
  // A body that is longer than it says must not be read as the next response.
  response.strictContentLength = true
  if (!answer.body) return void response.end()
  // Sends the head now. `flushHeaders` would do so in UTF-8 on Node 20, and spoil bytes above 127.
  response.write(NO_BYTES)
  for await (const chunk of answer.body) if (!response.write(chunk)) await once(response, 'drain', { signal })
  response.end()
}

/** Once the head is out, only a reset can tell every caller, HTTP/1.0 included, that the body is not whole. */
export function fail(response: ServerResponse, status: number, error: XttpsError): void {
  if (!response.headersSent) {
    // The length is stated, since Node would keep that of a head that it has just refused to write.
    const text = problemText(status, error)
    const headers = { ...PROBLEM_HEADERS, 'content-length': Buffer.byteLength(text), connection: 'close' }
    response.writeHead(status, STATUS_CODES[status], headers).end(text)
  } else if (response.socket) reset(response.socket)
  // A pipelined response gets its socket once those before it are out.
  else response.once('socket', reset)
}
