// The proxy's HTTP server, and the three ways in which Node hands it a request.

import { createServer, type Server } from 'node:http'
import { ALL_HEADERS } from '../../node/headers.ts'
import type { LimitFlags } from '../gateway/flags.ts'
import { closeQueuedResponses } from '../gateway/http-server.ts'
import { httpLimits } from '../gateway/limits.ts'
import type { OpenSockets } from '../gateway/sockets.ts'
import { webSocketListener } from '../gateway/upgrades.ts'
import { forwarder } from './forward.ts'
import type { Route } from './route.ts'

export function httpServer(route: Route, sockets: OpenSockets, limits: LimitFlags): Server {
  const forward = forwarder(route)
  const server = createServer(httpLimits(limits), forward)
  // The browser guard must see them all.
  server.maxHeadersCount = ALL_HEADERS
  server.on('checkContinue', (request, response) => forward(request, response, 'continue'))
  closeQueuedResponses(server)
  const upgrade = webSocketListener(server, sockets, (request, response) => forward(request, response, 'websocket'))
  return server.on('upgrade', upgrade)
}
