import { ANY_SEGMENT, type Pattern } from './pattern.ts'

/** A semicolon is left out of `:name`, since some routers end the segment there, and some the whole path. */
function fitsParameter(segment: string): boolean {
  return segment !== '' && !segment.includes(';')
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
   * The values of all matching patterns, in groups that are the same objects at each call. Without segments, only the
   * pattern `/*` matches.
   */
  match(method: string, segments: readonly string[] | undefined): (readonly Value[])[] {
    const found: Value[][] = []
    const take = (byMethod: Map<string, Value[]>): void => {
      if (byMethod.size === 0) return
      for (const values of [byMethod.get(method), byMethod.get('*')]) if (values) found.push(values)
    }
    const visit = (node: PatternTree<Value> | undefined, path: readonly string[], depth: number): void => {
      if (!node) return
      const segment = path[depth]
      take(segment === undefined ? node.#exact : node.#prefixes)
      if (segment === undefined) return
      visit(node.#children.get(segment), path, depth + 1)
      if (fitsParameter(segment)) visit(node.#children.get(ANY_SEGMENT), path, depth + 1)
    }
    if (segments) visit(this, segments, 0)
    else take(this.#prefixes)
    return found
  }

  #child(segment: string): PatternTree<Value> {
    const child = this.#children.get(segment) ?? new PatternTree<Value>()
    this.#children.set(segment, child)
    return child
  }
}
