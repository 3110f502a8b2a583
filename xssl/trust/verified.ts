import { XttpsError } from '../../crypto-core/error.ts'
import type { PublicKey } from '../../crypto-core/signature.ts'
import { fingerprint, publicKeyOf } from '../certificate/certificate.ts'
import type { Certificate } from '../certificate/types.ts'
import { type Condition, certainIssuers, entriesOf, type PathEntry } from '../path/condition.ts'
import type { VouchedClaims } from './vouched-claims.ts'

/** No value has this key, so no code outside this file can write a `VerifiedChain` that compiles. */
declare const VALIDATED: unique symbol

/**
 * A chain that satisfied a trust policy. Only validation makes one, and it cannot be changed. Its subject, names,
 * roles and metadata are those that the policy vouches for, which under pins is less than the certificate claims.
 */
export interface VerifiedChain {
  readonly [VALIDATED]: true
  /** The identity hash, where no rule vouches for the certificate's subject. */
  readonly subject: string
  readonly fingerprint: string
  readonly identityHash: string
  readonly serial: string
  readonly roles: readonly string[]
  readonly dns: readonly string[]
  readonly ip: readonly string[]
  readonly metadata: Readonly<Record<string, unknown>>
  /** The path that was accepted: leaf first, without the root. */
  readonly chain: readonly Certificate[]
  /** Where that path ends: a root, an introducer, or the leaf itself if its key is pinned. */
  readonly root: Certificate
  /**
   * The identity hashes of the issuers above the leaf, nearest first, up to the root. It holds only those that every
   * accepted path shares, and so none for a peer that a pin or an endorsement alone admits.
   */
  readonly issuers: readonly string[]
  /** The leaf's key: a fresh copy, since bytes cannot be frozen. */
  readonly publicKey: PublicKey
}

/** The terms on which a chain was accepted. */
export interface Terms {
  /** What must stay true for the chain to stay acceptable. */
  readonly condition: Condition
  /** Every entry of the condition, once. */
  readonly entries: readonly PathEntry[]
  /** Whether it took a pin or a web of trust to accept it. */
  readonly restsOnKey: boolean
  /** Updates the known peers. It comes last, once the peer has proved that it holds the key. */
  readonly commit: (() => Promise<void>) | undefined
}

interface Findings {
  readonly leaf: Certificate
  /** From the leaf to the anchor. */
  readonly path: readonly Certificate[]
  readonly vouched: VouchedClaims
  readonly condition: Condition
  readonly restsOnKey: boolean
}

const terms = /* @__PURE__ */ new WeakMap<VerifiedChain, Terms>()

/** For validation alone. No entry point exports it. */
export function verifiedChain({ leaf, path, vouched, condition, restsOnKey }: Findings): VerifiedChain {
  const fields: Omit<VerifiedChain, typeof VALIDATED | 'publicKey'> = {
    subject: vouched.subject ? leaf.subject : leaf.identity_hash,
    fingerprint: fingerprint(leaf),
    identityHash: leaf.identity_hash,
    serial: leaf.serial,
    roles: Object.freeze([...vouched.roles]),
    dns: Object.freeze([...vouched.dns]),
    ip: Object.freeze([...vouched.ip]),
    metadata: (vouched.metadata && leaf.extensions.metadata) || Object.freeze({}),
    chain: Object.freeze([leaf, ...path.slice(1, -1)]),
    root: path.at(-1) ?? leaf,
    issuers: Object.freeze([...certainIssuers(condition)]),
  }
  const verified = Object.freeze(Object.defineProperty(fields, 'publicKey', { get: leafKey })) as VerifiedChain
  terms.set(verified, {
    condition,
    entries: Object.freeze(entriesOf(condition)),
    restsOnKey,
    commit: vouched.commit ?? vouched.reserve,
  })
  return verified
}

function leafKey(this: VerifiedChain): PublicKey {
  return publicKeyOf(this.chain[0] as Certificate)
}

/** Refuses a value that validation did not make, such as a copy of one. */
export function termsOf(chain: VerifiedChain): Terms {
  const found = terms.get(chain)
  if (found) return found
  throw new XttpsError('INVALID_ARGUMENT', 'This is not a VerifiedChain. Pass the very object that `verify` gave.')
}
