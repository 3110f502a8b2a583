import { normalizeDnsName, normalizeIp } from '../certificate/names.ts'
import type { Certificate } from '../certificate/types.ts'

type Write = () => Promise<void>

/**
 * Those of a leaf's claims that the rules which accepted it vouch for. A route sees no others: the holder of a pinned
 * key can write anything into a certificate.
 */
export interface VouchedClaims {
  readonly subject: boolean
  readonly dns: readonly string[]
  readonly ip: readonly string[]
  readonly roles: readonly string[]
  readonly metadata: boolean
  /** Records a key that was trusted on first use. */
  readonly commit?: Write | undefined
  /** Closes the name to first use, where another rule has accepted it. */
  readonly reserve?: Write | undefined
}

export const NOTHING: VouchedClaims = { subject: false, dns: [], ip: [], roles: [], metadata: false }

/** All that a certificate claims. */
export function everythingIn({ extensions: { dns = [], ip = [], roles = [], metadata } }: Certificate): VouchedClaims {
  return { subject: true, dns: dns.map(normalizeDnsName), ip: ip.map(normalizeIp), roles, metadata: !!metadata }
}

/** Those of the claimed names and addresses that are among `hosts`. */
export function onlyHosts(
  { dns, ip }: VouchedClaims,
  hosts: readonly (string | undefined)[],
): Pick<VouchedClaims, 'dns' | 'ip'> {
  return { dns: dns.filter((name) => hosts.includes(name)), ip: ip.filter((address) => hosts.includes(address)) }
}

export function covers(vouched: VouchedClaims, other: VouchedClaims): boolean {
  return (
    (vouched.subject || !other.subject) &&
    (vouched.metadata || !other.metadata) &&
    (['dns', 'ip', 'roles'] as const).every((kind) => other[kind].every((item) => vouched[kind].includes(item)))
  )
}

export function inTurn(writes: readonly (Write | undefined)[]): Write | undefined {
  if (writes.every((write) => write === undefined)) return undefined
  return async () => {
    for (const write of writes) await write?.()
  }
}

export function unite(claims: readonly VouchedClaims[]): VouchedClaims {
  const all = (kind: 'dns' | 'ip' | 'roles'): string[] => [...new Set(claims.flatMap((vouched) => vouched[kind]))]
  return {
    subject: claims.some(({ subject }) => subject),
    dns: all('dns'),
    ip: all('ip'),
    roles: all('roles'),
    metadata: claims.some(({ metadata }) => metadata),
    commit: inTurn(claims.map(({ commit }) => commit)),
    reserve: inTurn(claims.map(({ reserve }) => reserve)),
  }
}
