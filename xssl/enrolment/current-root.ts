// Tells a holder that does not follow that its trust has fallen behind.
import { isSelfSigned, readCertificate } from '../certificate/certificate.ts'
import type { Certificate } from '../certificate/types.ts'
import { printable, quote } from '../json/text.ts'
import { areRelated, supersedes } from '../roots/kinship.ts'
import type { Trust } from '../trust/trust.ts'
import type { Reply } from './exchange.ts'

/** The roots in a service's reply, oldest first. They are not signed, so they are good for a warning and nothing more. */
export type AuthorityRoots = readonly Certificate[]

/** Hears of them at each renewal. */
export type RootsListener = (roots: AuthorityRoots) => void

export function rootsOfReply(reply: Reply): AuthorityRoots {
  return (reply.roots ?? []).map((root) => readCertificate(root))
}

/** A trust that has nothing of this authority, or a root that is newer than the service knows, is not behind. */
export function missingRootWarning(name: string, trust: Trust, roots: AuthorityRoots): string[] {
  const current = roots.at(-1)
  if (!current) return []
  const own = trust.roots.filter((held) => roots.some((root) => areRelated(root, held)) && isSelfSigned(held))
  if (own.length === 0 || own.some((held) => held.identity_hash === current.identity_hash || supersedes(held, current)))
    return []
  const root = `${quote(current.subject)} (${current.identity_hash.slice(0, 16)})`
  const remedy = 'Unless it follows the authority, get the new root.cert.json.'
  return [
    `${printable(name)} lacks the current root ${root}, so it will stop trusting this authority's peers. ${remedy}`,
  ]
}

export function warnIfBehind(trust: Trust | undefined, warn: (message: string) => void): RootsListener {
  return (roots) => {
    for (const warning of trust ? missingRootWarning('The trust', trust, roots) : []) warn(warning)
  }
}
