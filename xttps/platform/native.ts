import { addBallast } from './node/ballast.ts'
import { nodeDecoders } from './node/decoders.ts'
import { createRequest } from './node/inner-request.ts'
import { createResponse } from './node/lazy-response.ts'
import { createPoster } from './node/poster.ts'
import { readResponse } from './node/read-response.ts'
import { connectTcp } from './node/socket-link.ts'
import { connectWebSocket } from './node/websocket.ts'
import type { Platform } from './platform.ts'
import { platform as portable } from './portable.ts'

const common: Platform = {
  ...portable,
  hasBackground: true,
  decoders: nodeDecoders,
  defer: (task) => void setImmediate(task),
  connectTcp,
}

/** Bun and Deno match the `node` condition too. Their own `fetch`, WebSocket, Request and Response are the fast ones. */
export const platform: Platform =
  process.versions.bun || process.versions.deno
    ? common
    : { ...common, createPoster, connectWebSocket, createRequest, createResponse, readResponse, downloaded: addBallast }
