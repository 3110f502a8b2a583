// What a client session needs of a carrier.

import { XttpsError } from '../../crypto-core/error.ts'
import { messageOf } from '../../xssl/runtime/errors.ts'
import type { Rejection } from '../protocol/handshake/client.ts'
import type { SessionKeys } from '../protocol/handshake/key-schedule.ts'
import type { Renewal } from '../protocol/handshake/renewal.ts'
import type { RequestHead, ResponseHead } from '../protocol/wire/heads.ts'
import type { Inbox } from '../transport/body/inbox.ts'
import type { Outbox } from '../transport/body/outbox.ts'
import type { Offer } from '../transport/stream/renewals.ts'

/** What becomes of one request: `head` at most once, and then exactly one of `finished` and `failed`. */
export interface CallEvents {
  head(head: ResponseHead, inbox: Inbox, number: number): void
  finished(): void
  failed(reason: unknown): void
}

export interface RunningCall {
  abort(reason: unknown): void
}

export interface TransportEvents {
  /** Something authenticated has arrived. */
  heard(): void
  /** The path has taken more of an upload. */
  progressed?(): void
  /** A proxy answered in the server's place. Its error page may hide that the server has lost the session. */
  suspect?(): void
  staples(staples: Uint8Array): void
  /** The server has a new chain. Rejects unless the session then rests on it. */
  renewal?(renewal: Renewal): Promise<void>
  /** The session should start no more requests. */
  retire(): void
  ended(error: XttpsError): void
}

export interface Transport {
  /** Throws, having sent nothing, if the head is too large. A channel's body starts once its response has. */
  start(head: RequestHead, body: Outbox | undefined, events: CallEvents): RunningCall
  /** Rejects with `TIMEOUT`, and gives the ping up, unless it is answered in time. */
  ping(timeout?: number): Promise<void>
  /** On a connection: a ping for which nothing waits. */
  keepAlive?(): void
  updateKeys(): void
  /** Only a connection has it. See `Renewals.offer`. */
  offer?(offer: Offer): Promise<boolean> | undefined
  /** Whether the transport keeps a Node process alive. */
  hold(held: boolean): void
  /** True where it keeps its process alive whatever `hold` says. */
  readonly holdsProcess?: boolean
  /** Fails whatever is running, and tells the server where that is possible. Never rejects. */
  close(error: XttpsError): Promise<void>
}

/** The handshake's last round trip. */
export interface LastFlight {
  readonly hsf: Uint8Array
  /** Undefined if the server accepts. Throws unless the message is an authentic verdict. */
  openVerdict(message: Uint8Array): Rejection | undefined
  /** Rejects once the handshake has timed out or been aborted. */
  inTime<T>(work: Promise<T>): Promise<T>
}

/** A failed handshake, and what is known of the early requests that it carried. */
export interface Failed {
  readonly kind: 'did not run' | 'unknown'
  readonly error: unknown
}

/** With `answered` the server has accepted, and each early request goes on like any other request. */
export type FinishOutcome = { readonly kind: 'answered' } | Failed

/** A session's transport before its verdict. */
export interface Finishing {
  readonly transport: Transport
  readonly maxEarlyRequests: number
  /** Seals an early request, and sends nothing. */
  readonly start: Transport['start']
  /** Sends HSF with the early requests. No response is read until a verdict has accepted. */
  finish(flight: LastFlight): Promise<FinishOutcome>
}

/** A way to the server, for the round trips of a handshake and then for its session. */
export interface Dialling {
  exchange(message: Uint8Array, replyLimit: number): Promise<Uint8Array>
  /** For a handshake that has had its verdict through `exchange`. */
  establish(keys: SessionKeys, events: TransportEvents): Transport
  prepare(keys: SessionKeys, events: TransportEvents): Finishing
  abandon(): void
}

export function uploadFailed(cause: unknown): XttpsError {
  const detail = messageOf(cause)
  return new XttpsError('STREAM_RESET', `The request body failed before its end: ${detail}`, {
    cause,
    mayHaveExecuted: true,
  })
}
