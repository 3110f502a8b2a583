import { MAX_SHOWN_TEXT, MAX_TALLY_KEYS } from './limits.ts'

/** A map that forgets the entry that was used least recently. */
export class RecentMap<Key, Value> {
  readonly #entries = new Map<Key, Value>()
  readonly #capacity: number
  #newest: Key | undefined

  constructor(capacity: number) {
    this.#capacity = capacity
  }

  get size(): number {
    return this.#entries.size
  }

  get(key: Key): Value | undefined {
    const value = this.#entries.get(key)
    if (value !== undefined) this.set(key, value)
    return value
  }

  set(key: Key, value: Value): void {
    // Moving one busy key again and again would make a large Map slow.
    if (key !== this.#newest) this.#entries.delete(key)
    this.#newest = key
    this.#entries.set(key, value)
    if (this.#entries.size > this.#capacity) this.shift()
  }

  delete(key: Key): void {
    this.#entries.delete(key)
  }

  /** Removes and gives the value that was used least recently. */
  shift(): Value | undefined {
    for (const [key, value] of this.#entries) {
      this.#entries.delete(key)
      return value
    }
    return undefined
  }
}

/** Counts occurrences of keys that come from a capture, and so may all differ. */
export class Tally {
  readonly #counts = new Map<string, number>()

  add(key: string | number): void {
    const text = clip(String(key))
    const name = this.#counts.has(text) || this.#counts.size < MAX_TALLY_KEYS ? text : '(other)'
    this.#counts.set(name, (this.#counts.get(name) ?? 0) + 1)
  }

  toJSON(): Record<string, number> {
    return Object.fromEntries(this.#counts)
  }
}

/** Text that is short enough to show or keep. It is a copy, because a slice would keep the whole original alive. */
export function clip(text: string): string {
  return text.length <= MAX_SHOWN_TEXT ? text : Buffer.from(`${text.slice(0, MAX_SHOWN_TEXT - 1)}…`).toString()
}
