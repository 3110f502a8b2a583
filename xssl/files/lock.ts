import { closeSync, openSync, realpathSync, rmSync, utimes } from 'node:fs'
import { XttpsError } from '../../crypto-core/error.ts'
import { printable } from '../json/text.ts'
import { ignore } from '../runtime/async.ts'
import { monotonicClock } from '../runtime/clock.ts'
import { every, pause } from '../runtime/timers.ts'
import { removeOnExit } from './leftovers.ts'
import { fileError, fileVersion, systemCode } from './read.ts'

/** A lock's holder touches it at intervals. One that stays the same this long was left by a process that died. */
const ABANDONED_AFTER = 10_000
const MAX_WAIT = 3 * ABANDONED_AFTER

/**
 * Runs a read-modify-write of a file while no other process of this package does. `change` must wait for
 * neither a prompt nor the network. Readers need no lock, because every write is one rename.
 */
export async function withLock<T>(path: string, change: () => T | Promise<T>): Promise<T> {
  const lock = `${followLinks(path)}.lock`
  // Breaking a lock takes a lock of its own, or two waiters could each remove what the other had just taken.
  const guard = `${lock}.break`
  const [isAbandoned, isGuardAbandoned] = [watchLock(lock), watchLock(guard)]
  const started = monotonicClock()
  try {
    while (!take(lock)) {
      if (isGuardAbandoned()) rmSync(guard, { force: true })
      if (isAbandoned() && take(guard)) {
        if (isAbandoned()) rmSync(lock, { force: true })
        rmSync(guard, { force: true })
      }
      if (monotonicClock() - started > MAX_WAIT) {
        throw new XttpsError(
          'FILE_ERROR',
          `${printable(path)} stays locked. Remove ${printable(lock)} if nothing uses it.`,
        )
      }
      await pause(5 + Math.random() * 20)
    }
  } catch (error) {
    throw fileError('write', path, error)
  }
  const stopTouching = every(ABANDONED_AFTER / 10, () => utimes(lock, new Date(), new Date(), ignore))
  const forget = removeOnExit(lock)
  try {
    const result = change()
    return result instanceof Promise ? await result : result
  } finally {
    stopTouching()
    forget()
    rmSync(lock, { force: true })
  }
}

function take(lock: string): boolean {
  try {
    closeSync(openSync(lock, 'wx'))
    return true
  } catch (error) {
    if (systemCode(error) === 'EEXIST') return false
    throw error
  }
}

/**
 * Gives a function that says whether it has seen the same lock for too long. The lock's date would not tell: the clock
 * can jump, and a file server has its own.
 */
function watchLock(lock: string): () => boolean {
  let seen: { version: string; at: number } | undefined
  return () => {
    const version = fileVersion(lock)
    if (version === 'ENOENT') return false
    if (seen?.version !== version) seen = { version, at: monotonicClock() }
    return monotonicClock() - seen.at > ABANDONED_AFTER
  }
}

function followLinks(path: string): string {
  try {
    return realpathSync.native(path)
  } catch {
    return path
  }
}
