// What peers still need of this authority.
import type { Reader } from '../store/database.ts'
import type { Core } from './core.ts'
import { possibleSigners } from './evidence-signer.ts'
import { activeIssuer, chainAbove, type Issuer, isUsable, nameOf, ownIssuers } from './issuers.ts'
import { keptListFault } from './kept-lists.ts'
import { formerUrls } from './settings.ts'

/** Of `xssl_certificates`: what peers may be shown at `$1`, revoked or not. An index has these kinds by issuer. */
const IN_CIRCULATION = "valid_to >= $1 AND kind IN ('leaf', 'endorsement', 'intermediate')"

/** Of `xssl_certificates AS held`: what is in circulation at `$1`, and is no issuer of this authority. */
export const HANDED_OUT = `${IN_CIRCULATION}
  AND (kind <> 'intermediate' OR NOT EXISTS (SELECT 1 FROM xssl_issuers WHERE identity_hash = held.identity_hash))`

/** Those of them that are not revoked. */
export const HELD_OUTSIDE = `${HANDED_OUT} AND revoked_at IS NULL`

/** Those of them that were not renewed. */
export const RELIED_ON = `${HELD_OUTSIDE}
  AND NOT EXISTS (SELECT 1 FROM xssl_certificates WHERE renewed_from = held.serial)`

/** Whether an issuer has signed anything that meets the condition. */
export async function hasSigned(sql: Reader, issuer: Issuer, condition: string, now: number): Promise<boolean> {
  const text = `SELECT serial FROM xssl_certificates AS held WHERE issuer = $2 AND ${condition} ORDER BY valid_to DESC LIMIT 1`
  return (await sql.query(text, [Math.floor(now), issuer.hash])).length > 0
}

/** The issuers whose lists a verifier asks this service for, when it meets a leaf of `issuer`. */
export async function listsBehind(core: Core, issuers: readonly Issuer[], issuer: Issuer): Promise<Issuer[]> {
  const here = [...ownIssuers(issuers).map(({ url }) => url), ...(await formerUrls(core.database)).keys()]
  const asked = chainAbove(issuer, core.now())
    .filter(({ extensions }) => extensions.revocation && here.includes(extensions.revocation.url))
    .map(({ issuer_bind }) => issuer_bind.identity_hash)
  return [issuer, ...issuers.filter(({ hash }) => asked.includes(hash))]
}

/** The issuers whose lists decide about some unexpired certificate, revoked or not. */
export async function neededLists(core: Core, issuers: readonly Issuer[]): Promise<Issuer[]> {
  const now = core.now()
  const needed = new Set(await listsBehind(core, issuers, activeIssuer(issuers, now)))
  for (const issuer of ownIssuers(issuers)) {
    if (issuer.url === undefined || !isUsable(issuer, now) || needed.has(issuer)) continue
    if (!(await hasSigned(core.database, issuer, IN_CIRCULATION, now))) continue
    for (const behind of await listsBehind(core, issuers, issuer)) needed.add(behind)
  }
  return [...needed]
}

/** For an issuer that is given new work, which peers would refuse for want of a list from above. */
export async function warnOfChain(core: Core, issuers: readonly Issuer[], issuer: Issuer): Promise<void> {
  const behind = issuers.some(({ state }) => state === 'foreign') ? await listsBehind(core, issuers, issuer) : []
  for (const above of behind.filter(({ state }) => state === 'foreign')) {
    const fault = await listFault(core, issuers, above)
    if (fault) core.warn(`${fault} Export a new one where its key is, and merge it here.`)
  }
  // `status` counts on the URLs in the active issuer's chain, and not on those of one that is chosen by name.
  if (issuer === activeIssuer(issuers, core.now())) return
  const former = await formerUrls(core.database)
  for (const url of new Set(chainAbove(issuer, core.now()).map(({ extensions }) => extensions.revocation?.url))) {
    if (url === undefined || !former.has(url)) continue
    core.warn(`The chain of ${nameOf(issuer)} names the former URL ${url}. Peers refuse it unless that answers.`)
  }
}

/** Why no current and complete list of an issuer can be served, if none can. */
export async function listFault(core: Core, issuers: readonly Issuer[], issuer: Issuer): Promise<string | undefined> {
  return possibleSigners(core, issuers, issuer).length > 0 ? undefined : keptListFault(core, issuer)
}
