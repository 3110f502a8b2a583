import { checkNames, checkOption } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { ignore } from '../../xssl/runtime/async.ts'
import { messageOf } from '../../xssl/runtime/errors.ts'
import { pulled } from '../platform/chunks.ts'
import { CONTENT_TYPE, type OuterFetch } from '../platform/poster.ts'
import { parseTarget } from '../transport/target.ts'
import type { Fetch } from './call.ts'

/** On a request to a relay: the URL of the next hop's tunnel. */
export const NEXT_HOP = 'xttps-relay-to'
/** On a relay's response: the status with which the next hop answered. */
export const NEXT_HOP_STATUS = 'xttps-relay-status'

export interface RelayOptions {
  /** The client that calls the relay. It may have a relay of its own. Closing it is up to its owner. */
  client: { readonly fetch: Fetch }
  /** The relay's route, on any carrier. */
  url: string | URL
}

const REFUSALS: Record<number, string> = {
  403: 'Its `allow` list must hold the destination, and its own rules must admit this client.',
  404: 'Check that relay() is mounted at this path, for POST.',
  502: 'It could not reach the destination.',
}

/** An outer `fetch` that hands each request to a relay, inside the other client's session. */
export function relayFetch(options: RelayOptions): OuterFetch {
  checkNames('relay', options ?? {}, ['client', 'url'])
  checkOption('relay.client', typeof options?.client?.fetch === 'function', 'the client that calls the relay')
  const { href } = parseTarget(options.url)
  // Errors of the hop to the relay get one code, so that its certificate errors are not taken for the destination's.
  const hopFailed = (cause: unknown): never => {
    const detail = messageOf(cause)
    throw new XttpsError('CONNECTION_FAILED', `The hop to the relay ${href} failed: ${detail}`, { cause })
  }

  return async (url, { body, signal }) => {
    const headers = { 'content-type': CONTENT_TYPE, 'accept-encoding': 'identity', [NEXT_HOP]: url }
    const init = { method: 'POST', headers, body, signal, redirect: 'error', duplex: 'half' } as const
    const response = await options.client.fetch(href, init).catch(hopFailed)
    const status = response.headers.get(NEXT_HOP_STATUS) ?? ''
    if (response.status !== 200 || !/^[2-5]\d\d$/.test(status)) {
      response.body?.cancel().catch(ignore)
      const message = `The relay ${href} answered ${response.status} for ${url}. ${REFUSALS[response.status] ?? ''}`
      throw new XttpsError(response.status === 403 ? 'PEER_FORBIDDEN' : 'CONNECTION_FAILED', message.trim())
    }
    if (response.headers.get('content-type') !== CONTENT_TYPE || !response.body) {
      response.body?.cancel().catch(ignore)
      return new Response(null, { status: Number(status) })
    }
    const reader = response.body.getReader()
    const next = async (): Promise<Uint8Array | undefined> => (await reader.read().catch(hopFailed)).value
    const relayed = pulled(next, () => reader.cancel())
    return new Response(relayed, { status: Number(status), headers: { 'content-type': CONTENT_TYPE } })
  }
}
