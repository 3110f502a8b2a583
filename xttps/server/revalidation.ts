// Applies this endpoint's trust to a request that another endpoint decrypted: `listen({ app })` in front of an app's
// middleware, or a mounted app with another policy. Both must accept the peer for as long as the request runs.
import type { XttpsError } from '../../crypto-core/error.ts'
import { ignore } from '../../xssl/runtime/async.ts'
import type { Peer } from '../transport/endpoint.ts'
import { type PeerGuard, provenAtHandshake } from '../transport/peer-guard.ts'
import type { Exchange } from './exchange.ts'
import type { Server } from './server.ts'
import { closed, goodbye, type Revalidation, type ServerSession } from './server-session.ts'

export function needsRevalidation(server: Server, by: Server, exchange: Exchange): boolean {
  if (server === by) return false
  const [ours, theirs] = [server.settings, by.settings]
  const sameRules = ours.source.trust === theirs.source.trust && ours.source.revocation === theirs.source.revocation
  return !sameRules || (ours.needsCertificate && !exchange.peer)
}

/** This endpoint's verdict on another's session. When it ends, so do the requests that rest on it, and no others. */
class LiveRevalidation implements Revalidation {
  readonly #server: Server
  readonly #session: ServerSession
  readonly #guard: PeerGuard | undefined
  #ended: XttpsError | undefined

  constructor(server: Server, session: ServerSession, guard: PeerGuard | undefined) {
    this.#server = server
    this.#session = session
    this.#guard = guard
    server.revalidations.set(session, this)
    session.revalidations = (session.revalidations ?? new Map<object, Revalidation>()).set(server, this)
    guard?.watch((error) => this.end(error))
  }

  get peer(): Peer | undefined {
    return this.#guard?.peer
  }

  /** Throws unless this endpoint accepts the peer now. */
  async check(): Promise<void> {
    const objection = await this.#guard?.objection(await this.#server.settings.trust.recent())
    if (objection) this.end(objection)
    if (this.#ended) throw this.#ended
  }

  review(): void {
    this.check().catch(ignore)
  }

  end(error: XttpsError): void {
    if (this.#ended) return
    this.#ended = error
    this.#guard?.release()
    this.#server.revalidations.delete(this.#session)
    this.#session.revalidations?.delete(this.#server)
    if (this.#session.ended) return
    for (const exchange of this.#session.exchanges) if (exchange.revalidations.includes(this)) exchange.cut(error)
  }
}

export async function revalidate(server: Server, exchange: Exchange): Promise<void> {
  const { session } = exchange
  const known = (): LiveRevalidation | undefined => server.revalidations.get(session) as LiveRevalidation | undefined
  let revalidation = known()
  if (!revalidation) {
    const trust = await server.settings.trust.recent()
    const guard = await server.authenticate(session.state.client, trust, provenAtHandshake)
    if (session.ended || server.closing) throw session.ended ?? goodbye()
    revalidation = known() ?? new LiveRevalidation(server, session, guard)
  }
  if (server.closing) throw goodbye()
  await revalidation.check()
  exchange.revalidations = [...exchange.revalidations, revalidation]
  // The verdict may have ended in the moment between the check and its place on the list.
  if (known() !== revalidation) throw closed('its peer is no longer accepted')
}
