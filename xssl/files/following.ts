import { resolve } from 'node:path'
import { checkNames } from '../../crypto-core/arguments.ts'
import type { XttpsError } from '../../crypto-core/error.ts'
import { normalizeServiceUrl } from '../certificate/issuing.ts'
import { ignore } from '../runtime/async.ts'
import { contained } from '../runtime/callbacks.ts'
import { SingleFlight } from '../runtime/single-flight.ts'
import { every, within } from '../runtime/timers.ts'
import type { Trust } from '../trust/trust.ts'
import type { LoadTrustOptions } from './load.ts'
import { type FilePath, pathOf } from './read.ts'
import { type FollowerOptions, type Round, TrustFollower } from './trust-follower.ts'
import { followFile, warnProcess } from './watch.ts'

export interface FollowingTrustOptions extends LoadTrustOptions {
  /** The service, where it is not at the URL in the root. Roots that it does not know are asked about at their own. */
  url?: string | undefined
  fetch?: typeof fetch | undefined
  /** Hears of the new trust each time a statement has added or retired a root. */
  onChange?: ((trust: Trust) => void) | undefined
  /** Hears once of each outage, broken chain, and file that cannot be read or written. The default is a process warning. */
  onError?: ((error: XttpsError) => void) | undefined
}

export interface FollowingTrust {
  (): Trust | Promise<Trust>
  /** Stops asking and writing. */
  close(): void
}

const ASK_INTERVAL = 30_000
/** A program that was off through a rotation should not refuse its peers, nor fail to start while the service is down. */
const START_WAIT = 3000

/**
 * A trust provider that takes up its authorities' new roots and drops their retired ones, within a minute. It rewrites the
 * file, or the root files that a policy names, and sees changes by others as `watchTrust` does. Where it cannot write, it
 * follows in memory. Its timer does not keep the process alive.
 *
 * @example
 * app.use(xttps({ app, identity, trust: await followingTrustFile('api.trust.json') }))
 */
export async function followingTrustFile(path: FilePath, options: FollowingTrustOptions = {}): Promise<FollowingTrust> {
  checkNames('followingTrustFile', options, ['rules', 'url', 'fetch', 'onChange', 'onError'])
  const { trust, close } = await keepFollowing(resolve(pathOf(path)), options)
  return Object.assign(trust, { close })
}

export interface Following {
  trust(): Trust | Promise<Trust>
  /** Asks now, and never rejects. */
  catchUp(): Promise<void>
  close(): void
}

/** The same, with what only commands need. */
export async function keepFollowing(
  file: string,
  { onChange, onError: errorHook = warnProcess, ...options }: FollowingTrustOptions & FollowerOptions,
): Promise<Following> {
  if (options.url !== undefined) normalizeServiceUrl(options.url)
  const onError = contained(errorHook)
  const closed = new AbortController()
  const follower = new TrustFollower(file, { ...options, signal: closed.signal })
  const watch = (): Promise<() => Trust | Promise<Trust>> =>
    followFile(file, async (_, onFile) => follower.load(onFile), { onError })
  let watched = await watch()
  let told: string[] = []

  async function catchUp(): Promise<void> {
    // A file that cannot be read is the watcher's to report.
    const round: Round | undefined = await follower.catchUp().catch(async () => void (await watched()))
    if (!round || closed.signal.aborted) return
    for (const problem of round.problems) if (!told.includes(problem.message)) onError(problem)
    told = round.problems.map(({ message }) => message)
    if (!round.changed) return
    // A change that is only in memory shows in no file.
    watched = await watch()
    contained(onChange)(await watched())
  }

  const asking = new SingleFlight<void>()
  const ask = (): Promise<void> => asking.run(catchUp).catch(onError)
  const stopAsking = every(ASK_INTERVAL, () => void ask())
  await within(START_WAIT, 'Following', ask()).catch(ignore)

  return {
    trust: () => watched(),
    catchUp: ask,
    close(): void {
      stopAsking()
      closed.abort()
    },
  }
}
