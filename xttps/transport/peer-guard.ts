import { XttpsError } from '../../crypto-core/error.ts'
import type { PublicKey } from '../../crypto-core/signature.ts'
import type { Awaitable } from '../../xssl/runtime/async.ts'
import { amend, asError } from '../../xssl/runtime/errors.ts'
import { checkSuccession } from '../../xssl/trust/succession.ts'
import type { Trust } from '../../xssl/trust/trust.ts'
import type { VerifiedChain } from '../../xssl/trust/verified.ts'
import type { Verifier } from '../../xssl/verifier.ts'
import type { Renewal } from '../protocol/handshake/renewal.ts'
import type { Limits } from '../protocol/limits.ts'
import type { Warn } from './warnings.ts'

/** The chain that a peer showed, and what it must be good for. */
export interface Claim {
  chain: Uint8Array
  purpose: 'client' | 'server'
  name?: string
  staples?: Uint8Array
}

export interface Checking {
  verifier: Verifier
  limits: Pick<Limits, 'chainBytes' | 'chainLength'>
  warn: Warn
}

/** For a chain whose key signed the handshake, or a renewal, of the session at hand. */
export const provenAtHandshake = (): boolean => true

function tooLarge(what: string, option: string): XttpsError {
  return new XttpsError('LIMIT_EXCEEDED', `The certificate chain has ${what}, more than limits.${option} allows.`)
}

export async function verifyPeer(
  { verifier, limits, warn }: Checking,
  { chain, ...claim }: Claim,
  trust: Trust,
  possession: ((key: PublicKey) => boolean) | undefined,
): Promise<VerifiedChain> {
  try {
    if (chain.length > limits.chainBytes) throw tooLarge(`${chain.length} bytes`, 'chainBytes')
    const peer = await verifier.verify(chain, { ...claim, trust, possession })
    if (peer.chain.length > limits.chainLength) throw tooLarge(`${peer.chain.length} links`, 'chainLength')
    return peer
  } catch (cause) {
    const error = asError(cause)
    // A client's caller gets the cause with the error. A server's operator would otherwise never see it.
    if (claim.purpose === 'client' && error.code === 'POLICY_NOT_MET' && error.cause !== undefined) {
      warn(asError(error.cause, error.code, 'A rule of the trust policy threw'))
    }
    throw amend(error, { side: 'peer' })
  }
}

/** A new chain that may take the place of a guard's own. */
export interface Successor {
  readonly claim: Claim
  readonly trust: Trust
  readonly peer: VerifiedChain
}

/** The chain that a renewal has replaced. */
export interface Predecessor {
  readonly chain: Uint8Array
  /** Calls back when it expires, is revoked or is no longer trusted. The returned function ends the watch. */
  watch(onEnd: (error: XttpsError) => void): () => void
}

/** Keeps the verdict on a session's peer current: through expiry, revocation, changes of trust and renewals. */
export class PeerGuard {
  readonly #checking: Checking
  #claim: Claim
  #peer: VerifiedChain
  #trustDigest: string
  /** Validations are numbered, so that a slow one under an older trust cannot bring its claims back. */
  readonly #turns = { begun: 0, applied: 0 }
  /** Guards of replaced chains that something still rests on. They hear of a new trust through this one. */
  #predecessors: Set<PeerGuard> | undefined
  #onEnd: ((error: XttpsError) => void) | undefined
  #unwatch: (() => void) | undefined

  constructor(checking: Checking, claim: Claim, trust: Pick<Trust, 'digest'>, peer: VerifiedChain) {
    this.#checking = checking
    this.#claim = claim
    this.#trustDigest = trust.digest
    this.#peer = peer
  }

  get peer(): VerifiedChain {
    return this.#peer
  }

  get chain(): Uint8Array {
    return this.#claim.chain
  }

  watch(onEnd: (error: XttpsError) => void): void {
    this.#unwatch?.()
    this.#onEnd = onEnd
    this.#unwatch = this.#checking.verifier.watch(this.#peer, (error) => onEnd(amend(error, { side: 'peer' })))
  }

  release(): void {
    this.#unwatch?.()
    this.#unwatch = this.#onEnd = undefined
  }

  addStaples(staples: Uint8Array): void {
    this.#claim.staples = new Uint8Array(staples)
    this.#checking.verifier.addStaples(staples, this.#peer)
  }

  /** Whether `peer` is this trust's verdict. */
  restsOn(trust: Trust): boolean {
    return trust.digest === this.#trustDigest
  }

  /** Why the peer is no longer acceptable, if it is not. Synchronous unless something must be fetched or validated. */
  objection(trust: Trust): Awaitable<XttpsError | undefined> {
    if (!this.restsOn(trust)) return this.#revalidate(trust)
    const refreshing = this.#checking.verifier.refresh(this.#peer)
    return refreshing ? refreshing.then(() => this.#check()) : this.#check()
  }

  /** Holds a new chain to all that the old one was held to, and to being its holder's. It may record a first use. */
  async judgeRenewal({ chain, staples, isSignedBy }: Renewal, trust: Trust): Promise<Successor> {
    const objection = await this.objection(trust)
    if (objection) throw objection
    const [old, claim] = [this.#peer, { ...this.#claim, chain, staples }]
    const peer = await verifyPeer(this.#checking, claim, trust, isSignedBy)
    checkSuccession(old, peer, trust)
    return { claim, trust, peer }
  }

  /** Rests on the new chain from here on. Either chain may have ended since the judgment, and then this throws. */
  renew({ claim, trust, peer }: Successor): Predecessor {
    const objection = this.#check() ?? this.#check(peer)
    if (objection) throw objection
    const [oldClaim, digest, oldPeer] = [this.#claim, this.#trustDigest, this.#peer]
    this.#claim = claim
    this.#restOn(peer, trust)
    return {
      chain: oldClaim.chain,
      watch: (onEnd) => this.#watchPredecessor(new PeerGuard(this.#checking, oldClaim, { digest }, oldPeer), onEnd),
    }
  }

  #watchPredecessor(guard: PeerGuard, onEnd: (error: XttpsError) => void): () => void {
    guard.watch(onEnd)
    this.#predecessors = (this.#predecessors ?? new Set<PeerGuard>()).add(guard)
    return () => {
      guard.release()
      this.#predecessors?.delete(guard)
    }
  }

  #restOn(peer: VerifiedChain, trust: Trust): void {
    this.#peer = peer
    this.#trustDigest = trust.digest
    if (this.#onEnd) this.watch(this.#onEnd)
  }

  #check(peer: VerifiedChain = this.#peer): XttpsError | undefined {
    const error = this.#checking.verifier.check(peer)
    return error && amend(error, { side: 'peer' })
  }

  async #revalidate(trust: Trust, isReplaced = false): Promise<XttpsError | undefined> {
    for (const guard of this.#predecessors ?? []) {
      void guard.#revalidate(trust, true).then((error) => error && guard.#onEnd?.(error))
    }
    const [turn, claim] = [++this.#turns.begun, this.#claim]
    // Only a proved key is recorded on first use, and a replaced one would shut out its successor for good.
    const possession = isReplaced ? undefined : provenAtHandshake
    const verdict = await verifyPeer(this.#checking, claim, trust, possession).catch((cause) => asError(cause))
    // A renewal came meanwhile, so this verdict is on a chain that no longer counts.
    if (claim !== this.#claim) return this.objection(trust)
    if (verdict instanceof XttpsError) return verdict
    if (turn < this.#turns.applied) return undefined
    this.#turns.applied = turn
    this.#restOn(verdict, trust)
    return undefined
  }
}
