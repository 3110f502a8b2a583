// Long work that must not hold up the event loop. It is written once, as a generator that yields after each short step.
import { monotonicClock } from './clock.ts'
import { pause } from './timers.ts'

export type Steps<T> = Generator<void, T, void>

/** How many milliseconds of steps run before other work has its turn. */
const TURN = 4

export async function inTurns<T>(steps: Steps<T>): Promise<T> {
  for (let began = monotonicClock(); ; ) {
    const { done, value } = steps.next()
    if (done) return value
    if (monotonicClock() - began < TURN) continue
    await pause(0)
    began = monotonicClock()
  }
}

/** For a caller that cannot wait, such as a constructor. */
export function atOnce<T>(steps: Steps<T>): T {
  while (true) {
    const { done, value } = steps.next()
    if (done) return value
  }
}

/** A long array in parts, each of which is a short step's work. */
export function* batchesOf<T>(items: readonly T[], size: number = 512): Generator<T[]> {
  for (let start = 0; start < items.length; start += size) yield items.slice(start, start + size)
}
