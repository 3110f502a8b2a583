// Words for a verdict, for `xttps access explain`. Nothing here decides anything.
import { quote } from '../../xssl/json/text.ts'
import type { Pattern } from './pattern.ts'
import type { PeerClaims } from './peer-rule.ts'
import { type AccessRequest, ambiguityOf, GATEWAY_PREFIX, segmentsOf } from './request.ts'
import { covers, type Rule, RuleSet } from './rule-set.ts'

const MAX_NEAREST = 5
const MAX_PATTERNS_SHOWN = 3

export interface NearMiss {
  readonly rule: string
  readonly lacks: readonly string[]
}

export interface Explanation {
  readonly allowed: boolean
  /** The rule that allows the request, and its pattern that matches. */
  readonly rule?: string
  readonly pattern?: string | undefined
  /** Why the request can match few patterns or none. */
  readonly note?: string | undefined
  readonly nearest: readonly NearMiss[]
}

const textOf = (pattern: Pattern | 'TCP'): string => (pattern === 'TCP' ? pattern : pattern.text)

function matches(rule: Rule, allow: Rule['allow'], request: AccessRequest): boolean {
  return new RuleSet([{ ...rule, who: undefined, allow }]).allowing(undefined, request) !== undefined
}

/** How many of the path's first segments the pattern has too. */
function likeness(pattern: Pattern | 'TCP', request: AccessRequest): number {
  if (pattern === 'TCP' || request === 'TCP') return 0
  const segments = segmentsOf(request.path)
  const differing = pattern.segments.findIndex((segment, index) => segment !== segments[index])
  return differing < 0 ? pattern.segments.length : differing
}

function lackingClaims({ who = [] }: Rule, peer: PeerClaims | undefined): string[] {
  return who
    .filter(({ holds }) => !peer || !holds(peer))
    .map(({ member, wanted }) => `needs the ${member} ${wanted.slice(0, MAX_PATTERNS_SHOWN).map(quote).join(' or ')}`)
}

function lackingPattern({ allow }: Rule, request: AccessRequest): string {
  const closest = allow.toSorted((one, other) => likeness(other, request) - likeness(one, request))
  const more = allow.length > MAX_PATTERNS_SHOWN ? `, and ${allow.length - MAX_PATTERNS_SHOWN} more` : ''
  return `allows only ${closest.slice(0, MAX_PATTERNS_SHOWN).map(textOf).join(', ')}${more}`
}

function noteOn(request: AccessRequest): string | undefined {
  if (request === 'TCP') return undefined
  if (request.path.startsWith(GATEWAY_PREFIX)) return "No pattern matches the gateway's own paths."
  const ambiguity = ambiguityOf(request)
  return ambiguity && `Only the pattern /* can match this request, since ${ambiguity}.`
}

/** Near are the rules that are for this peer, and then those that match this request. */
export function explain(rules: RuleSet, peer: PeerClaims | undefined, request: AccessRequest): Explanation {
  const deciding = rules.allowing(peer, request)
  if (deciding) {
    const pattern = deciding.allow.find((each) => matches(deciding, [each], request))
    return { allowed: true, rule: deciding.name, pattern: pattern && textOf(pattern), nearest: [] }
  }
  const forPeer = rules.rules
    .filter((rule) => covers(rule, peer) && rule.allow.length > 0)
    .map((rule) => ({ rule: rule.name, lacks: [lackingPattern(rule, request)] }))
  const forRequest = [...new Set(rules.matching(request).flat(2))]
    .map((rule) => ({ rule: rule.name, lacks: lackingClaims(rule, peer) }))
    .sort((one, other) => one.lacks.length - other.lacks.length)
  const nearest = [...forPeer.slice(0, MAX_NEAREST), ...forRequest.slice(0, MAX_NEAREST)]
  return { allowed: false, note: noteOn(request), nearest }
}
