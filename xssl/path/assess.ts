import { XttpsError } from '../../crypto-core/error.ts'
import { isSignedBy } from '../certificate/certificate.ts'
import { findExcess, findForeignSubject, namesPeer } from '../certificate/constraints.ts'
import { isEndorsedBy } from '../certificate/endorsement-format.ts'
import { formerKeysOf } from '../certificate/former-roots.ts'
import { CHAIN_LIMITS } from '../certificate/limits.ts'
import type { Certificate, Constraints, Statement } from '../certificate/types.ts'
import { quote } from '../json/text.ts'
import { allOf, type Check, type Condition, check, type Group } from './condition.ts'
import { pathEntryFor } from './entry.ts'
import type { Candidate, Step } from './search.ts'

/** The anchors that a policy treats as one, such as a root and its successor. */
export interface Authority {
  /** Their identity hashes. */
  readonly keys: readonly string[]
  /** All that the policy imposes on any of them. */
  readonly constraints: readonly Constraints[]
}

export interface PathRules {
  /** By the identity hash of each anchor, and of each retired root that the policy constrains. */
  readonly authorities: ReadonlyMap<string, Authority>
  readonly denied: readonly ReadonlySet<string>[]
  /** Whether a client or server may endorse, as in a web of trust. Only issuers ever issue. */
  readonly peersEndorse: boolean
  /** The statements whose signatures this rule has checked. Remembered verdicts count too, so caches change nothing. */
  readonly spent: Set<Statement>
}

const KNOWN_EXTENSIONS = ['usage', 'dns', 'ip', 'roles', 'constraints', 'revocation', 'metadata', 'critical']
const excesses = /* @__PURE__ */ new WeakMap<Constraints, WeakMap<Certificate, string | undefined>>()

/** The failure for a search that ran into a bound. */
export function tooMuchWork(): Check {
  const message = 'The chain offers more paths than a verifier tries. Remove the certificates that it does not need.'
  return { label: 'the search stays within its bounds', error: new XttpsError('LIMIT_EXCEEDED', message) }
}

/** The failure for a statement that its signer did not sign as it stands. */
export function altered(statement: Statement): Check {
  const what = `${'claims' in statement ? 'endorsement' : 'certificate'} of ${quote(statement.subject)}`
  const message = `The ${what} was altered after it was signed. Get a fresh copy.`
  return { label: `signature on the ${what}`, error: new XttpsError('CERT_BAD_SIGNATURE', message) }
}

/** The checks on a certificate that depend on no other. */
export function ownChecks(certificate: Certificate, denied: PathRules['denied']): Check[] {
  const subject = (): string => quote(certificate.subject)
  const unknown = certificate.extensions.critical?.find((name) => !KNOWN_EXTENSIONS.includes(name))
  const checks: Check[] = []
  if (unknown !== undefined) {
    const message = `The certificate of ${subject()} needs the extension ${quote(unknown)}. Upgrade this package.`
    checks.push({ label: 'critical extensions are understood', error: new XttpsError('UNSUPPORTED', message) })
  }
  if (denied.length > 0) {
    const allowed = !denied.some((keys) => keys.has(certificate.identity_hash))
    const message = (): string =>
      `The policy denies the key of ${subject()}, ${certificate.identity_hash}. Use another.`
    checks.push(check(`the key of ${subject()} is not denied`, allowed, 'KEY_DENIED', message))
  }
  return checks
}

/** Checks from the anchor down, so that no work is spent on a key before a trusted one has vouched for it. */
function findForgery(steps: readonly Step[], spent: Set<Statement>): Check | undefined {
  for (const { subject, endorsement, voucher } of steps.toReversed()) {
    const statement = endorsement ?? subject
    if (!spent.has(statement) && spent.size >= CHAIN_LIMITS.maxSignatures) return tooMuchWork()
    spent.add(statement)
    if (!(endorsement ? isEndorsedBy(endorsement, voucher) : isSignedBy(subject, voucher))) return altered(statement)
  }
  return undefined
}

function excessOf(constraints: Constraints, certificate: Certificate): string | undefined {
  const known = excesses.get(constraints) ?? new WeakMap<Certificate, string | undefined>()
  if (!known.has(certificate)) known.set(certificate, findExcess(constraints, certificate.extensions))
  excesses.set(constraints, known)
  return known.get(certificate)
}

