// How either gateway answers a caller that speaks plain HTTP.

import { once } from 'node:events'
import { type ServerResponse, STATUS_CODES } from 'node:http'
import { XttpsError } from '../../../crypto-core/error.ts'
import { reset } from '../../../xssl/http/reset.ts'
import { NO_BYTES } from '../../transport/body/outbox.ts'
import type { ChannelResponse } from './channel-heads.ts'
import { PROBLEM_HEADERS, problemText } from './problem.ts'

/** Aborts when the response is out, or its caller has left. */
export function signalOf(response: ServerResponse): AbortSignal {
  const controller = new AbortController()
  response.once('close', () => controller.abort(new XttpsError('STREAM_RESET', 'The caller left.')))
  return controller.signal
}

export async function passOn(
  answer: ChannelResponse & { body: AsyncIterable<Uint8Array> | null },
  response: ServerResponse,
  signal: AbortSignal,
): Promise<void> {
  response.writeHead(answer.status, answer.statusText || undefined, answer.headers.flat())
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
