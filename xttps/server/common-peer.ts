import type { Peer } from '../transport/endpoint.ts'

const NO_METADATA = /* @__PURE__ */ Object.freeze({})

/** What two trusts both grant to one chain. Each grants a field as the certificate has it, or a part of that, or nothing. */
export function commonPeer(outer: Peer | undefined, inner: Peer | undefined): Peer | undefined {
  if (outer === inner) return inner
  if (!outer || !inner) return undefined
  const inBoth = (field: 'roles' | 'dns' | 'ip' | 'issuers'): readonly string[] =>
    Object.freeze(inner[field].filter((value) => outer[field].includes(value)))
  const granted = {
    subject: outer.subject === inner.subject ? inner.subject : inner.identityHash,
    roles: inBoth('roles'),
    dns: inBoth('dns'),
    ip: inBoth('ip'),
    issuers: inBoth('issuers'),
    metadata: Object.keys(outer.metadata).length > 0 ? inner.metadata : NO_METADATA,
  }
  const fields = { ...Object.getOwnPropertyDescriptors(inner), ...Object.getOwnPropertyDescriptors(granted) }
  return Object.freeze(Object.defineProperties({}, fields)) as Peer
}

/** For two verdicts on one chain. Every change of trust gives a new object, and most grant what the last one did. */
export function haveSameClaims(one: Peer | undefined, other: Peer | undefined): boolean {
  return one === other || (one !== undefined && other !== undefined && claimsOf(one) === claimsOf(other))
}

function claimsOf({ subject, roles, dns, ip, issuers, metadata, chain, root }: Peer): string {
  const path = [...chain, root].map(({ signature }) => signature)
  return JSON.stringify([subject, roles, dns, ip, issuers, Object.keys(metadata).length > 0, path])
}
