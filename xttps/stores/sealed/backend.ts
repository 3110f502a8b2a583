import type { NewSession } from '../store.ts'

/** A session as a backend holds it. Times are milliseconds, measured on the backend's own clock. */
export interface Kept {
  sealed: string
  idleFor: number
  timeLeft: number
}

/** One value of a session's data. */
export interface Field {
  name: string
  sealed: string
  /** What it counts against the session's limit. */
  size: number
}

/** A new session's caps, with its owner blinded. */
export interface Enrolment extends NewSession {
  /** When to hand back overdue entries in place of a decision. */
  review: 'always' | 'at-a-cap' | 'never'
}

export type Enrolled =
  /** Nothing was decided. No other caller gets these entries for `REVIEW_CLAIM` milliseconds. */
  | { overdue: string[] }
  /** `displaced` is the owner's oldest session, taken off the register to make room. */
  | { accepted: boolean; displaced: string | undefined }

/** The most overdue entries that one call hands back. */
export const REVIEW_BATCH = 32
export const REVIEW_CLAIM = 5000
/** The most names on one page of the register. */
export const PAGE = 256

/**
 * Storage outside the process. It sees only hex names and sealed text, and each method is atomic.
 *
 * Sessions may be spread over many machines, so a request touches nothing but its own session. The caps are kept in
 * one register, which therefore never hears of a session's use or expiry. It only knows when each session would have
 * run out if unused, and past that time the entry is overdue: a caller must check whether its session lives.
 */
export interface Backend {
  /** `'forgotten'` when writes may have been lost within the last `age` milliseconds. */
  spend(name: string, lifetime: number, limit: number, age: number): Promise<'fresh' | 'spent' | 'forgotten' | 'full'>
  putPending(name: string, sealed: string, lifetime: number, limit: number): Promise<void>
  getPending(name: string): Promise<string | undefined>
  takePending(name: string): Promise<boolean>

  /** False if the session exists. */
  create(name: string, sealed: string, idleTimeout: number): Promise<boolean>
  /** Does not count as use. */
  peek(names: readonly string[]): Promise<(Kept | undefined)[]>
  admit(name: string, number: number): Promise<Omit<Field, 'size'>[] | 'replayed' | 'unknown'>
  touch(name: string): Promise<boolean>
  /** Removes the fields named in `drop` and adds `field`, or does neither. */
  setData(
    name: string,
    change: { drop: readonly string[]; field: Field | undefined; limit: number },
  ): Promise<'stored' | 'full' | 'unknown'>
  remove(name: string): Promise<boolean>

  enrol(name: string, enrolment: Enrolment): Promise<Enrolled>
  /** Tells the register how long sessions have left. Those with 0 are taken off. */
  settle(findings: readonly (readonly [name: string, timeLeft: number])[]): Promise<void>
  /** The register's names, from the start or from an earlier page's `next`. */
  page(cursor: string | undefined): Promise<{ names: string[]; next: string | undefined }>
}
