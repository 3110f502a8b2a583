import { io } from '#service-io'
import { ClockWatch, wallClock } from '../../runtime/clock.ts'
import { MIN_RETRY, TEND_INTERVAL } from '../limits.ts'
import type { Registry } from './registry.ts'

const OVERDUE = 1000
const OWN_TIMER_INTERVAL = 1000

/** Looks at something, and gives the time at which to look again. */
export type Task = (now: number) => number

/**
 * Runs tasks when they are due and after each change in the registry. All share one timer, and a burst of changes
 * costs ten rounds a second at most, so ten thousand sessions are cheap to watch.
 */
export class Patrol {
  readonly #registry: Registry
  readonly #clock = new ClockWatch()
  readonly #dueAt = new Map<Task, number>()
  /** Without background work a timer belongs to one request, so each task has its own. */
  readonly #ownTimers = new Map<Task, () => void>()
  #timer: { readonly at: number; readonly cancel: () => void } | undefined
  #roundAt = 0
  #changed = false

  constructor(registry: Registry) {
    this.#registry = registry
  }

  /** Makes every task due. */
  readonly wake = (): void => {
    this.#changed = true
    if (io.hasBackground() && this.#dueAt.size > 0) this.#arm(0)
  }

  /** The task first runs after this call has returned. */
  add(task: Task): () => void {
    this.#dueAt.set(task, 0)
    if (io.hasBackground()) this.#registry.listeners.add(this.wake)
    queueMicrotask(() => this.#runAlone(task))
    return () => this.#remove(task)
  }

  close(): void {
    for (const task of this.#dueAt.keys()) this.#remove(task)
  }

  #remove(task: Task): void {
    this.#dueAt.delete(task)
    this.#ownTimers.get(task)?.()
    this.#ownTimers.delete(task)
    if (this.#dueAt.size > 0) return
    this.#registry.listeners.delete(this.wake)
    this.#timer?.cancel()
    this.#timer = undefined
  }

  #runAlone(task: Task): void {
    const now = wallClock()
    const dueAt = this.#run(task, now)
    if (!this.#dueAt.has(task)) return
    if (io.hasBackground()) {
      this.#arm(dueAt)
      return
    }
    const delay = Math.min(Math.max(dueAt - now, MIN_RETRY), OWN_TIMER_INTERVAL)
    const cancel = io.later(delay, () => this.#runAlone(task))
    this.#ownTimers.set(task, cancel)
  }

  #run(task: Task, now: number): number {
    if (!this.#dueAt.has(task)) return Infinity
    let dueAt = now + TEND_INTERVAL
    try {
      dueAt = Math.min(dueAt, task(now))
    } catch (error) {
      // One faulty callback must not leave the other sessions unwatched.
      queueMicrotask(() => {
        throw error
      })
    }
    if (this.#dueAt.has(task)) this.#dueAt.set(task, dueAt)
    return dueAt
  }

  #round(): void {
    const now = wallClock()
    const all = this.#clock.wasSetBack() || this.#changed
    this.#timer = undefined
    this.#changed = false
    this.#roundAt = now
    let next = Infinity
    for (const [task, dueAt] of this.#dueAt) next = Math.min(next, all || dueAt <= now ? this.#run(task, now) : dueAt)
    if (this.#dueAt.size > 0) this.#arm(next)
  }

  #arm(wanted: number): void {
    const now = wallClock()
    const at = Math.min(Math.max(wanted, now, Math.min(this.#roundAt, now) + MIN_RETRY), now + TEND_INTERVAL)
    // A timer that is long overdue has slept with the machine, and would run out its whole delay.
    if (this.#timer && this.#timer.at <= at && now - this.#timer.at < OVERDUE) return
    this.#timer?.cancel()
    this.#timer = { at, cancel: io.later(at - now, () => this.#round()) }
  }
}
