// Decides whether a caller may make a request. Rules only allow, so their order never changes the verdict.
import type { Pattern } from './pattern.ts'
import { PatternTree } from './pattern-tree.ts'
import type { Clause, PeerClaims } from './peer-rule.ts'
import { type AccessRequest, ambiguityOf, comparablePath, GATEWAY_PREFIX, methodsOf } from './request.ts'

export interface Rule {
  readonly name: string
  /** Its place in the file. Of several rules that allow a request, the first is named. */
  readonly position: number
  /** All must hold. Only the rule that stands for `plain` has none, and it also covers callers without a certificate. */
  readonly who: readonly Clause[] | undefined
  readonly allow: readonly (Pattern | 'TCP')[]
}

/** The name of the rule that stands for `plain`. */
export const PLAIN = 'plain'

export function covers({ who }: Rule, peer: PeerClaims | undefined): boolean {
  return who === undefined || (peer !== undefined && who.every(({ holds }) => holds(peer)))
}

export class RuleSet {
  readonly rules: readonly Rule[]
  readonly #patterns = new PatternTree<Rule>()
  readonly #tcp: Rule[] = []
  /** For each peer, the first rule that covers it in each group of rules, or null. A peer's claims never change. */
  readonly #covering = new WeakMap<PeerClaims, Map<readonly Rule[], Rule | null>>()

  constructor(rules: readonly Rule[]) {
    this.rules = rules
    for (const rule of rules) {
      for (const pattern of rule.allow) {
        if (pattern === 'TCP') this.#tcp.push(rule)
        else this.#patterns.add(pattern, rule)
      }
    }
  }

  /** The rule that allows the request, if one does. With a method override, each of its methods needs one. */
  allowing(peer: PeerClaims | undefined, request: AccessRequest): Rule | undefined {
    let first: Rule | undefined
    for (const groups of this.matching(request)) {
      const rule = this.#firstCovering(groups, peer)
      if (!rule) return undefined
      first ??= rule
    }
    return first
  }

  /** For each method of the request, the groups of rules that have a pattern for it, whomever they are for. */
  matching(request: AccessRequest): (readonly Rule[])[][] {
    if (request === 'TCP') return [[this.#tcp]]
    if (request.path.startsWith(GATEWAY_PREFIX)) return [[]]
    const path = request.isAmbiguous || ambiguityOf(request) ? undefined : comparablePath(request.path)
    return methodsOf(request).map((method) => this.#patterns.match(method, path))
  }

  #firstCovering(groups: readonly (readonly Rule[])[], peer: PeerClaims | undefined): Rule | undefined {
    let first: Rule | undefined
    for (const group of groups) {
      const rule = this.#coveringIn(group, peer)
      if (rule && (!first || rule.position < first.position)) first = rule
    }
    return first
  }

  #coveringIn(group: readonly Rule[], peer: PeerClaims | undefined): Rule | undefined {
    if (!peer || group.length === 1) return group.find((rule) => covers(rule, peer))
    let known = this.#covering.get(peer)
    if (!known) {
      known = new Map()
      this.#covering.set(peer, known)
    }
    let rule = known.get(group)
    if (rule === undefined) {
      rule = group.find((each) => covers(each, peer)) ?? null
      known.set(group, rule)
    }
    return rule ?? undefined
  }
}
