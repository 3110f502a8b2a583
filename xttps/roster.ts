// Collections for entries that come and go with each request. V8 links each outgrown table of a Set or Map to its
// successor, so under churn one promoted table keeps every later entry alive until a full collection.

/** A small set. Iterating goes over a copy, so entries may leave meanwhile. */
export class Roster<Entry> {
  readonly #entries: Entry[] = []

  get size(): number {
    return this.#entries.length
  }

  /** The entry must not be there already. */
  add(entry: Entry): void {
    this.#entries.push(entry)
  }

  delete(entry: Entry): void {
    const index = this.#entries.indexOf(entry)
    if (index < 0) return
    const last = this.#entries.pop() as Entry
    if (last !== entry) this.#entries[index] = last
  }

  [Symbol.iterator](): Iterator<Entry> {
    return this.#entries.slice().values()
  }
}

/** A map from whole numbers. */
export class NumberedRoster<Entry> {
  readonly #entries: Record<number, Entry> = Object.create(null)
  #size = 0

  get size(): number {
    return this.#size
  }

  get(number: number): Entry | undefined {
    return this.#entries[number]
  }

  set(number: number, entry: Entry): void {
    if (!(number in this.#entries)) this.#size++
    this.#entries[number] = entry
  }

  delete(number: number): void {
    if (number in this.#entries) this.#size--
    delete this.#entries[number]
  }

  values(): Entry[] {
    return Object.values(this.#entries)
  }
}
