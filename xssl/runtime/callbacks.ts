// How a user's function is called where nothing awaits it. It may throw, and whatever its type says, it may be async.
// Either way it costs its own call at most, and its cause is reported.
import { XttpsError } from '../../crypto-core/error.ts'
import type { Awaitable } from './async.ts'
import { asError } from './errors.ts'
import { within } from './timers.ts'

/** Longer than a file's lock is waited for, so that a store in a file gives its own reason first. */
export const WRITE_TIMEOUT = 40_000

type Callback<Args extends unknown[]> = (...args: Args) => unknown

function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as Partial<PromiseLike<unknown>> | undefined)?.then === 'function'
}

function toConsole(cause: unknown): void {
  console.error(cause)
}

/** For a hook that only hears of something. Its failure goes to `report`, and never to its caller. */
export function contained<Args extends unknown[]>(
  hook: Callback<Args> | undefined,
  report: (cause: Error) => void = toConsole,
): (...args: Args) => void {
  const run = async (args: Args): Promise<unknown> => hook?.(...args)
  return (...args) => void run(args).catch(report)
}

/** For a function whose throw fails the work at hand. A rejection comes too late for that, and goes to the console. */
export function callNow<Args extends unknown[]>(name: string, callback: Callback<Args>, ...args: Args): unknown {
  try {
    const result = callback(...args)
    if (isThenable(result)) result.then(undefined, toConsole)
    return result
  } catch (cause) {
    throw asError(cause, 'INTERNAL', `The \`${name}\` function failed`)
  }
}

/** For a function that says yes or no at once. Only `true` is a yes. A failure or a promise throws, since it is not a no. */
export function decide<Args extends unknown[]>(name: string, predicate: Callback<Args>, ...args: Args): boolean {
  const answer = callNow(name, predicate, ...args)
  if (!isThenable(answer)) return answer === true
  throw new XttpsError('INVALID_ARGUMENT', `The \`${name}\` function must return true or false, and not a promise.`)
}

/** For what a store must tell at once. A promise is a fault of the store, and is never taken for its content. */
export function readAtOnce<T>(what: string, answer: T): T {
  if (!isThenable(answer)) return answer
  answer.then(undefined, toConsole)
  throw new XttpsError('STORE_UNAVAILABLE', `${what} must give its answer at once, and not a promise.`)
}

/** For a write to a verifier's store. Verdicts wait for it, so one that never ends must not hold them up for good. */
export function writtenInTime<T>(what: string, write: Awaitable<T>): Promise<T> {
  return within(WRITE_TIMEOUT, what, Promise.resolve(write), undefined, 'STORE_UNAVAILABLE')
}
