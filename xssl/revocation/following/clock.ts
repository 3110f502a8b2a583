// The wall clock, and whether it has been set back. Whoever keeps a deadline or a verdict drops it when it has: one
// that was made while the clock ran ahead would otherwise stand until that time really comes.

/** Smaller steps only delay things by that much. */
const TOLERANCE = 1000

let latest = 0
/** The most that the wall clock has led the monotonic one by, since the last setback. */
let lead = -Infinity
let setbacks = 0

/** `Date.now()`. Every time that revocation keeps must come from here, or its correction could go unnoticed. */
export function readClock(): number {
  const now = Date.now()
  // The next millisecond's first reading notices whatever has happened in this one.
  if (now === latest) return now
  const ahead = now - performance.now()
  // The lead shows a setback that the time since the last reading has made up for. On workerd it never moves.
  const wasSetBack = now < latest - TOLERANCE || ahead < lead - TOLERANCE
  if (wasSetBack) setbacks++
  if (wasSetBack || now > latest) latest = now
  if (wasSetBack || ahead > lead) lead = ahead
  return now
}

/** Tells its one owner of each setback once. */
export class ClockWatch {
  #seen = setbacks

  /** Whether a reading has shown a setback since the last call. */
  wasSetBack(): boolean {
    const seen = this.#seen
    this.#seen = setbacks
    return seen !== setbacks
  }
}
