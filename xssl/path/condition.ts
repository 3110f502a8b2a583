import { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'
import type { Validity } from '../certificate/time.ts'
import type { Certificate } from '../certificate/types.ts'
import { quote } from '../json/text.ts'

/** A certificate or endorsement that passed every check except the two that change: time and revocation. */
export interface PathEntry extends Validity {
  readonly kind: 'certificate' | 'endorsement' | 'anchor'
  readonly subject: string
  readonly serial: string
  readonly fingerprint: string
  /** The subject's key. */
  readonly identityHash: string
  /** The key whose revocation list covers the entry. */
  readonly issuerHash: string
  /** That key's certificate. In a validated chain it is known wherever `url` is. */
  readonly issuer: Certificate | undefined
  /** Where evidence comes from. Without it, the entry needs none. */
  readonly url: string | undefined
}

/** A check whose verdict never changes. */
export interface Check {
  readonly label: string
  readonly error?: XttpsError | undefined
  /** The leaf passes under a subject that no peer could have. */
  readonly disownsSubject?: true
  /** It stands for pins or a web of trust, which vouch for a key. An authority vouches for a subject, whatever its key. */
  readonly vouchesForKey?: true
}

/** Holds while `needed` of its members do. Members that share a key count once. */
export interface Group extends Pick<Check, 'vouchesForKey'> {
  readonly label: string
  readonly needed: number
  readonly of: readonly Condition[]
  /** For a path: its certificates, from the leaf to the anchor. */
  readonly path?: readonly Certificate[] | undefined
  /** For a path: the keys that vouch in it, any one of which could forge it. */
  readonly keys?: readonly string[] | undefined
  /** For a path without endorsements: the keys that signed its certificates, from the leaf's issuer up. */
  readonly issuers?: readonly string[] | undefined
}

/** What must stay true of a chain. It is monotone: an entry that fails never makes it hold. */
export type Condition = PathEntry | Check | Group

/** One's own chain, which is not validated. */
export interface PresentedChain {
  /** With the endorsements. */
  readonly entries: PathEntry[]
  /** Covers only issuance, as only peers know what else they require. */
  readonly condition: Condition
  /** Whether it is issued under a root of one's own trust. */
  readonly isTrusted: boolean
}

/** Says why an entry does not hold, or nothing if it does. */
export type EntryCheck = (entry: PathEntry) => XttpsError | undefined

/** Of several failures, the first in this order is reported: it is the most useful to know. */
const PRECEDENCE: readonly ErrorCode[] = [
  'KEY_DENIED',
  'KEY_CHANGED',
  'CERT_BAD_SIGNATURE',
  'CERT_UNTRUSTED',
  'CERT_REVOKED',
  'CERT_EXPIRED',
  'CERT_NOT_YET_VALID',
  'CERT_WRONG_USAGE',
  'CERT_CONSTRAINT_VIOLATED',
  'CERT_NAME_MISMATCH',
  'POLICY_NOT_MET',
]
/** The least useful errors among alternatives: they only mean that the chain was meant for another alternative. */
const UNRELATED: readonly ErrorCode[] = ['CERT_BAD_SIGNATURE', 'CERT_UNTRUSTED']
const MAX_COMBINATIONS = 20_000

/** A condition that holds while all of its members do. */
export function allOf(label: string, of: readonly Condition[]): Group {
  return { label, needed: of.length, of }
}

/** A check that fails with the code and message, unless it `holds`. */
export function check(label: string, holds: boolean, code: ErrorCode, message: () => string): Check {
  return { label, error: holds ? undefined : new XttpsError(code, message()) }
}

/** Names an entry at the start of a sentence. */
function describeEntry({ kind, subject, issuer }: PathEntry): string {
  const endorser = issuer ? ` by ${quote(issuer.subject)}` : ''
  return kind === 'endorsement'
    ? `The endorsement of ${quote(subject)}${endorser}`
    : `The certificate of ${quote(subject)}`
}

/** Whether an entry is valid at a time. A clock that is not a number fails. */
export function checkValidity(entry: PathEntry, now: number): XttpsError | undefined {
  if (now >= entry.validFrom && now <= entry.validTo) return undefined
  const show = (time: number): string => new Date(time).toISOString().replace(/\.\d+/, '')
  return now < entry.validFrom
    ? new XttpsError(
        'CERT_NOT_YET_VALID',
        `${describeEntry(entry)} is not valid before ${show(entry.validFrom)}. Check the clocks.`,
      )
    : new XttpsError(
        'CERT_EXPIRED',
        `${describeEntry(entry)} expired at ${show(entry.validTo)}. Its holder needs a new one.`,
      )
}

function keysOf(condition: Condition): Group['keys'] {
  return 'of' in condition ? condition.keys : undefined
}

/** Whether `needed` of the members share no key. The search is bounded, and giving up counts as no. */
function hasIndependent(members: readonly Condition[], needed: number): boolean {
  if (members.length < needed) return false
  if (needed <= 1 || !members.some(keysOf)) return true
  let budget = MAX_COMBINATIONS
  const pick = (candidates: readonly (readonly string[])[], left: number): boolean =>
    left === 0 ||
    candidates.some((keys, index) => {
      if (candidates.length - index < left || budget-- <= 0) return false
      const compatible = candidates.slice(index + 1).filter((other) => !other.some((key) => keys.includes(key)))
      return pick(compatible, left - 1)
    })
  const keySets = members.map((member) => keysOf(member) ?? [])
  return pick(keySets, needed)
}

function rank({ code }: XttpsError, amongAlternatives: boolean): number {
  const place = PRECEDENCE.includes(code) ? PRECEDENCE.indexOf(code) : PRECEDENCE.length
  return amongAlternatives && UNRELATED.includes(code) ? place + 100 : place
}

function evaluateGroup({ label, needed, of }: Group, checkEntry: EntryCheck): XttpsError | undefined {
  const holding: Condition[] = []
  const errors: XttpsError[] = []
  for (const member of of) {
    const error = evaluate(member, checkEntry)
    if (error) errors.push(error)
    else holding.push(member)
  }
  if (hasIndependent(holding, needed)) return undefined
  const [first] = errors.sort((a, b) => rank(a, needed < of.length) - rank(b, needed < of.length))
  // A member's failure is the cause only if the group would have held without failures.
  if (first && (holding.length === 0 || hasIndependent(of, needed))) return first
  return new XttpsError('POLICY_NOT_MET', `The policy needs ${label}, and the chain has fewer. Have it endorsed.`)
}

/**
 * Why a condition does not hold, or nothing if it does.
 *
 * @example
 * evaluate(termsOf(verified).condition, (entry) => checkValidity(entry, Date.now()))
 */
export function evaluate(condition: Condition, checkEntry: EntryCheck): XttpsError | undefined {
  if ('kind' in condition) return checkEntry(condition)
  return 'of' in condition ? evaluateGroup(condition, checkEntry) : condition.error
}

/** A condition that holds, without its checks and its failed members: what remains to be watched. */
export function prune(condition: Condition, checkEntry: EntryCheck): Condition {
  if (!('of' in condition)) return condition
  const holding = condition.of.filter((member) => evaluate(member, checkEntry) === undefined)
  const of = holding.filter((member) => 'kind' in member || 'of' in member).map((member) => prune(member, checkEntry))
  const needed = Math.max(0, condition.needed - (holding.length - of.length))
  const { label, path, keys, issuers } = condition
  return Object.freeze({ label, needed, of: Object.freeze(of), path, keys, issuers })
}

/** Whether any check in a condition disowns the leaf's subject. */
export function disownsSubject(condition: Condition): boolean {
  return 'of' in condition ? condition.of.some(disownsSubject) : 'disownsSubject' in condition
}

/** Whether a condition that holds would fail without its pins and webs of trust. */
export function restsOnKey(condition: Condition, checkEntry: EntryCheck): boolean {
  if ('vouchesForKey' in condition) return true
  if (!('of' in condition) || !hasKeyRule(condition)) return false
  const unaided = condition.of.filter((member) => !evaluate(member, checkEntry) && !restsOnKey(member, checkEntry))
  return unaided.length < condition.needed
}

function hasKeyRule(condition: Condition): boolean {
  return 'vouchesForKey' in condition || ('of' in condition && condition.of.some(hasKeyRule))
}

/** Every entry in a condition, once. */
export function entriesOf(condition: Condition): PathEntry[] {
  const entries = new Set<PathEntry>()
  const visit = (part: Condition): void => {
    if ('kind' in part) entries.add(part)
    else if ('of' in part) for (const member of part.of) visit(member)
  }
  visit(condition)
  return [...entries]
}

/** The keys that the leaf is issued under in every way in which a pruned condition can hold, whatever is revoked later. */
export function certainIssuers(condition: Condition): readonly string[] {
  if (!('of' in condition)) return []
  if (condition.path) return condition.issuers ?? []
  const all = condition.of.flatMap(certainIssuers)
  const dispensable = condition.of.length - condition.needed
  return [...new Set(all)].filter((key) => all.filter((other) => other === key).length > dispensable)
}

/** The keys that the leaf is issued under in any way in which a pruned condition can hold. */
export function possibleIssuers(condition: Condition): readonly string[] {
  if (!('of' in condition)) return []
  return condition.path ? (condition.issuers ?? []) : condition.of.flatMap(possibleIssuers)
}

/** The certificates of the first path that holds. */
export function livePath(condition: Condition, checkEntry: EntryCheck): readonly Certificate[] | undefined {
  if (!('of' in condition) || evaluate(condition, checkEntry)) return undefined
  if (condition.path) return condition.path
  for (const member of condition.of) {
    const path = livePath(member, checkEntry)
    if (path) return path
  }
  return undefined
}
