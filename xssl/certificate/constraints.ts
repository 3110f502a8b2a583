import { quote } from '../json/text.ts'
import { normalizeCidr, normalizeIp, prefixOf } from './address.ts'
import { normalizeDnsName, normalizeDomain, normalizeSubject } from './names.ts'
import type { Constraints, Extensions } from './types.ts'

type Scope = NonNullable<Constraints['permit']>

function normalizeScope({ dns, ip, roles, subjects, ...unknown }: Scope): Scope {
  return {
    ...(dns && { dns: dns.map(normalizeDomain) }),
    ...(ip && { ip: ip.map(normalizeCidr) }),
    ...(roles && { roles: roles.map(normalizeSubject) }),
    ...(subjects && { subjects: subjects.map(normalizeSubject) }),
    ...unknown,
  }
}

/** Constraints with each name in its one spelling. Unknown members stay, for the schema to refuse. */
export function normalizeConstraints({ permit, exclude, ...rest }: Constraints): Constraints {
  return {
    ...rest,
    ...(permit && { permit: normalizeScope(permit) }),
    ...(exclude && { exclude: normalizeScope(exclude) }),
  }
}

function isUnder(name: string, domain: string): boolean {
  return name === domain || name.endsWith(`.${domain}`)
}

/** A wildcard is excluded if any name that it matches is. */
function reaches(name: string, domain: string): boolean {
  return isUnder(name, domain) || name === domain.replace(/^[^.]+\./, '*.')
}

/** Whether the whole subject fits. Taking each literal part at its first place never loses a match, so nothing backtracks. */
export function fits(subject: string, pattern: string): boolean {
  let end = pattern.indexOf('*')
  if (end < 0) return subject === pattern
  if (!subject.startsWith(pattern.slice(0, end))) return false
  const middle = pattern.slice(end + 1).split('*')
  const last = middle.pop() ?? ''
  for (const part of middle) {
    const start = subject.indexOf(part, end)
    if (start < 0) return false
    end = start + part.length
  }
  return subject.slice(end).endsWith(last)
}

/** The subject of an issuer or a status signer is only a label, which constraints do not limit. */
export function namesPeer({ usage }: Extensions): boolean {
  return usage.includes('client') || usage.includes('server')
}

/** The subject in words if the constraints do not allow it. */
export function findForeignSubject({ permit, exclude }: Constraints, subject: string): string | undefined {
  const isMatch = (pattern: string): boolean => fits(subject, pattern.normalize('NFC'))
  if (exclude?.subjects?.some(isMatch)) return `the excluded subject ${quote(subject)}`
  return permit?.subjects && !permit.subjects.some(isMatch) ? `the subject ${quote(subject)}` : undefined
}

/** What a certificate claims beyond the constraints, in words, or undefined if it keeps to them. */
export function findExcess(constraints: Constraints, claims: Omit<Extensions, 'usage'>): string | undefined {
  const { permit, exclude } = normalizeConstraints(constraints)
  for (const name of claims.dns?.map(normalizeDnsName) ?? []) {
    if (exclude?.dns?.some((domain) => reaches(name, domain))) return `the excluded name ${name}`
    if (permit && !permit.dns?.some((domain) => isUnder(name, domain))) return `the name ${name}`
  }
  const excluded = exclude?.ip?.map(prefixOf)
  const permitted = permit?.ip?.map(prefixOf)
  for (const address of claims.ip?.map(normalizeIp) ?? []) {
    const bits = prefixOf(address)
    if (excluded?.some((range) => bits.startsWith(range))) return `the excluded address ${address}`
    if (permit && !permitted?.some((range) => bits.startsWith(range))) return `the address ${address}`
  }
  const role = permit && claims.roles?.find((claimed) => !permit.roles?.includes(claimed))
  return role === undefined ? undefined : `the role ${quote(role)}`
}
