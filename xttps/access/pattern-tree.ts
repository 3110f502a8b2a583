import { ANY_SEGMENT, type Pattern } from './pattern.ts'

/** A semicolon is left out of `:name`, since some routers end the segment there, and some the whole path. */
function fitsParameter(segment: string): boolean {
  return segment !== '' && !segment.includes(';')
}

function collect<Value>(byMethod: ReadonlyMap<string, Value[]>, method: string, found: Value[][]): void {
  if (byMethod.size === 0) return
  const own = byMethod.get(method)
  const any = byMethod.get('*')
  if (own) found.push(own)
  if (any) found.push(any)
}

/** Patterns by their segments, so that the time to match a path does not grow with the number of patterns. */
export class PatternTree<Value> {
  readonly #children = new Map<string, PatternTree<Value>>()
  /** The patterns that end here, by method. */
  readonly #exact = new Map<string, Value[]>()
  /** The patterns that go on with `/*` from here, by method. */
  readonly #prefixes = new Map<string, Value[]>()

  add({ method, segments, isPrefix }: Pattern, value: Value): void {
    const node = segments.reduce<PatternTree<Value>>((parent, segment) => parent.#child(segment), this)
    const byMethod = isPrefix ? node.#prefixes : node.#exact
    for (const covered of method === 'GET' ? ['GET', 'HEAD'] : [method]) {
      const values = byMethod.get(covered) ?? []
      values.push(value)
      byMethod.set(covered, values)
    }
  }

  /**
   * The values of all matching patterns, in groups that are the same objects at each call. Without a path, only the
   * pattern `/*` matches.
   */
  match(method: string, path: string | undefined): (readonly Value[])[] {
    const found: Value[][] = []
    if (path === undefined) collect(this.#prefixes, method, found)
    else this.#matchRest(method, path, 0, found)
    return found
  }

  /** `at` is the place of the slash before the next segment, or the path's end. */
  #matchRest(method: string, path: string, at: number, found: Value[][]): void {
    collect(at === path.length ? this.#exact : this.#prefixes, method, found)
    if (at === path.length || this.#children.size === 0) return
    const slash = path.indexOf('/', at + 1)
    const end = slash < 0 ? path.length : slash
    const segment = path.slice(at + 1, end)
    const literal = this.#children.get(segment)
    const parameter = this.#children.get(ANY_SEGMENT)
    if (literal) literal.#matchRest(method, path, end, found)
    if (parameter && fitsParameter(segment)) parameter.#matchRest(method, path, end, found)
  }

  #child(segment: string): PatternTree<Value> {
    const child = this.#children.get(segment) ?? new PatternTree<Value>()
    this.#children.set(segment, child)
    return child
  }
}
