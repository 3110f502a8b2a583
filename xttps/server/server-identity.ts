import { equalBytes, utf8 } from '../../crypto-core/bytes.ts'
import { digest } from '../../crypto-core/digest.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { encodeChain, type Identity } from '../../xssl/certificate/identity.ts'
import type { Certificate } from '../../xssl/certificate/types.ts'
import type { Outlook } from '../../xssl/revocation/knowledge/outlook.ts'
import type { Awaitable } from '../../xssl/runtime/async.ts'
import { amend } from '../../xssl/runtime/errors.ts'
import type { Trust } from '../../xssl/trust/trust.ts'
import type { Presentation, Verifier } from '../../xssl/verifier.ts'
import { MAX_STAPLES_FIELD_BYTES } from '../protocol/limits.ts'
import { type Ending, endingOf, noticeOf } from '../transport/ending.ts'

/** A session that was made under an identity, and must hear of its changes. */
export interface IdentityUser {
  sendNotices(): void
}

const NO_STAPLES = /* @__PURE__ */ new Uint8Array(0)

/** One identity of the server, with its revocation evidence, for as long as it is current or a session rests on it. */
export class ServerIdentity {
  readonly provided: Identity
  readonly leaf: Certificate
  readonly chain: Uint8Array
  readonly ending: Ending
  /** The digest of the leaf's names, to which stored sessions are bound. */
  readonly service: Uint8Array
  readonly #trustDigest: string
  readonly #presentation: Presentation
  readonly #users = new Set<IdentityUser>()
  #replaced = false

  constructor(identity: Identity, trust: Trust, verifier: Verifier, onFailure: () => void) {
    this.provided = identity
    this.leaf = identity.chain[0] as Certificate
    this.chain = encodeChain(identity)
    this.ending = endingOf(identity, trust)
    const { dns = [], ip = [] } = this.leaf.extensions
    // Peers without host names would otherwise all count as one service.
    const names = JSON.stringify(dns.length + ip.length > 0 ? [[...dns].sort(), [...ip].sort()] : this.leaf.subject)
    this.service = digest('sha3-256', utf8(names), { context: 'XTTPS:session:bind' })
    this.#trustDigest = trust.digest
    this.#presentation = verifier.present(identity, trust)
    this.#presentation.subscribe(() => {
      this.#tellUsers()
      if (!this.#replaced && this.#presentation.check()) onFailure()
    })
  }

  /** Whether a newer identity has taken over, so that clients should shake hands again. */
  get replaced(): boolean {
    return this.#replaced
  }

  matches(identity: Identity, trust: Trust): boolean {
    if (trust.digest !== this.#trustDigest) return false
    return identity === this.provided || equalBytes(encodeChain(identity), this.chain)
  }

  staples(): Awaitable<Uint8Array> {
    const bounded = (staples: Uint8Array): Uint8Array =>
      staples.length > MAX_STAPLES_FIELD_BYTES ? NO_STAPLES : staples
    const staples = this.#presentation.staples()
    return staples instanceof Promise ? staples.then(bounded) : bounded(staples)
  }

  /** Why no session may rest on this identity any longer, if so. */
  objection(): XttpsError | undefined {
    const error = this.#presentation.check()
    return error && amend(error, { side: 'local' })
  }

  /** What the operator should know: that the end is near, or why clients refuse this identity. */
  problem(): XttpsError | undefined {
    const objection = this.#presentation.check()
    if (!objection) return noticeOf(this.ending, Date.now())
    const message = `Peers refuse this endpoint's certificate. ${objection.message}`
    const expiry = objection.code === 'CERT_EXPIRED' && Date.now() > this.ending.at && noticeOf(this.ending, Date.now())
    return expiry || new XttpsError(objection.code, message, { side: 'local' })
  }

  /** Whether a good client of this identity's authority could be judged now. */
  outlook(): Promise<Outlook> {
    return this.#presentation.outlook()
  }

  retain(user: IdentityUser): void {
    this.#users.add(user)
  }

  release(user: IdentityUser): void {
    this.#users.delete(user)
    this.#closeIfUnused()
  }

  replace(): void {
    this.#replaced = true
    this.#tellUsers()
    this.#closeIfUnused()
  }

  #tellUsers(): void {
    for (const user of this.#users) user.sendNotices()
  }

  #closeIfUnused(): void {
    if (this.#replaced && this.#users.size === 0) this.#presentation.close()
  }
}
