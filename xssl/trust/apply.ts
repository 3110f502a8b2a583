import { XttpsError } from '../../crypto-core/error.ts'
import { isBoundTo, isSignedBy } from '../certificate/certificate.ts'
import { validityOf } from '../certificate/time.ts'
import type { Certificate } from '../certificate/types.ts'
import { printable, quote } from '../json/text.ts'
import { checkLogProof } from '../log/proof.ts'
import { altered, ownChecks } from '../path/assess.ts'
import { allOf, type Check, type Condition, evaluate } from '../path/condition.ts'
import { pathEntryFor } from '../path/entry.ts'
import { applyRoots, applyWeb } from './paths.ts'
import { applyPins } from './pins.ts'
import type { Case, LogRule, Outcome, Policy } from './policy.ts'
import { covers, inTurn, NOTHING, unite, type VouchedClaims } from './vouched-claims.ts'

/** The certificate of the key that the leaf names as its issuer's. Whether to trust it is for other rules to say. */
function issuerOf({ leaf, anchors, pool }: Case): Certificate | undefined {
  const isIssuer = (issuer: Certificate): boolean => isBoundTo(leaf, issuer)
  return anchors.find(isIssuer) ?? pool.certificates.find(isIssuer)
}

/** What a path would have checked of the leaf, for the rules that need none. */
function leafAlone(input: Case): Condition[] {
  const issuer = issuerOf(input)
  return [
    pathEntryFor(input.leaf, 'dates'),
    ...(issuer && !isSignedBy(input.leaf, issuer) ? [altered(input.leaf)] : []),
  ]
}

function applyLog(rule: LogRule, input: Case): Condition {
  const label = `in its issuer's log${rule.threshold > 0 ? `, before ${rule.threshold} of the witnesses` : ''}`
  const issuer = issuerOf(input)
  if (!issuer) {
    const message = "The policy needs a log proof, and the issuer's certificate is unknown. Add it to the chain."
    return { label, error: new XttpsError('POLICY_NOT_MET', message) }
  }
  try {
    const { signer } = checkLogProof({ certificate: input.leaf, issuer, attachments: input.chain.attachments }, rule)
    // A proof outlives the expiry of the status signer behind it, and not its revocation.
    return signer ? allOf(label, [{ ...pathEntryFor(signer, 'dates'), ...validityOf(input.leaf), issuer }]) : { label }
  } catch (error) {
    if (error instanceof XttpsError) return { label, error }
    throw error
  }
}

function applyCustom(custom: NonNullable<Policy['custom']>, { leaf, chain, purpose, name, now }: Case): Check {
  const label = `the rule ${quote(custom.name)}`
  const refuse = (reason: string, cause?: unknown): Check => ({
    label,
    error: new XttpsError('POLICY_NOT_MET', `${quote(leaf.subject)} fails ${label}: ${reason}`, { cause }),
  })
  try {
    const verdict: unknown = custom.rule({ certificate: leaf, ...chain, purpose, name, now, options: custom.options })
    if (verdict === true) return { label }
    if (typeof verdict === 'string') return refuse(printable(verdict))
    if (verdict instanceof Promise) verdict.catch(() => {})
    return refuse(
      verdict === false ? 'it said no.' : 'a rule must return true, false or a reason, and cannot be async.',
    )
  } catch (cause) {
    return refuse('it threw an error.', cause)
  }
}

/**
 * The chain gets the claims of the branch that vouches for most, and then depends only on branches that cover them.
 * Otherwise a pin would keep alive the roles of a revoked certificate. First use is the last resort, and a name
 * that came in by another branch is closed to it: or anybody could pose as that peer by showing no authority at all.
 */
function applyAnyOf(policies: readonly Policy[], input: Case): Outcome {
  const outcomes = policies.map((policy) => applyPolicy(policy, input))
  const holding = outcomes.filter(({ condition }) => evaluate(condition, input.byClock) === undefined)
  const settled = holding.filter(({ vouched }) => !vouched.commit)
  const eligible = settled.length > 0 ? settled : holding.slice(0, 1)
  const best = eligible.reduce(
    (most, { vouched }) => (covers(most, vouched) ? most : vouched),
    eligible[0]?.vouched ?? NOTHING,
  )
  const kept = outcomes.filter((one) => !holding.includes(one) || (eligible.includes(one) && covers(one.vouched, best)))
  return {
    condition: { label: 'any of', needed: 1, of: kept.map(({ condition }) => condition) },
    vouched: { ...best, reserve: inTurn(outcomes.map(({ vouched }) => vouched.reserve)) },
  }
}

function forKey({ condition, vouched }: Outcome): Outcome {
  return { condition: { ...condition, vouchesForKey: true }, vouched }
}

/** Applies every rule of a policy to a chain. */
export function applyPolicy(policy: Policy, outer: Case): Outcome {
  const input = policy.denied.length > 0 ? { ...outer, denied: [...outer.denied, ...policy.denied] } : outer
  const outcomes: Outcome[] = []
  const add = (condition: Condition, vouched: VouchedClaims = NOTHING): number => outcomes.push({ condition, vouched })

  if (policy.denied.length > 0) add(allOf('deny list', ownChecks(input.leaf, policy.denied)))
  if (policy.roots) add(applyRoots(policy.roots, input), input.claimed)
  if (policy.web) outcomes.push(forKey({ condition: applyWeb(policy.web, input), vouched: input.claimed }))
  if (policy.pins) outcomes.push(forKey(applyPins(policy.pins, input)))
  if (policy.log) add(applyLog(policy.log, input))
  if (policy.custom) add(applyCustom(policy.custom, input))
  if (!policy.roots && (policy.web || policy.pins || policy.custom)) for (const part of leafAlone(input)) add(part)
  for (const member of policy.allOf) outcomes.push(applyPolicy(member, input))
  if (policy.anyOf) outcomes.push(applyAnyOf(policy.anyOf, input))

  if (outcomes.length === 1 && outcomes[0]) return outcomes[0]
  const conditions = outcomes.map(({ condition }) => condition)
  return { condition: allOf('all of', conditions), vouched: unite(outcomes.map(({ vouched }) => vouched)) }
}
