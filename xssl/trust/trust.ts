import { sha3_256 } from '../../crypto-core/digest.ts'
import { toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { kindOfValue, readDocument } from '../certificate/file-kind.ts'
import type { Certificate } from '../certificate/types.ts'
import { canonicalize } from '../json/canonical.ts'
import { blankComments } from '../json/comments.ts'
import { parseJson } from '../json/parse.ts'
import { unwrap } from '../json/pasted.ts'
import { assertShape, mistakeAt } from '../json/shape.ts'
import { quote } from '../json/text.ts'
import { validate } from '../schemas/generated/policy.ts'
import {
  certificatesIn,
  checkAnchored,
  compilePolicy,
  type PolicyDocument,
  type TrustOptions,
  WHAT,
} from './compile.ts'
import type { Policy } from './policy.ts'

export type { TrustOptions } from './compile.ts'
export type { CustomRule, KnownPeers, RuleInput } from './policy.ts'

/** Whom to trust. Only `parseTrust` and `loadTrust` make one. */
export interface Trust {
  /** Names the policy, whatever its file's spacing or encoding. */
  readonly digest: string
  /** Every root and introducer that the policy mentions. Being listed here does not alone make one sufficient. */
  readonly roots: readonly Certificate[]
}

const policies = /* @__PURE__ */ new WeakMap<object, Policy>()

function anchorsOf({ roots, web, allOf, anyOf = [] }: Policy): Certificate[] {
  const nested = [...allOf, ...anyOf].flatMap(anchorsOf)
  return [...(roots?.roots ?? []), ...(web?.introducers ?? []), ...(web?.roots ?? []), ...nested]
}

/** A file of certificates is the policy that trusts each of them. */
function policyOfRoots(file: unknown): PolicyDocument {
  const roots = certificatesIn(file)
  const { subject, extensions } = (roots[0] ?? {}) as Partial<Certificate>
  if (typeof subject === 'string' && Array.isArray(extensions?.usage) && !extensions.usage.includes('issuer')) {
    throw new XttpsError(
      'WRONG_FILE_KIND',
      `This is the certificate of ${quote(subject)}, which is not an authority. Give its root.cert.json instead.`,
    )
  }
  return { version: 1, roots }
}

export function isCertificateFile(value: unknown): boolean {
  return Array.isArray(value) || kindOfValue(value) === 'certificate'
}

/** People write policies, so those may have comments and trailing commas. What was signed stays strict. */
function parseWritten(file: Uint8Array | string): unknown {
  const text = unwrap(file)
  const strict = blankComments(text)
  const value = parseJson(strict)
  return strict !== text && isCertificateFile(value) ? parseJson(text) : value
}

/** The JSON of a trust file, not yet checked. */
export function readTrustDocument(input: Uint8Array | string | object): unknown {
  const wanted = 'a trust file (root.cert.json or a policy)'
  return readDocument(input, { kinds: ['certificate', 'policy'], wanted, code: 'POLICY_INVALID', parse: parseWritten })
}

/**
 * Reads root certificates or a trust policy. A mistake is refused with its place, and never read as a weaker policy.
 *
 * @example
 * const trust = parseTrust({ version: 1, roots: [first, second, third], threshold: 2 })
 */
export function parseTrust(input: Uint8Array | string | object, options: TrustOptions = {}): Trust {
  if (policies.has(input as object)) return input as Trust
  const value = readTrustDocument(input)
  const written = isCertificateFile(value) ? policyOfRoots(value) : value
  const document = assertShape<PolicyDocument>(validate, written, 'POLICY_INVALID', WHAT)
  if (document.version !== 1) throw mistakeAt('POLICY_INVALID', WHAT, '', 'lacks the member "version", which is 1.')
  const policy = compilePolicy(document, options, '')
  checkAnchored(policy)
  const trust = Object.freeze({
    digest: toHex(sha3_256(canonicalize(document), 'XSSL:trust:id')),
    roots: Object.freeze(anchorsOf(policy)),
  })
  policies.set(trust, policy)
  return trust
}

/** Refuses a value that was not made by `parseTrust`, such as the raw content of a trust file. */
export function policyOf(trust: Trust): Policy {
  const policy = policies.get(trust)
  if (policy) return policy
  throw new XttpsError('INVALID_ARGUMENT', 'The trust option is not a Trust. Make it with loadTrust or parseTrust.')
}

/** The keys that any part of a policy denies. */
export function deniedKeys(trust: Trust): Set<string> {
  const keysIn = ({ denied, allOf, anyOf = [] }: Policy): string[] => [
    ...denied.flatMap((keys) => [...keys]),
    ...[...allOf, ...anyOf].flatMap(keysIn),
  ]
  return new Set(keysIn(policyOf(trust)))
}

/**
 * The authorities of every rule that tells them apart, by a quorum or by constraints. Other rules accept any of their roots,
 * so it is no matter how those are grouped.
 */
export function countAuthorities(trust: Trust): number {
  const countIn = ({ roots, allOf, anyOf = [] }: Policy): number => {
    const authorities = [...new Set(roots?.authorities.values())]
    const tellsApart = (roots?.threshold ?? 1) > 1 || authorities.some(({ constraints }) => constraints.length > 0)
    return [...allOf, ...anyOf].reduce((sum, member) => sum + countIn(member), tellsApart ? authorities.length : 0)
  }
  return countIn(policyOf(trust))
}
