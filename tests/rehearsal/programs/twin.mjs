// An instance's twin: the same service in plain HTTP, which is started, stopped and killed together with it.
import { createServer } from 'node:http'
import { nodeListener, settings } from './ledger.mjs'

const server = createServer(nodeListener).listen(settings.twin, '127.0.0.1')
process.once('SIGTERM', () => {
  server.close(() => process.exit())
  setTimeout(() => server.closeAllConnections(), settings.grace)
})
