// Why verifiers may not learn of revocations that were just committed.
import { formatTime } from '../../certificate/time.ts'
import type { Extensions } from '../../certificate/types.ts'
import type { Core } from './core.ts'
import { possibleSigners } from './evidence-signer.ts'
import { type Issuer, nameOf } from './issuers.ts'
import { keptList, keptListFault } from './kept-lists.ts'
import { HANDED_OUT, hasSigned } from './needs.ts'
import { formerUrls } from './settings.ts'

/** Of a larger revocation the oldest records are read, since it is they that name an earlier URL or none. */
const MAX_READ = 1000

/** An endorsement names its service itself, and a certificate in its extensions. */
type Named = Pick<Extensions, 'revocation'>

/** The services named by the unexpired things that an issuer revoked after list `since`. */
async function servicesNamed(core: Core, issuer: Issuer, since: number): Promise<Set<string | undefined>> {
  const rows = await core.database.query<{ document: string | null }>(
    `SELECT document FROM xssl_revocations AS entry LEFT JOIN xssl_certificates AS held ON held.serial = entry.serial
      WHERE entry.issuer = $1 AND number > $2 AND number <= $3 AND entry.valid_to >= $4
      ORDER BY position NULLS LAST LIMIT ${MAX_READ}`,
    [issuer.hash, since, issuer.listNumber, formatTime(core.now())],
  )
  const urlIn = (held: Named & { extensions?: Named }): string | undefined => (held.extensions ?? held).revocation?.url
  return new Set(rows.map(({ document }) => (document === null ? issuer.url : urlIn(JSON.parse(document)))))
}

/** An offline root has its key, and still publishes nothing: the directory below it serves a copy of its list. */
async function mayBeServedElsewhere(core: Core, issuer: Issuer): Promise<boolean> {
  if (!(await keptList(core, issuer))) return false
  return hasSigned(core.database, issuer, `${HANDED_OUT} AND kind = 'intermediate'`, core.now())
}

/** For the entries that `issuer` has gained since its list had the number `since`. */
export async function reachWarnings(
  core: Core,
  issuers: readonly Issuer[],
  issuer: Issuer,
  since: number,
): Promise<string[]> {
  const services = await servicesNamed(core, issuer, since)
  if (services.size === 0) return []
  const name = nameOf(issuer)
  if (!issuer.url) return [`${name} names no service, so peers learn of this only from an exported list.`]
  const warnings: string[] = []
  if (services.has(undefined)) {
    warnings.push(
      `What ${name} issued before it had a URL names no service. Peers learn of this only from an exported list.`,
    )
  }
  for (const url of (await formerUrls(core.database)).keys()) {
    if (services.has(url)) warnings.push(`Peers ask for this revocation at the former URL ${url}. Keep it answering.`)
  }
  if (possibleSigners(core, issuers, issuer).length === 0) {
    if (!(await keptListFault(core, issuer))) return warnings
    warnings.push(
      `No key here can sign the list of ${name}. Peers learn of this only when a new list is signed with its key.`,
    )
  } else if (await mayBeServedElsewhere(core, issuer)) {
    const remedy = `Export it again (--issuer ${issuer.hash.slice(0, 16)}), and merge it there.`
    warnings.push(`Where another directory publishes the list of ${name}, peers do not learn of this yet. ${remedy}`)
  }
  return warnings
}
