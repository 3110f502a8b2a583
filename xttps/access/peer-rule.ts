// Which peers a rule is for. `requirePeer` and the `who` of an access file share these members and their meaning.
import { fits } from '../../xssl/certificate/constraints.ts'
import type { Peer } from '../transport/endpoint.ts'

/** Every member that is given must hold. A list holds if any of its entries does. */
export interface PeerRule {
  role?: string | readonly string[]
  subject?: string | readonly string[]
  identityHash?: string | readonly string[]
  /** The identity hash of the key that signed the peer's certificate. Never a name, which any issuer could take. */
  issuer?: string | readonly string[]
  /** The identity hash of the peer's root, or of any issuer on the way to it. Through a rotation, list both roots. */
  root?: string | readonly string[]
}

/** As much of a peer as rules look at. */
export interface PeerClaims extends Pick<Peer, 'subject' | 'roles' | 'identityHash' | 'issuers'> {
  readonly chain: readonly { readonly issuer_bind: { readonly identity_hash: string } }[]
}

export type Matchers = Record<keyof PeerRule, (peer: PeerClaims, wanted: string) => boolean>

/** One member of a rule. */
export interface Clause {
  readonly member: keyof PeerRule
  readonly wanted: readonly string[]
  holds(this: void, peer: PeerClaims): boolean
}

export const EXACT: Matchers = {
  role: (peer, wanted) => peer.roles.includes(wanted),
  subject: (peer, wanted) => peer.subject === wanted,
  identityHash: (peer, wanted) => peer.identityHash === wanted.toLowerCase(),
  // The issuer that a certificate names counts only if validation found it on the path.
  issuer: (peer, wanted) => peer.chain[0]?.issuer_bind.identity_hash === wanted && peer.issuers.includes(wanted),
  root: (peer, wanted) => peer.issuers.includes(wanted),
}

/** In an access file, `*` in a subject stands for any text, as in a trust policy. */
export const WITH_WILDCARDS: Matchers = { ...EXACT, subject: (peer, wanted) => fits(peer.subject, wanted) }

export function clauseOf(member: keyof PeerRule, wanted: readonly string[], matchers: Matchers): Clause {
  return { member, wanted, holds: (peer) => wanted.some((entry) => matchers[member](peer, entry)) }
}
