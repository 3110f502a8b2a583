import { checkNames } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { leafOf, readChain } from '../certificate/chain.ts'
import { namesHost } from '../certificate/names.ts'
import type { Certificate, ChainLike } from '../certificate/types.ts'
import { quote } from '../json/text.ts'
import { ownChecks } from '../path/assess.ts'
import {
  allOf,
  type Check,
  type Condition,
  check,
  checkValidity,
  disownsSubject,
  type EntryCheck,
  evaluate,
  livePath,
  prune,
  restsOnKey,
} from '../path/condition.ts'
import { type Explanation, explain } from '../path/explain.ts'
import { poolOf } from '../path/search.ts'
import { applyPolicy } from './apply.ts'
import { policyOf, type Trust } from './trust.ts'
import { type VerifiedChain, verifiedChain } from './verified.ts'
import { everythingIn, type VouchedClaims } from './vouched-claims.ts'

export interface ValidateOptions {
  trust: Trust
  /** Milliseconds since 1970. The present by default. */
  now?: number | undefined
  /** Without it any usage passes, an issuer's included. */
  purpose?: 'client' | 'server' | undefined
  /** A host that the leaf must name. */
  name?: string | undefined
}

const OPTIONS: readonly (keyof ValidateOptions)[] = ['trust', 'now', 'purpose', 'name']

/** A verdict, which is one of `verified` and `error`, with every path and rule behind it. */
export interface Explained {
  verified?: VerifiedChain
  error?: XttpsError
  explanation: Explanation
}

interface Assessment {
  readonly leaf: Certificate
  readonly condition: Condition
  readonly vouched: VouchedClaims
  readonly byClock: EntryCheck
  readonly checkEntry: EntryCheck
}

function leafChecks(leaf: Certificate, { purpose, name }: ValidateOptions): Check[] {
  const { usage, dns = [], ip = [] } = leaf.extensions
  const whose = `The certificate of ${quote(leaf.subject)}`
  const checks = ownChecks(leaf, [])
  if (purpose !== undefined) {
    const message = (): string => `${whose} is for ${usage.join(' and ')} use. Issue one for ${purpose} use.`
    checks.push(check(`usage ${purpose}`, usage.includes(purpose), 'CERT_WRONG_USAGE', message))
  }
  if (name !== undefined) {
    const named = (): string => (dns.length + ip.length > 0 ? quote([...dns, ...ip].join(', ')) : 'no host')
    const message = (): string =>
      `${whose} names ${named()}, not ${quote(name)}. Issue it with that name, or dial another.`
    checks.push(check(`names ${quote(name)}`, namesHost(leaf, name), 'CERT_NAME_MISMATCH', message))
  }
  return checks
}

function assess(presented: ChainLike, options: ValidateOptions, checkEntry?: EntryCheck): Assessment {
  const { trust, now = Date.now(), purpose, name } = options
  const policy = policyOf(trust)
  const chain = readChain(presented)
  const leaf = leafOf(chain)
  const byClock: EntryCheck = (entry) => checkValidity(entry, now)
  const { condition, vouched } = applyPolicy(policy, {
    chain,
    leaf,
    claimed: everythingIn(leaf),
    pool: poolOf(chain),
    anchors: trust.roots,
    denied: [],
    byClock,
    now,
    purpose,
    name,
  })
  return {
    leaf,
    condition: allOf(quote(leaf.subject), [condition, ...leafChecks(leaf, options)]),
    vouched: disownsSubject(condition) ? { ...vouched, subject: false } : vouched,
    byClock,
    checkEntry: checkEntry ? (entry) => byClock(entry) ?? checkEntry(entry) : byClock,
  }
}

function conclude({ leaf, condition, vouched, byClock, checkEntry }: Assessment): VerifiedChain {
  const error = evaluate(condition, checkEntry)
  if (error) throw error
  // Paths that fail only for want of evidence are kept, since evidence may come.
  const remaining = prune(condition, byClock)
  const path = livePath(remaining, checkEntry) ?? [leaf]
  return verifiedChain({ leaf, path, vouched, condition: remaining, restsOnKey: restsOnKey(condition, checkEntry) })
}

/**
 * Validates a chain against a trust policy, without I/O. Digests and signatures are remembered with the parsed chain,
 * so validating it again is cheap. Possession and revocation are the caller's to check, as `Verifier` does.
 *
 * @example
 * const peer = validateChain(parseChain(bytes), { trust, purpose: 'server', name: 'api.example.test' })
 */
export function validateChain(chain: ChainLike, options: ValidateOptions): VerifiedChain {
  checkNames('validateChain', options, OPTIONS)
  return conclude(assess(chain, options))
}

/** `validateChain` with what is known of revocation. `checkEntry` sees only entries with verified signatures. */
export function validateWithRevocation(
  chain: ChainLike,
  options: ValidateOptions,
  checkEntry: EntryCheck | undefined,
): VerifiedChain {
  return conclude(assess(chain, options, checkEntry))
}

/**
 * Like `validateChain`, but gives the verdict together with every path and rule behind it.
 *
 * @example
 * const { error, explanation } = explainChain(chain, { trust })
 */
export function explainChain(chain: ChainLike, options: ValidateOptions): Explained {
  checkNames('explainChain', options, OPTIONS)
  return explainWithRevocation(chain, options, undefined)
}

export function explainWithRevocation(
  chain: ChainLike,
  options: ValidateOptions,
  checkEntry: EntryCheck | undefined,
): Explained {
  let explanation: Explanation | undefined
  try {
    const assessment = assess(chain, options, checkEntry)
    explanation = explain(assessment.condition, assessment.checkEntry)
    return { verified: conclude(assessment), explanation }
  } catch (error) {
    if (!(error instanceof XttpsError)) throw error
    return { error, explanation: explanation ?? explain({ label: 'format', error }, () => error) }
  }
}
