// Who takes over an issuer's leaves as they renew. An issuer is a trust boundary: peers may trust it alone, and
// revoking it must end all that it admitted. So a leaf crosses to another only by one of the three rules here.

import { XttpsError } from '../../../crypto-core/error.ts'
import type { AuditedSql } from '../audit/record.ts'
import {
  assertUsable,
  canIssue,
  chainAbove,
  chooseIssuer,
  type Issuer,
  isUsable,
  lineage,
  loadIssuers,
  nameOf,
  rootOf,
} from './issuers.ts'
import { writeSetting } from './settings.ts'

/** The one that the operator named; or else a root's later roots, and later intermediates with the same subject. */
function nextInLine(issuers: readonly Issuer[], issuer: Issuer): Issuer[] {
  const later = issuers.filter(({ kind, position }) => kind === issuer.kind && position > issuer.position)
  const named = issuers.filter(({ hash }) => hash === issuer.replacedBy)
  const { parent } = issuer
  if (named.length > 0 || !parent) return named.length > 0 ? named : later
  // Two teams may each call an issuer of theirs "Issuing". The issuer is left out, since it may replace its own parent.
  const parents = [
    parent,
    ...successorsOf(
      issuers.filter(({ position }) => position !== issuer.position),
      parent,
    ),
  ]
  return later.filter(
    (other) => other.certificate.subject === issuer.certificate.subject && parents.includes(other.parent as Issuer),
  )
}

/** All that succeed an issuer, directly or through others. The last in the line comes first. */
export function successorsOf(issuers: readonly Issuer[], issuer: Issuer): Issuer[] {
  const found = new Set([issuer])
  for (const member of found) for (const heir of nextInLine(issuers, member)) found.add(heir)
  return [...found].slice(1).reverse()
}

/** Whether peers that trust only the old issuer's root accept what the successor issues. */
function keepsPeers(original: Issuer, successor: Issuer, now: number): boolean {
  if (!isUsable(original, now)) return true
  const chain = chainAbove(successor, now)
  const root = rootOf(original)
  const crossings =
    rootOf(successor) === root
      ? lineage(successor).length - 1
      : chain.findIndex(({ issuer_bind }) => issuer_bind.identity_hash === root.hash) + 1
  const reached = rootOf(successor) === root || crossings > 0
  // A cross-certificate between two roots takes up a level of the older one's depth.
  return reached && crossings <= (root.certificate.extensions.constraints?.max_depth ?? Number.POSITIVE_INFINITY)
}

/** The successors that an issuer's leaves can move to now, best first. */
export function heirsFor(issuers: readonly Issuer[], issuer: Issuer, now: number): Issuer[] {
  return successorsOf(issuers, issuer).filter((heir) => canIssue(heir, now) && keepsPeers(issuer, heir, now))
}

/** Has `successor` take over from the issuer that `choice` names. */
export async function nameSuccessor(
  sql: AuditedSql,
  choice: string,
  successorHash: string,
  now: number,
): Promise<void> {
  const issuers = await loadIssuers(sql)
  const successor = chooseIssuer(issuers, successorHash, now)
  assertUsable(successor, now)
  const old = chooseIssuer(
    issuers.filter((issuer) => issuer !== successor),
    choice,
    now,
  )
  if (successorsOf(issuers, successor).includes(old)) {
    throw new XttpsError(
      'INVALID_ARGUMENT',
      `${nameOf(old)} succeeds ${nameOf(successor)} already. Name another issuer.`,
    )
  }
  await writeSetting(sql, `successor ${old.hash}`, successor.hash)
  const { subject: target, serial } = old.certificate
  sql.record({ action: 'configure', target, serial, details: { successor: successor.hash } })
}
