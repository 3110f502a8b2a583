import { deferred, ignore } from './async.ts'

const watched = /* @__PURE__ */ new WeakMap<AbortSignal, Set<() => void>>()

/**
 * Calls back when the signal aborts, or at once if it has, until the returned function is called. Any number of calls
 * may share a signal: they add one listener to it, where Node would warn of a leak at the eleventh.
 */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (!signal) return ignore
  if (signal.aborted) {
    listener()
    return ignore
  }
  const listeners = watched.get(signal) ?? new Set()
  if (listeners.size === 0) signal.addEventListener('abort', tellWatchers)
  watched.set(signal, listeners.add(listener))
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', tellWatchers)
  }
}

function tellWatchers({ target }: Event): void {
  for (const listener of watched.get(target as AbortSignal) ?? []) listener()
}

/** Stops waiting, with the signal's reason, when it aborts. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work
  const { promise, resolve, reject } = deferred<T>()
  const unwatch = onAbort(signal, () => reject(signal.reason))
  work.then(resolve, reject)
  return promise.finally(unwatch)
}
