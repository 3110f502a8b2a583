import { equalBytes } from '../../crypto-core/bytes.ts'
import { canonicalize } from '../../xssl/json/canonical.ts'
import type { Peer } from './endpoint.ts'

type Lists = 'roles' | 'dns' | 'ip' | 'issuers'

function listInBoth(field: Lists, one: Peer, other: Peer): readonly string[] {
  return Object.freeze(other[field].filter((value) => one[field].includes(value)))
}

function claimsInBoth(one: Peer, other: Peer): Pick<Peer, 'subject' | 'roles' | 'dns' | 'ip' | 'metadata'> {
  const isShared = ([name, value]: [string, unknown]): boolean =>
    Object.hasOwn(one.metadata, name) &&
    (one.metadata[name] === value || equalBytes(canonicalize(one.metadata[name]), canonicalize(value)))
  return {
    subject: one.subject === other.subject ? other.subject : other.identityHash,
    roles: listInBoth('roles', one, other),
    dns: listInBoth('dns', one, other),
    ip: listInBoth('ip', one, other),
    metadata: Object.freeze(Object.fromEntries(Object.entries(other.metadata).filter(isShared))),
  }
}

function amended(peer: Peer, changes: Partial<Peer>): Peer {
  const fields = { ...Object.getOwnPropertyDescriptors(peer), ...Object.getOwnPropertyDescriptors(changes) }
  return Object.freeze(Object.defineProperties({}, fields)) as Peer
}

/** What two trusts both grant to one holder. */
export function commonPeer(outer: Peer | undefined, inner: Peer | undefined): Peer | undefined {
  if (outer === inner) return inner
  if (!outer || !inner) return undefined
  return amended(inner, { ...claimsInBoth(outer, inner), issuers: listInBoth('issuers', outer, inner) })
}

/**
 * A renewed peer, for a stream that began before: its new chain, key and issuers, and only the claims that it `held` then.
 * Most renewals add none, and give the very object.
 */
export function withinClaims(held: Peer | undefined, peer: Peer | undefined): Peer | undefined {
  if (!held || !peer) return peer
  const kept = claimsInBoth(held, peer)
  return kept.subject === peer.subject && countClaims(kept) === countClaims(peer) ? peer : amended(peer, kept)
}

/** Whether a peer lacks a claim that it had in any of its `earlier` verdicts. An identity hash in place of a subject is none. */
export function hasLostClaims(earlier: readonly (Peer | undefined)[], peer: Peer | undefined): boolean {
  return earlier.some((then) => {
    if (!then || !peer) return false
    const hasLostSubject = then.subject !== then.identityHash && then.subject !== peer.subject
    return hasLostSubject || countClaims(claimsInBoth(peer, then)) < countClaims(then)
  })
}

function countClaims({ roles, dns, ip, metadata }: Pick<Peer, 'roles' | 'dns' | 'ip' | 'metadata'>): number {
  return roles.length + dns.length + ip.length + Object.keys(metadata).length
}

/** For two verdicts on one holder. Every change of trust gives a new object, and most grant what the last one did. */
export function haveSameClaims(one: Peer | undefined, other: Peer | undefined): boolean {
  return one === other || (one !== undefined && other !== undefined && claimsOf(one) === claimsOf(other))
}

function claimsOf({ subject, roles, dns, ip, issuers, metadata, chain, root }: Peer): string {
  const path = [...chain, root].map(({ signature }) => signature)
  return JSON.stringify([subject, roles, dns, ip, issuers, Object.keys(metadata), path])
}
