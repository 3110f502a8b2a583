import type { IncomingMessage, ServerResponse } from 'node:http'

export type NodeListener = (request: IncomingMessage, response: ServerResponse) => unknown

/** A mere close would pass for the body's end in HTTP/2, and in HTTP/1.0, which nginx speaks to its upstreams. */
function breakOff({ httpVersion }: IncomingMessage, response: ServerResponse): void {
  if (httpVersion === '2.0') return void response.destroy(new Error('The listener failed.'))
  const { socket } = response
  // Node resets only plain TCP.
  if (httpVersion === '1.0' && socket?.remoteAddress && !('encrypted' in socket)) socket.resetAndDestroy()
  response.destroy()
}

/** A listener's fault costs its own request, and not the process. */
export async function runListener(
  listener: NodeListener,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  try {
    await listener(request, response)
  } catch (fault) {
    console.error(fault)
    if (response.writableEnded) return
    if (response.headersSent) return breakOff(request, response)
    // They describe the answer that failed.
    for (const name of response.getHeaderNames()) response.removeHeader(name)
    // HTTP/2 has no status message, and Node warns of one.
    if (request.httpVersionMajor < 2) response.statusMessage = 'Internal Server Error'
    response.writeHead(500, { 'content-length': 0 }).end()
  }
}
