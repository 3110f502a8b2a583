// Whether one accepted chain may take the place of another, in a session that rests on the first.
import { XttpsError } from '../../crypto-core/error.ts'
import { leafOf } from '../certificate/chain.ts'
import { quote } from '../json/text.ts'
import type { Policy, RootsRule } from './policy.ts'
import { policyOf, type Trust } from './trust.ts'
import type { VerifiedChain } from './verified.ts'

/** Pins and a web of trust vouch for a key. An authority vouches for a subject, whatever key it has. */
function vouchesForKeys({ pins, web, allOf, anyOf }: Policy): boolean {
  if (pins !== undefined || web !== undefined) return true
  return allOf.some(vouchesForKeys) || anyOf?.every(vouchesForKeys) === true
}

/** Every `roots` rule, less those in and below the policies that `skip` names. */
function rootsRules(policy: Policy, skip?: (policy: Policy) => boolean): RootsRule[] {
  if (skip?.(policy)) return []
  const nested = [...policy.allOf, ...(policy.anyOf ?? [])].flatMap((member) => rootsRules(member, skip))
  return policy.roots ? [policy.roots, ...nested] : nested
}

/** The authority that issued it, if any counts. `root` comes second, since it may be an introducer that only endorsed it. */
function rootKeyOf({ issuers, root }: VerifiedChain, rules: readonly RootsRule[]): string | undefined {
  if (issuers.length === 0) return undefined
  return issuers.findLast((key) => rules.some(({ authorities }) => authorities.has(key))) ?? root.identity_hash
}

/**
 * Throws unless both chains stand for one holder: the same subject under the same authority, or with the same key where
 * no authority alone vouches for it. Both are verdicts of `trust`, which says what roots belong to one authority.
 */
export function checkSuccession(old: VerifiedChain, next: VerifiedChain, trust: Trust): void {
  function refuse(reason: string): never {
    const message = `The new certificate cannot continue the connection of ${quote(old.subject)}: ${reason}.`
    throw new XttpsError('REFUSED', message, { side: 'peer' })
  }
  const policy = policyOf(trust)
  const rules = rootsRules(policy)
  const [from, to] = [rootKeyOf(old, rules), rootKeyOf(next, rules)]
  const hasBoth = ({ authorities }: RootsRule): boolean =>
    from !== undefined && to !== undefined && authorities.has(from) && authorities.get(from) === authorities.get(to)

  if (leafOf(old).subject !== leafOf(next).subject) refuse('it has another subject')
  if (from !== to && !rules.some(hasBoth)) refuse('it comes from another authority')
  if (old.identityHash !== next.identityHash && !rootsRules(policy, vouchesForKeys).some(hasBoth)) {
    refuse('a peer that a pin or a web of trust admits must keep its key')
  }
  if (old.subject !== next.subject) refuse('the trust policy gives it another subject')
}
