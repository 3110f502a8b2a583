import { closeSync, openSync, realpathSync, rmSync, statSync } from 'node:fs'
import { XttpsError } from '../../crypto-core/error.ts'
import { printable } from '../json/text.ts'
import { monotonicClock } from '../runtime/clock.ts'
import { pause } from '../runtime/timers.ts'
import { fileError, systemCode } from './read.ts'

/** A lock is held for one read and one write. One this old was left by a process that died. */
const ABANDONED_AFTER = 10_000
const MAX_WAIT = 3 * ABANDONED_AFTER

/**
 * Runs a read-modify-write of a file while no other process of this package does. `change` is synchronous, so that
 * nobody holds the lock across a prompt or the network. Readers need no lock, because every write is one rename.
 */
export async function withLock<T>(path: string, change: () => T): Promise<T> {
  const lock = `${followLinks(path)}.lock`
  const started = monotonicClock()
  try {
    while (!take(lock)) {
      // Breaking a lock takes a lock of its own, or two waiters could each remove what the other had just taken.
      if (isAbandoned(lock)) breakLock(lock)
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
  try {
    return change()
  } finally {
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

function isAbandoned(lock: string): boolean {
  const stats = statSync(lock, { throwIfNoEntry: false })
  return stats !== undefined && Math.abs(Date.now() - stats.mtimeMs) > ABANDONED_AFTER
}

function breakLock(lock: string): void {
  const guard = `${lock}.break`
  if (take(guard)) {
    if (isAbandoned(lock)) rmSync(lock, { force: true })
  } else if (!isAbandoned(guard)) return
  rmSync(guard, { force: true })
}

function followLinks(path: string): string {
  try {
    return realpathSync.native(path)
  } catch {
    return path
  }
}
