import { platform } from '#platform'
import { XttpsError } from '../../crypto-core/error.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import type { Link } from '../platform/link.ts'
import { fetchPoster } from '../platform/poster.ts'
import { linkFromStreams } from '../transport/stream/byte-link.ts'
import type { Target } from '../transport/target.ts'
import type { Dial } from './handshake.ts'
import { hedgeUpgrade } from './hedge.ts'
import { dialHttp } from './http/dial.ts'
import type { ClientSettings } from './options.ts'
import { dialLink } from './stream/connection.ts'

async function openLink(settings: ClientSettings, target: Target, signal: AbortSignal): Promise<Link> {
  const { relay, connect } = settings.options
  // Dialling directly would show the server and the network what the relay is there to hide.
  if (relay) throw new XttpsError('UNSUPPORTED', 'A relay carries only the HTTP carrier. Use an http(s):// URL.')
  if (target.carrier === 'websocket') {
    const url = target.origin.replace(/^http/, 'ws') + settings.path
    const isChosenByUs = settings.carrier === 'auto' && target.origin.startsWith('http')
    if (isChosenByUs && (await platform.skipsProxy?.(url))) {
      const remedy = 'List the host in NO_PROXY, or use Node with `ws` installed.'
      throw new XttpsError('UNSUPPORTED', `This runtime's WebSocket would go around the proxy. ${remedy}`)
    }
    return hedgeUpgrade((copy) => platform.connectWebSocket(url, copy), settings.limits.handshakeTimeout, signal)
  }
  if (connect) return linkFromStreams(await connect(new URL(target.origin)))
  return platform.connectTcp(target.host, target.port, signal)
}

/**
 * The target, on the carrier that the client prefers for it. Its URL stays as the caller spelled it.
 * A request keeps the target that was parsed, which alone shows that the URL left the choice open.
 */
export function withCarrier(target: Target, { carrier }: ClientSettings): Target {
  return target.carrier === 'http' && carrier !== 'http' ? { ...target, carrier: 'websocket' } : target
}

/** Opens a target's carrier. Each session has its own connections, and so looks its host up anew. */
export function dialler(settings: ClientSettings): Dial {
  return async (target, signal) => {
    try {
      if (target.carrier !== 'http') return dialLink(await openLink(settings, target, signal), settings)
      const poster = settings.outerFetch ? fetchPoster(settings.outerFetch) : await platform.createPoster()
      return dialHttp(new URL(target.origin + settings.path), poster, settings)
    } catch (cause) {
      throw asError(cause, 'CONNECTION_FAILED', `Cannot connect to ${target.origin}`)
    }
  }
}
