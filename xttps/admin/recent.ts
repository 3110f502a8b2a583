/** When an entry last came, and how often. */
export interface Tally {
  at: number
  times: number
}

/** The latest entries, up to a number. Repeats share a place, so that one noisy caller does not push out the rest. */
export class Recent<Entry extends object> {
  readonly #capacity: number
  /** By their JSON, oldest first. */
  readonly #entries = new Map<string, Tally>()

  constructor(capacity: number) {
    this.#capacity = capacity
  }

  add(entry: Entry): void {
    const json = JSON.stringify(entry)
    const times = (this.#entries.get(json)?.times ?? 0) + 1
    this.#entries.delete(json)
    if (this.#entries.size >= this.#capacity) this.#entries.delete(this.#entries.keys().next().value as string)
    this.#entries.set(json, { at: Date.now(), times })
  }

  /** Newest first. */
  all(): (Entry & Tally)[] {
    return [...this.#entries].map(([json, tally]) => ({ ...JSON.parse(json), ...tally })).reverse()
  }
}
