import { resolve } from 'node:path'
import { checkNames } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import type { Identity } from '../certificate/identity.ts'
import { contained } from '../runtime/callbacks.ts'
import { monotonicClock } from '../runtime/clock.ts'
import { SingleFlight } from '../runtime/single-flight.ts'
import type { Trust } from '../trust/trust.ts'
import { type LoadIdentityOptions, type LoadTrustOptions, loadIdentity, parseTrustFile } from './load.ts'
import { type FilePath, fileError, fileVersion, parseFile, pathOf, systemCode } from './read.ts'

export interface WatchOptions {
  /** Hears once of each change that cannot be loaded. The default is a process warning. */
  onError?: ((error: XttpsError) => void) | undefined
}

/** Providers run for every request, so the file system is asked at most this often. */
const CHECK_INTERVAL = 100

/**
 * An identity provider that follows its file, for a file that `xssl renew` or a deployment replaces. It holds no timer
 * or handle. While the file is missing or half-written, it keeps giving the last identity that loaded.
 *
 * @example
 * app.use(xttps({ app, identity: await watchIdentity('api.id.json'), trust }))
 */
export async function watchIdentity(
  path: FilePath,
  options: LoadIdentityOptions & WatchOptions = {},
): Promise<() => Identity | Promise<Identity>> {
  checkNames('watchIdentity', options, ['password', 'signer', 'onError'])
  const { password, signer } = options
  return followFile(path, (file) => loadIdentity(file, { password, signer }), options)
}

/**
 * A trust provider that follows its file as `watchIdentity` does, and the roots that a policy names by path.
 *
 * @example
 * const client = createClient({ identity, trust: await watchTrust('root.cert.json') })
 */
export async function watchTrust(
  path: FilePath,
  options: LoadTrustOptions & WatchOptions = {},
): Promise<() => Trust | Promise<Trust>> {
  checkNames('watchTrust', options, ['rules', 'onError'])
  const { rules } = options
  return followFile(
    path,
    (file, onFile) => parseFile(file, (bytes) => parseTrustFile(bytes, file, { rules, onFile })),
    options,
  )
}

/** The first load must succeed: a program that starts with a bad file has nothing to fall back on. */
export async function followFile<T>(
  path: FilePath,
  load: (file: string, followToo: (path: string) => void) => Promise<T>,
  { onError = warnProcess }: WatchOptions,
): Promise<() => T | Promise<T>> {
  const file = resolve(pathOf(path))
  // A version is taken before the content, so a write in between is seen as one more change.
  const versions = new Map<string, string>()
  const follow = (each: string): void => void versions.set(each, versions.get(each) ?? fileVersion(each))
  follow(file)
  let value = await load(file, follow)
  let checkedAt = monotonicClock()
  const loading = new SingleFlight<T>()
  let mustRetry = false
  let reported: string | undefined

  async function reload(): Promise<T> {
    versions.clear()
    follow(file)
    mustRetry = false
    try {
      value = await load(file, follow)
      reported = undefined
    } catch (cause) {
      const error = fileError('read', file, cause)
      // A failed read, for want of descriptors say, may succeed later although the file stays as it is.
      mustRetry = error.code === 'FILE_ERROR'
      const seen = [...versions].join()
      if (reported !== seen) {
        reported = seen
        const message = `${error.message} Its last good content stays in use.`
        contained(onError)(new XttpsError(error.code, message, { cause }))
      }
    }
    return value
  }

  return () => {
    if (loading.running) return loading.running
    const now = monotonicClock()
    if (now - checkedAt < CHECK_INTERVAL) return value
    checkedAt = now
    if (!mustRetry && [...versions].every(([each, version]) => fileVersion(each) === version)) return value
    return loading.run(reload)
  }
}

export function warnProcess(error: Error): void {
  process.emitWarning(error.message, { type: 'XttpsWarning', code: systemCode(error) })
}
