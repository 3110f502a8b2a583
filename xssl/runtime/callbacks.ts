// How a user's function is called where nothing awaits it. It may throw, and whatever its type says, it may be async.
// Either way it costs its own call at most, and its cause is reported.
import { XttpsError } from '../../crypto-core/error.ts'
import { asError } from './errors.ts'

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
