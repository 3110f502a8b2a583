// Every timer of the library is set here. Timers count elapsed time, so setting the wall clock changes none of them.
import { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'
import { unlessAborted } from './abort.ts'
import { deferred, ignore } from './async.ts'

/** A runtime takes a longer delay for one millisecond. */
const LONGEST_DELAY = 2 ** 31 - 1

export type Cancel = () => void

export interface TimerOptions {
  /** Whether the timer lets a process exit. By default it does. */
  readonly background?: boolean | undefined
}

/** For a timer that somebody awaits: the process stays until it has run or is cancelled. */
export const FOREGROUND: TimerOptions = { background: false }

/** Runs once after a delay of any length, unless it is cancelled first. */
export function later(delay: number, run: () => void, options?: TimerOptions): Cancel {
  let timer: ReturnType<typeof setTimeout>
  function wait(left: number): void {
    if (left > LONGEST_DELAY) timer = setTimeout(() => wait(left - LONGEST_DELAY), LONGEST_DELAY)
    else timer = setTimeout(run, Math.max(0, left))
    if (options?.background !== false) timer.unref?.()
  }
  wait(delay)
  return () => clearTimeout(timer)
}

/** Runs again and again until it is cancelled. */
export function every(interval: number, run: () => void, options?: TimerOptions): Cancel {
  const timer = setInterval(run, Math.min(interval, LONGEST_DELAY))
  if (options?.background !== false) timer.unref?.()
  return () => clearInterval(timer)
}

/** Waits, or rejects with the signal's reason. */
export async function pause(delay: number, signal?: AbortSignal, options: TimerOptions = FOREGROUND): Promise<void> {
  const { promise, resolve } = deferred()
  await unlessAborted(promise, signal).finally(later(delay, resolve, options))
}

/** Rejects with `TIMEOUT` unless the work is done in time, or with the signal's reason. The work is the caller's to stop. */
export function within<T>(
  milliseconds: number,
  what: string,
  work: Promise<T>,
  signal?: AbortSignal,
  code: ErrorCode = 'TIMEOUT',
): Promise<T> {
  const { promise, resolve, reject } = deferred<T>()
  const expire = (): void => reject(new XttpsError(code, `${what} took more than ${milliseconds} ms.`))
  work.then(resolve, reject)
  return unlessAborted(promise, signal).finally(later(milliseconds, expire, FOREGROUND))
}

/** Keeps the process alive until the work settles, for work whose own sockets and timers do not. */
export function awaited<T>(work: Promise<T>): Promise<T> {
  return work.finally(later(Infinity, ignore, FOREGROUND))
}
