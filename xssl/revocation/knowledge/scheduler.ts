import { steadyClock, wallClock } from '../../runtime/clock.ts'
import { scopesToRequests } from '../../runtime/request-scope.ts'
import { type Cancel, later } from '../../runtime/timers.ts'
import { MIN_RETRY, RECHECK_INTERVAL } from '../limits.ts'
import type { Registry } from './registry.ts'

const OVERDUE = 1000
const OWN_TIMER_INTERVAL = 1000

/** Checks something, and gives the time at which to check again. Both times are by the wall clock. */
export type Task = (now: number) => number

/**
 * Runs tasks when they are due and after each change in the registry. All share one timer, and a burst of changes
 * costs ten rounds a second at most, so ten thousand sessions are cheap to watch.
 */
export class Scheduler {
  readonly #registry: Registry
  /** By the steady clock, as are all times that are kept here. */
  readonly #dueAt = new Map<Task, number>()
  /** Where a timer dies with the request that set it, each task has its own. */
  readonly #ownTimers = new Map<Task, Cancel>()
  #timer: { readonly at: number; readonly cancel: Cancel } | undefined
  #roundAt = 0
  #changed = false

  constructor(registry: Registry) {
    this.#registry = registry
  }

  /** Makes every task due. */
  readonly wake = (): void => {
    this.#changed = true
    if (!scopesToRequests() && this.#dueAt.size > 0) this.#arm(0)
  }

  /** The task first runs after this call has returned. */
  add(task: Task): () => void {
    this.#dueAt.set(task, 0)
    if (!scopesToRequests()) this.#registry.listeners.add(this.wake)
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
    const dueAt = this.#run(task)
    if (!this.#dueAt.has(task)) return
    if (scopesToRequests()) {
      const delay = Math.min(Math.max(dueAt - steadyClock(), MIN_RETRY), OWN_TIMER_INTERVAL)
      const cancel = later(delay, () => this.#runAlone(task))
      this.#ownTimers.set(task, cancel)
    } else this.#arm(dueAt)
  }

  #run(task: Task): number {
    if (!this.#dueAt.has(task)) return Infinity
    const [started, now] = [steadyClock(), wallClock()]
    let dueAt = started + RECHECK_INTERVAL
    try {
      dueAt = Math.min(dueAt, started + (task(now) - now))
    } catch (error) {
      // One faulty task must not leave the other sessions unwatched.
      console.error(error)
    }
    if (this.#dueAt.has(task)) this.#dueAt.set(task, dueAt)
    return dueAt
  }

  #round(): void {
    const now = steadyClock()
    const all = this.#changed
    this.#timer = undefined
    this.#changed = false
    this.#roundAt = now
    let next = Infinity
    for (const [task, dueAt] of this.#dueAt) next = Math.min(next, all || dueAt <= now ? this.#run(task) : dueAt)
    if (this.#dueAt.size > 0) this.#arm(next)
  }

  #arm(wanted: number): void {
    const now = steadyClock()
    const at = Math.max(wanted, now, this.#roundAt + MIN_RETRY)
    // Timers stand still while the machine sleeps, so one that is long overdue is replaced.
    if (this.#timer && this.#timer.at <= at && now - this.#timer.at < OVERDUE) return
    this.#timer?.cancel()
    this.#timer = { at, cancel: later(at - now, () => this.#round()) }
  }
}
