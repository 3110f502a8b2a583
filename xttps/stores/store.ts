import { utf8 } from '../../crypto-core/bytes.ts'
import type { Awaitable } from '../../xssl/runtime/async.ts'

/** An application's data in a session: JSON texts by key. */
export type SessionData = ReadonlyMap<string, string>

export interface NewSession {
  /** The identity hash of the client's key, or the empty string for clients without a certificate. */
  owner: string
  /** The session ends this many milliseconds after its last `admit` or `touch`. */
  idleTimeout: number
  /** At this many sessions of the owner, the owner's oldest is deleted to make room. */
  ownerLimit: number
  /** At this many sessions in all, the new one is refused. */
  limit: number
}

export interface ListedSession {
  id: string
  state: Uint8Array
  lastUsedAt: number
}

/**
 * What the instances of one service share. IDs are lower-case hex. Each method is atomic and throws when the store
 * fails. States hold secrets, so a store outside the process must seal them, and a store that may have lost writes
 * must forget all of its sessions and pending handshakes.
 */
export interface SessionStore {
  /** Keys of 32 bytes that all instances share. The first makes challenges; any of them is accepted. */
  readonly challengeKeys: readonly Uint8Array[]
  /**
   * True for the first call with this ID within `lifetime` milliseconds, and false after it. The challenge is `age`
   * milliseconds old: a store that may have lost writes since then throws `SESSION_LOST`, and the client starts again.
   */
  spendChallenge(id: string, lifetime: number, age: number): Awaitable<boolean>
  /** Keeps an unfinished handshake. At `limit` of them, the oldest is deleted to make room. */
  putPending(id: string, state: Uint8Array, options: { lifetime: number; limit: number }): Awaitable<void>
  getPending(id: string): Awaitable<Uint8Array | undefined>
  /** Deletes an unfinished handshake. True for exactly one caller. */
  takePending(id: string): Awaitable<boolean>
  /** False when the store is full. Clients then send its first request again, so no `admit` of it may have succeeded. */
  createSession(id: string, state: Uint8Array, options: NewSession): Awaitable<boolean>
  getSession(id: string): Awaitable<Uint8Array | undefined>
  /** Marks a request number in the replay window. Only for a fresh number does it count as use, and give the data. */
  admit(id: string, number: number): Awaitable<SessionData | 'replayed' | 'unknown'>
  /**
   * Counts as use. False when the session is gone, which ends its running requests. It may stay true for a session that
   * was forgotten only because writes may have been lost, until `deleteSession`.
   */
  touch(id: string): Awaitable<boolean>
  /** Sets or, with undefined, deletes one value. `limit` bounds the size of all keys and values together. */
  setData(id: string, key: string, json: string | undefined, limit: number): Awaitable<'stored' | 'full' | 'unknown'>
  listSessions(): Awaitable<ListedSession[]>
  deleteSession(id: string): Awaitable<boolean>
}

export const NO_DATA: SessionData = /* @__PURE__ */ new Map()

/** A copy of the data with one value set or deleted, or undefined if that would pass the limit. */
export function withValue(
  data: SessionData,
  key: string,
  json: string | undefined,
  limit: number,
): SessionData | undefined {
  const changed = new Map(data)
  if (json === undefined) {
    changed.delete(key)
    return changed
  }
  changed.set(key, json)
  return sizeOf(changed) > limit ? undefined : changed
}

export function sizeOf(data: SessionData): number {
  let size = 0
  for (const [name, value] of data) size += utf8(name + value).length
  return size
}
