// Collections for entries that come and go with each request.
import { fastOr } from '../../crypto-core/fast-paths.ts'
import { ArrayMap, ArraySet } from './fast/array-collections.ts'

/** A set to which no entry is added twice. An entry that leaves during an iteration may still be visited. */
export interface ActiveSet<Entry> extends Iterable<Entry> {
  readonly size: number
  add(entry: Entry): unknown
  delete(entry: Entry): unknown
}

/** A map by the entries' own IDs, each of which is above all before it. */
export interface ActiveMap<Entry> {
  readonly size: number
  get(id: number): Entry | undefined
  set(id: number, entry: Entry): unknown
  delete(id: number): unknown
  values(): Iterable<Entry>
}

const inArrays = /* @__PURE__ */ fastOr('rosters', false, () => true)

export function activeSet<Entry>(): ActiveSet<Entry> {
  return inArrays() ? new ArraySet() : new Set()
}

export function activeMap<Entry extends { readonly id: number }>(): ActiveMap<Entry> {
  return inArrays() ? new ArrayMap() : new Map()
}
