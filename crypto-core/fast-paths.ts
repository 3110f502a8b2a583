// The one switch for the code in the fast/ folders. docs/design/architecture.md has their rules.
import { once } from './once.ts'

/** `XTTPS_NO_FAST_PATHS` turns off those that it names, with commas between, or `all`. */
export function isFastPathOn(name: string): boolean {
  try {
    const off = globalThis.process?.env?.XTTPS_NO_FAST_PATHS?.split(',') ?? []
    return !off.includes('all') && !off.includes(name)
  } catch {
    // Deno throws where it may not read the environment.
    return true
  }
}

/** Chooses on first use. `probe` gives the fast path if all that it assumes holds; if not, it gives nothing or throws. */
export function fastOr<Twin>(name: string, plain: Twin, probe: () => Twin | undefined): () => Twin {
  return once(() => {
    try {
      return (isFastPathOn(name) ? probe() : undefined) ?? plain
    } catch {
      return plain
    }
  })
}
