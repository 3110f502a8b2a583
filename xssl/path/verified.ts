import { XttpsError } from '../../crypto-core/error.ts'
import type { PublicKey } from '../../crypto-core/signature.ts'
import { fingerprint, publicKeyOf } from '../certificate/certificate.ts'
import { normalizeDnsName, normalizeIp } from '../certificate/names.ts'
import type { Certificate } from '../certificate/types.ts'
import { type Condition, type Link, linksOf } from './condition.ts'

/** What the rules that accepted a chain vouch for. A pin vouches for a key, and not for what its holder claims. */
export interface Grant {
  readonly roles: readonly string[]
  readonly metadata: boolean
  /** Records a key that was trusted on first use. */
  readonly commit?: (() => Promise<void>) | undefined
}

interface Findings {
  readonly leaf: Certificate
  /** From the leaf to the anchor. */
  readonly path: readonly Certificate[]
  readonly grant: Grant
  readonly condition: Condition
}

/** No entry point exports this, so no code outside the package can make a `VerifiedChain`. */
export const VALIDATED: unique symbol = /* @__PURE__ */ Symbol('validated')

/** A chain that satisfied a trust policy. Only validation makes one, and it cannot be changed. */
export class VerifiedChain {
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
  readonly #findings: Findings
  readonly #links: readonly Link[]

  constructor(proof: typeof VALIDATED, findings: Findings) {
    if (proof !== VALIDATED)
      throw new XttpsError('INVALID_ARGUMENT', 'Only validation makes a VerifiedChain. Use a Verifier.')
    const { leaf, path, grant, condition } = findings
    const { dns = [], ip = [], metadata } = leaf.extensions
    this.subject = leaf.subject
    this.fingerprint = fingerprint(leaf)
    this.identityHash = leaf.identity_hash
    this.serial = leaf.serial
    this.roles = Object.freeze([...grant.roles])
    this.dns = Object.freeze(dns.map(normalizeDnsName))
    this.ip = Object.freeze(ip.map(normalizeIp))
    this.metadata = (grant.metadata && metadata) || Object.freeze({})
    this.chain = Object.freeze([leaf, ...path.slice(1, -1)])
    this.root = path.at(-1) ?? leaf
    this.#findings = findings
    this.#links = Object.freeze(linksOf(condition))
    Object.freeze(this)
  }

  /** The leaf's key: a fresh copy, since bytes cannot be frozen. */
  get publicKey(): PublicKey {
    return publicKeyOf(this.#findings.leaf)
  }

  /** What must stay true for the chain to stay acceptable. */
  get condition(): Condition {
    return this.#findings.condition
  }

  /** Every link of the condition, once. */
  get links(): readonly Link[] {
    return this.#links
  }

  /** Records a key trusted on first use. It comes last, once the peer has proved that it holds the key. */
  commit(): Promise<void> | undefined {
    return this.#findings.grant.commit?.()
  }
}
