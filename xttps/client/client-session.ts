import type { AeadAlgorithm } from '../../crypto-core/aead.ts'
import { toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { channelBinding, packetId } from '../protocol/handshake/key-schedule.ts'
import type { Carrier, Peer } from '../transport/endpoint.ts'
import type { IncomingResponse, SessionOfCall } from './call.ts'

/** A client's session with one server. */
export interface ClientSession {
  readonly id: string
  readonly carrier: Carrier
  readonly cipher: AeadAlgorithm
  /** The authenticated server. */
  readonly peer: Peer
  /** When it stops taking new requests, on the local clock. The client renews it before then. */
  readonly validUntil: number
  /** The channel-binding value that the server also derives, as `getSession(c).token`. */
  readonly token: string
  /** Resolves with the reason once the session has ended. Never rejects. */
  readonly closed: Promise<XttpsError>
  /** Resolves with the round trip's milliseconds. */
  ping(): Promise<number>
  /** Moves both directions to new keys and drops the old ones. Over HTTP every request has fresh keys already. */
  updateKeys(): Promise<void>
}

export function describeSession(session: SessionOfCall): ClientSession {
  return {
    id: toHex(session.keys.connectionId),
    carrier: session.target.carrier,
    cipher: session.keys.aead,
    get peer() {
      return session.peer
    },
    validUntil: session.validUntil,
    token: channelBinding(session.keys),
    closed: session.closed,
    async ping() {
      const began = performance.now()
      await session.ping()
      return performance.now() - began
    },
    async updateKeys() {
      session.transport.updateKeys()
      await session.ping()
    },
  }
}

const SOURCE: unique symbol = /* @__PURE__ */ Symbol('xttps')

type Traced = Response & { [SOURCE]?: Pick<IncomingResponse, 'session' | 'number'> }

export function traceResponse(response: Traced, { session, number }: IncomingResponse): Response {
  response[SOURCE] = { session, number }
  return response
}

/**
 * The session in which a response arrived, and the packet ID by which the server knows its request.
 *
 * @example
 * const { session, packetId } = getExchange(await client.fetch(url))
 * console.log(session.peer.subject, packetId)
 */
export function getExchange(response: Response): { session: ClientSession; packetId: string } {
  const source = (response as Traced)[SOURCE]
  if (!source) throw new XttpsError('INVALID_ARGUMENT', 'This response did not come from client.fetch.')
  const { session, number } = source
  return { session: describeSession(session), packetId: packetId(session.keys.connectionId, number) }
}
