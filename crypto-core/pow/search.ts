import type { Bytes } from '../bytes.ts'
import { XttpsError } from '../error.ts'

/** Tries the next `attempts` candidates, and gives a proof if one of them completes it. */
export type Search = (attempts: number) => Bytes | undefined

export interface SolveOptions {
  /** Rejects with the signal's reason, as `fetch` does. */
  signal?: AbortSignal | undefined
  /** Milliseconds until `TIMEOUT`. One minute by default. */
  timeout?: number | undefined
}

/** Counters are 64 bits on the wire, and no solver goes beyond 32. */
export const MAX_COUNTER = 0xffff_ffff

const DEFAULT_TIMEOUT = 60_000
const BATCH = 512
const SLICE_MS = 8
/** Workers stop the clock while code runs, so a slice also ends by count. */
const BATCHES_PER_SLICE = 32

export function gaveUp(): XttpsError {
  return new XttpsError('TIMEOUT', 'The proof of work was not solved in time. Try again when the server is less busy.')
}

/** Runs a search in slices, between which timers and I/O get their turn. Easy work ends in the first. */
export async function runSearch(search: Search, { signal, timeout = DEFAULT_TIMEOUT }: SolveOptions): Promise<Bytes> {
  if (!(timeout >= 0)) throw new XttpsError('INVALID_ARGUMENT', 'The timeout must be a number of milliseconds.')
  const deadline = performance.now() + timeout
  for (;;) {
    signal?.throwIfAborted()
    const sliceEnd = performance.now() + SLICE_MS
    for (let batch = 0; batch < BATCHES_PER_SLICE; batch++) {
      const proof = search(BATCH)
      if (proof) return proof
      if (performance.now() >= sliceEnd) break
    }
    if (performance.now() >= deadline) throw gaveUp()
    await new Promise((resume) => (typeof setImmediate === 'function' ? setImmediate(resume) : setTimeout(resume)))
  }
}
