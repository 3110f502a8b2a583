// What a client session needs of a carrier.

import { XttpsError } from '../../crypto-core/error.ts'
import type { SessionKeys } from '../protocol/handshake/key-schedule.ts'
import type { RequestHead, ResponseHead } from '../protocol/wire/heads.ts'
import type { Inbox } from '../transport/body/inbox.ts'
import type { Outbox } from '../transport/body/outbox.ts'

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
  /** Something else answered in the server's place, perhaps to hide that the server has lost the session. */
  doubted?(): void
  staples(staples: Uint8Array): void
  /** The session should start no more requests. */
  retire(): void
  ended(error: XttpsError): void
}

export interface Transport {
  /** Throws, having sent nothing, if the head is too large. A channel's body starts once its response has. */
  start(head: RequestHead, body: Outbox | undefined, events: CallEvents): RunningCall
  /** Rejects with `TIMEOUT`, and gives the ping up, unless it is answered in time. */
  ping(timeout?: number): Promise<void>
  updateKeys(): void
  /** Whether the transport keeps a Node process alive. */
  hold(held: boolean): void
  /** Fails whatever is running, and tells the server where that is possible. Never rejects. */
  close(error: XttpsError): Promise<void>
}

/** Throws unless the message is a verdict that authenticates and accepts. */
export type VerdictCheck = (verdict: Uint8Array) => void

/** A session's transport before its verdict. It holds back the requests that are started on it, to leave with HSF. */
export interface Finishing {
  readonly transport: Transport
  /** How many requests it can take. */
  readonly seats: number
  /** Whether any of them may have left this machine. */
  readonly sentEarly: boolean
  /** Sends HSF, and resolves once the server has accepted. Nothing of a response is read before `judge` has returned. */
  finish(hsf: Uint8Array, judge: VerdictCheck): Promise<void>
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
  const detail = cause instanceof Error ? cause.message : String(cause)
  return new XttpsError('STREAM_RESET', `The request body failed before its end: ${detail}`, {
    cause,
    mayHaveExecuted: true,
  })
}
