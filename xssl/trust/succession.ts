// Whether one accepted chain may take the place of another, in a session that rests on the first.
import { XttpsError } from '../../crypto-core/error.ts'
import { leafOf } from '../certificate/chain.ts'
import { quote } from '../json/text.ts'
import { possibleIssuers } from '../path/condition.ts'
import type { Policy, RootsRule } from './policy.ts'
import { policyOf, type Trust } from './trust.ts'
import { termsOf, type VerifiedChain } from './verified.ts'

function rootsRules(policy: Policy): RootsRule[] {
  const nested = [...policy.allOf, ...(policy.anyOf ?? [])].flatMap(rootsRules)
  return policy.roots ? [policy.roots, ...nested] : nested
}

/**
 * The authority that issued it, if any counts, even where a pin would admit it too. `root` comes last, since it may be an
 * introducer that only endorsed it.
 */
function rootKeyOf(chain: VerifiedChain, rules: readonly RootsRule[]): string | undefined {
  const isListed = (key: string): boolean => rules.some(({ authorities }) => authorities.has(key))
  const listed = chain.issuers.findLast(isListed) ?? possibleIssuers(termsOf(chain).condition).find(isListed)
  return listed ?? (chain.issuers.length > 0 ? chain.root.identity_hash : undefined)
}

/** Whether a pin or a web of trust had to admit it, or could go on admitting it without its issuer. */
function isKnownByKey(chain: VerifiedChain): boolean {
  return termsOf(chain).restsOnKey || chain.issuers.length === 0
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
  const rules = rootsRules(policyOf(trust))
  const [from, to] = [rootKeyOf(old, rules), rootKeyOf(next, rules)]
  const needsIssuer = old.issuers.length > 0 || next.issuers.length > 0
  const hasBoth = ({ authorities }: RootsRule): boolean =>
    from !== undefined && to !== undefined && authorities.has(from) && authorities.get(from) === authorities.get(to)

  if (leafOf(old).subject !== leafOf(next).subject) refuse('it has another subject')
  if (needsIssuer && from !== to && !rules.some(hasBoth)) refuse('it comes from another authority')
  if (old.identityHash !== next.identityHash && (isKnownByKey(old) || isKnownByKey(next))) {
    refuse('a peer that a pin or a web of trust admits must keep its key')
  }
  if (old.subject !== next.subject) refuse('the trust policy gives it another subject')
}
