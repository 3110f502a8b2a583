// Applies this endpoint's trust to a request that another endpoint decrypted: `listen({ app })` in front of an app's
// middleware, or a mounted app with another policy. Both must accept the peer for as long as the request runs.

import type { XttpsError } from '../../crypto-core/error.ts'
import { steadyClock } from '../../xssl/runtime/clock.ts'
import { SingleFlight } from '../../xssl/runtime/single-flight.ts'
import type { Trust } from '../../xssl/trust/trust.ts'
import { NO_BYTES } from '../transport/body/outbox.ts'
import { commonPeer } from '../transport/common-peer.ts'
import type { Peer } from '../transport/endpoint.ts'
import { type PeerGuard, provenAtHandshake } from '../transport/peer-guard.ts'
import type { Exchange } from './exchange.ts'
import type { Server } from './server.ts'
import {
  closed,
  goodbye,
  isPassing,
  type Revalidation,
  type RunningRequest,
  replaceChain,
  type ServerSession,
} from './server-session.ts'
import { SWEEP_INTERVAL } from './session-table.ts'

/** How long until a renewed chain that this endpoint did not accept is judged again. */
const RENEWAL_RETRY = 5000

/** This endpoint's verdict on another's session. When it ends, so do the requests that rest on it, and no others. */
class LiveRevalidation implements Revalidation {
  readonly channels: Server['channels']
  readonly #server: Server
  readonly #session: ServerSession
  /** Undefined where there is no certificate, or the session's own guard applies the same trust. */
  readonly #guard: PeerGuard | undefined
  readonly #renewing = new SingleFlight<void>()
  #refused: { chain: Uint8Array; at: number } | undefined
  #ended: XttpsError | undefined

  constructor(server: Server, session: ServerSession, guard?: PeerGuard) {
    this.channels = server.channels
    this.#server = server
    this.#session = session
    this.#guard = guard
    server.revalidations.set(session, this)
    session.revalidations = (session.revalidations ?? new Map<object, Revalidation>()).set(server, this)
    guard?.watch((error) => this.end(error))
  }

  get peer(): Peer | undefined {
    return this.#guard ? commonPeer(this.#session.peer, this.#guard.peer) : this.#session.peer
  }

  /** Throws unless this endpoint accepts the peer now. */
  async check(): Promise<void> {
    await this.#apply(await this.#server.settings.trust.recent())
    if (this.#ended) throw this.#ended
  }

  async review(): Promise<void> {
    this.#server.access.poll()
    try {
      if (this.#guard) await this.#apply(await this.#server.settings.trust.polled(SWEEP_INTERVAL))
    } catch (cause) {
      this.#server.warnOf(cause)
    }
  }

  end(error: XttpsError): void {
    if (this.#ended) return
    this.#ended = error
    this.#guard?.release()
    this.#server.revalidations.delete(this.#session)
    this.#session.revalidations?.delete(this.#server)
    if (isPassing(this.#session, this)) for (const observe of this.#server.endObservers) observe(this.#session, error)
    if (this.#session.ended) return
    for (const exchange of this.#passing()) exchange.cut(error)
  }

  #passing(): RunningRequest[] {
    return [...this.#session.exchanges].filter(({ revalidations }) => revalidations.includes(this))
  }

  async #apply(trust: Trust): Promise<void> {
    const guard = this.#guard
    if (!guard) return
    const { chain } = this.#session.state.client
    if (chain !== guard.chain) {
      // First, so that a slow judgment of the new chain cannot put off the end of the old one.
      await this.#check(guard, trust)
      await this.#renewing.run(() => this.#follow(guard, chain, trust))
    }
    await this.#check(guard, trust)
  }

  async #check(guard: PeerGuard, trust: Trust): Promise<void> {
    const objection = await guard.objection(trust)
    if (objection) this.end(objection)
  }

  /** Takes up a chain that the other endpoint has taken. If this one refuses it, its verdict rests on the old chain. */
  async #follow(guard: PeerGuard, chain: Uint8Array, trust: Trust): Promise<void> {
    if (this.#refused?.chain === chain && steadyClock() - this.#refused.at < RENEWAL_RETRY) return
    try {
      const successor = await guard.judgeRenewal({ chain, staples: NO_BYTES, isSignedBy: provenAtHandshake }, trust)
      replaceChain(guard, successor, this.#passing())
    } catch (cause) {
      this.#refused = { chain, at: steadyClock() }
      if (!this.#ended) this.#server.warnOf(cause)
    }
  }
}

function hasSameTrust({ settings: ours }: Server, { settings: theirs }: Server): boolean {
  return ours.source.trust === theirs.source.trust && ours.source.revocation === theirs.source.revocation
}

/**
 * Puts a request that `by` decrypted under this endpoint too. It gives a promise, which rejects unless the request may
 * pass, only where `by` has not already decided by the same trust.
 */
export function revalidate(server: Server, by: Server, exchange: Exchange): Promise<void> | undefined {
  if (server === by) return undefined
  const { session } = exchange
  const isDecided = hasSameTrust(server, by) && (session.peer !== undefined || !server.settings.needsCertificate)
  if (!isDecided) return validateAgain(server, exchange)
  // Where both close together, `by` has admitted the request, and waits for it.
  if (session.ended || (server.closing && by.isDraining(session.port))) return undefined
  if (server.closing) return Promise.reject(goodbye())
  const revalidation = server.revalidations.get(session) ?? new LiveRevalidation(server, session)
  exchange.restOn(revalidation)
  return undefined
}

async function validateAgain(server: Server, exchange: Exchange): Promise<void> {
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
  exchange.restOn(revalidation)
  // The verdict may have ended in the moment between the check and its place on the list.
  if (known() !== revalidation) throw closed('its peer is no longer accepted')
}