/**
 * `below` runs from the leaf up to the certificate directly under the voucher. Only a peer's subject is
 * constrained. An issuer may be the leaf under any name, which is then not taken for an identity.
 */
function keepsTo(constraints: Constraints, below: readonly Certificate[], who: string, label: string): Check {
  const { max_depth = Infinity } = constraints
  const [leaf] = below
  const foreign = leaf && findForeignSubject(constraints, leaf.subject)
  const isLabel = leaf !== undefined && !namesPeer(leaf.extensions)
  const excess =
    below.length - 1 > max_depth
      ? `an issuer beyond a depth of ${max_depth}`
      : (below.map((certificate) => excessOf(constraints, certificate)).find((found) => found !== undefined) ??
        (isLabel ? undefined : foreign))
  const message = (): string => `${who} may not vouch for ${excess}. Use another issuer.`
  const verdict = check(label, excess === undefined, 'CERT_CONSTRAINT_VIOLATED', message)
  return isLabel && foreign ? { ...verdict, disownsSubject: true } : verdict
}

function assessStep(step: Step, below: readonly Certificate[], rules: PathRules): Group {
  const { subject, endorsement, voucher } = step
  const statement = endorsement ?? subject
  const { usage, constraints } = voucher.extensions
  // The policy's constraints follow the key, so being vouched for by a freer anchor does not lift them.
  const imposed = rules.authorities.get(voucher.identity_hash)?.constraints ?? []
  const who = quote(voucher.subject)
  const verb = endorsement ? 'endorse' : 'issue'
  const entitled = usage.includes('issuer') || (!!endorsement && rules.peersEndorse && !usage.includes('status'))
  const otherName = (): string =>
    `${quote(subject.subject)} names its issuer ${quote(statement.issuer)}, not ${who}. Reissue it.`
  return allOf(`${quote(subject.subject)} is ${verb}d by ${who}`, [
    { label: 'signature' },
    check('issuer name', statement.issuer === voucher.subject, 'CERT_UNTRUSTED', otherName),
    check(`${who} may ${verb}`, entitled, 'CERT_WRONG_USAGE', () => `${who} may not ${verb}. Use an authority.`),
    ...ownChecks(voucher, rules.denied),
    ...(constraints ? [keepsTo(constraints, below, who, `constraints of ${who}`)] : []),
    ...imposed.map((each) => keepsTo(each, below, who, `the policy's constraints on ${who}`)),
    ...(endorsement ? [pathEntryFor(subject, 'dates')] : []),
    pathEntryFor(statement, voucher),
  ])
}

/** One key stands for all that an authority has listed. A retired key stands for itself, as any root can claim to be its heir. */
function voterFor(key: string, { authorities }: PathRules): string {
  const listed = authorities.get(key)?.keys ?? []
  return listed.includes(key) ? (listed[0] ?? key) : key
}

/** Turns a candidate into the condition that it is a valid path. `more` adds conditions on its certificates. */
export function assessPath(
  { steps, anchor }: Candidate,
  rules: PathRules,
  more?: (certificate: Certificate) => Condition[],
): Group {
  const below = steps.map((step) => step.subject)
  const path = Object.freeze([...below, anchor])
  const label = `path ${path.map((certificate) => quote(certificate.subject)).join(' → ')}`
  const vouchers = steps.map((step) => step.voucher.identity_hash)
  const own = steps.length > 0 ? vouchers : [anchor.identity_hash]
  // A root does not vote beside a key that it follows, listed or retired, nor beside another root that follows that key.
  const keys = Object.freeze([...own, ...formerKeysOf(anchor)].map((key) => voterFor(key, rules)))
  const forgery = findForgery(steps, rules.spent)
  if (forgery) return { label, needed: 1, of: [forgery], path, keys }

  const of = [
    ...steps.map((step, index) => assessStep(step, below.slice(0, index + 1), rules)),
    pathEntryFor(anchor, 'anchor'),
    ...(more ? path.flatMap(more) : []),
  ]
  const issuers = steps.some((step) => step.endorsement) ? [] : vouchers
  return { label, needed: of.length, of, path, keys, issuers }
}
