// A plain request leads to the real server, through `request.socket.server`. Next.js and proxy middleware add an `upgrade`
// listener there unasked, which would serve any path to any stranger who sends an `Upgrade` header.
import type { EventEmitter } from 'node:events'
import type { IncomingMessage } from 'node:http'
import { ignore } from '../../../xssl/runtime/async.ts'
import { declineUpgrades } from '../upgrades/declined.ts'

const REMOVED =
  'protect removed an `upgrade` listener that was added after the first public request, since it would serve requests ' +
  'without XTTPS. Add your own before the server listens. Give Next.js `httpServer: http.createServer()`.'

const sweeps = new WeakMap<EventEmitter, () => void>()

/**
 * Holds a request's server to the `upgrade` listeners that it had at its first public request, and ours. Others go
 * within a tick. Call the result to remove them at once, since the next request may be in the same packet.
 */
export function freezeUpgrades({ socket }: IncomingMessage, own: unknown): () => void {
  const { server } = socket as { server?: EventEmitter }
  if (!server) return ignore
  const known = sweeps.get(server)
  if (known) return known
  const allowed = new Set([...server.listeners('upgrade'), own, declineUpgrades])
  const sweep = (): void => {
    for (const listener of server.listeners('upgrade')) {
      if (allowed.has(listener)) continue
      server.off('upgrade', listener as () => void)
      process.emitWarning(REMOVED)
    }
  }
  server.on('newListener', () => process.nextTick(sweep))
  sweeps.set(server, sweep)
  return sweep
}
