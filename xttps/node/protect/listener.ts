import type { IncomingMessage, ServerResponse } from 'node:http'

export type NodeListener = (request: IncomingMessage, response: ServerResponse) => unknown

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
    if (response.headersSent) return void response.destroy()
    // They describe the answer that failed.
    for (const name of response.getHeaderNames()) response.removeHeader(name)
    response.writeHead(500, 'Internal Server Error', { 'content-length': 0 }).end()
  }
}
