import { fastOr, isFastPathOn } from '../../crypto-core/fast-paths.ts'
import { headerOf } from '../protocol/wire/heads.ts'
import { lazyRequests } from './fast/lazy-request.ts'
import { lazyResponses } from './fast/lazy-response.ts'
import { readUnbuilt } from './fast/unbuilt-response.ts'
import { undiciPoster } from './fast/undici-poster.ts'
import { nodeDecoders } from './node/decoders.ts'
import { nodePoster } from './node/poster.ts'
import { connectTcp } from './node/socket-link.ts'
import { connectBuiltinWebSocket, connectWebSocket, skipsProxy } from './node/websocket.ts'
import type { Platform } from './platform.ts'
import { platform as portable } from './portable.ts'

const createRequest = fastOr('lazy-request', portable.createRequest, lazyRequests)
const createResponse = fastOr('lazy-response', portable.createResponse, lazyResponses)
const readResponse = fastOr('unbuilt-response', portable.readResponse, () => readUnbuilt)

const common: Platform = {
  ...portable,
  decoders: nodeDecoders,
  defer: (task) => void setImmediate(task),
  connectTcp,
  connectWebSocket: connectBuiltinWebSocket,
  skipsProxy,
}

const node: Platform = {
  ...common,
  createPoster: () => (isFastPathOn('undici') ? undiciPoster(nodePoster).catch(nodePoster) : nodePoster()),
  heapLimit: () => process.getBuiltinModule('node:v8').getHeapStatistics().heap_size_limit,
  connectWebSocket,
  createRequest: (received) => createRequest()(received),
  createResponse: (received) => createResponse()(received),
  readResponse(response) {
    const parts = readResponse()(response)
    // The default of Hono's Node adapter for plain HTTP.
    if (parts.body && headerOf(parts.headers, 'content-type') === undefined) {
      parts.headers = [...parts.headers, 'content-type', 'text/plain; charset=UTF-8']
    }
    return parts
  },
}

/** Bun and Deno match the `node` condition too. Their own `fetch`, WebSocket, Request and Response are the fast ones. */
export const platform: Platform = process.versions.bun || process.versions.deno ? common : node
