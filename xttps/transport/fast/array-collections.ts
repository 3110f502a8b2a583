// Collections for entries that come and go with each request. V8 links each outgrown table of a Set or Map to its
// successor, so under churn one promoted table keeps every later entry alive until a full collection.

/** For a few entries. Iterating goes over a copy, so entries may leave meanwhile. */
export class ArraySet<Entry> {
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

/** Entries by their IDs, which rise. They mostly leave in order, so an array serves better than a table. */
export class ArrayMap<Entry extends { readonly id: number }> {
  readonly #entries: Entry[] = []

  get size(): number {
    return this.#entries.length
  }

  get(id: number): Entry | undefined {
    const index = this.#indexOf(id)
    return index < 0 ? undefined : this.#entries[index]
  }

  /** The entry's ID must be above all others. */
  set(_id: number, entry: Entry): void {
    this.#entries.push(entry)
  }

  delete(id: number): void {
    const index = this.#indexOf(id)
    if (index === 0) this.#entries.shift()
    else if (index > 0) this.#entries.splice(index, 1)
  }

  values(): Entry[] {
    return this.#entries.slice()
  }

  #indexOf(id: number): number {
    for (let low = 0, high = this.#entries.length; low < high; ) {
      const middle = (low + high) >>> 1
      const found = (this.#entries[middle] as Entry).id
      if (found === id) return middle
      if (found < id) low = middle + 1
      else high = middle
    }
    return -1
  }
}
