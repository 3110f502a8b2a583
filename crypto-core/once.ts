/** Defers `make` to the first call, and keeps its result. */
export function once<T>(make: () => T): () => T {
  let made: { value: T } | undefined
  return (): T => {
    made ??= { value: make() }
    return made.value
  }
}
