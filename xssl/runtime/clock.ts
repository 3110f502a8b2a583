// Three readings of time. The wall clock is for dates that others wrote or will read: validity, timestamps and stored
// sessions. The steady clock is for everything that ages or falls due inside one process. The monotonic clock is for
// how long something has gone on, whatever the date does meanwhile.

/** A smaller step backwards is not called a setback. */
const TOLERANCE = 1000

let wall = 0
/** The most that the wall clock has led the monotonic one by, since the last setback. */
let lead = -Infinity
/** What the steady clock adds to the monotonic one. */
let offset = 0
let steady = 0
let setbacks = 0

/** `Date.now()`, read so that `ClockWatch` notices a setback. A time that is kept for later must come from here. */
export function wallClock(): number {
  const now = Date.now()
  // The next millisecond's first reading notices whatever has happened in this one.
  if (now === wall) return now
  const monotonic = monotonicClock()
  const ahead = now - monotonic
  // The lead shows a setback that the time since the last reading has made up for. On workerd it never moves.
  const wasSetBack = now < wall - TOLERANCE || ahead < lead - TOLERANCE
  if (wasSetBack) setbacks++
  if (ahead > lead) offset += lead === -Infinity ? ahead : ahead - lead
  if (wasSetBack || now > wall) wall = now
  if (wasSetBack || ahead > lead) lead = ahead
  // On workerd both clocks are one, so the monotonic clock goes back too.
  offset = Math.max(offset, steady - monotonic)
  steady = monotonic + offset
  return now
}

/** Milliseconds as timers count them: neither a jump of the date nor the machine's sleep shows. */
export function monotonicClock(): number {
  return performance.now()
}

/**
 * Milliseconds that never run backwards. A date that is set back or stands still does not stretch a wait that is
 * measured by it, and unlike the monotonic clock it counts the time for which the machine slept. Compare it with nothing
 * but itself.
 */
export function steadyClock(): number {
  wallClock()
  steady = Math.max(steady, monotonicClock() + offset)
  return Math.round(steady)
}

/** Tells its one owner of each setback once, so that it can drop a verdict that was made while the clock ran ahead. */
export class ClockWatch {
  #seen = setbacks

  /** Whether a reading has shown a setback since the last call. */
  wasSetBack(): boolean {
    const seen = this.#seen
    this.#seen = setbacks
    return seen !== setbacks
  }
}

/** The steady clock that goes with a `now` option. A caller's own clock counts only while it moves forwards. */
export function steadyClockOf(now: () => number): () => number {
  if (now === Date.now) return steadyClock
  let last = now()
  let elapsed = 0
  return () => {
    const reading = now()
    elapsed += Math.max(0, reading - last)
    last = reading
    return elapsed
  }
}
