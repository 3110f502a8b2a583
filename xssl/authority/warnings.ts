// What will stop working unless somebody acts.

import { formatTime } from '../certificate/time.ts'
import { signerWarning } from './issuing/status-signers.ts'
import type { Core } from './state/core.ts'
import { delegatesOf, possibleSigners } from './state/evidence-signer.ts'
import { handedOverWarnings } from './state/handed-over.ts'
import {
  activeIssuer,
  canIssue,
  certificatesAbove,
  expiryWarning,
  hasBegun,
  type Issuer,
  isUsable,
  lineage,
  MAX_ABOVE,
  nameOf,
  ownIssuers,
  rootOf,
} from './state/issuers.ts'
import { keptList, keptListFault } from './state/kept-lists.ts'
import { sizeWarning } from './state/list-size.ts'
import { hasSigned, neededLists, RELIED_ON } from './state/needs.ts'
import { strandedRuleWarnings } from './state/rule-issuers.ts'
import { unannouncedWarnings } from './state/statements.ts'
import { heirsFor, successorsOf } from './state/succession.ts'
import { staleTrustWarnings } from './state/trust-file.ts'

/** For an issuer without a URL, whose certificates no peer checks for revocation. */
export const NO_SERVICE_WARNING =
  'Certificates name no revocation service, so revoking one stops no peer. Name one with `xssl configure --url URL`, ' +
  'run `xssl serve` there, and issue them again.'

const BRING_KEY = 'Copy keys/ from the node that has it, or give its --signer'

export async function collectWarnings(core: Core, issuers: readonly Issuer[]): Promise<string[]> {
  const now = core.now()
  const active = activeIssuer(issuers, now)
  const replace =
    active.parent?.state === 'foreign'
      ? 'Have the authority above make a successor, and `xssl adopt` it.'
      : 'Create a new intermediate.'
  const warnings = active.revocation ? [`The issuer ${nameOf(active)} is revoked. ${replace}`] : []
  for (const issuer of lineage(active)) warnings.push(...expiryWarning(issuer, now))
  if (certificatesAbove(active, now).length > MAX_ABOVE) {
    warnings.push('Chains are too long to reach the oldest root, so peers that trust only it refuse them. Retire it.')
  }
  for (const issuer of issuers.filter((each) => isUsable(each, now) && !hasBegun(each.certificate, now))) {
    warnings.push(`${nameOf(issuer)} is not used before ${issuer.certificate.valid_from}. Check this machine's clock.`)
  }
  for (const issuer of ownIssuers(issuers).filter((each) => each !== active && isUsable(each, now))) {
    warnings.push(...(await successionWarning(core, issuers, issuer, active)))
  }
  warnings.push(...(await handedOverWarnings(core.database, issuers, now)))
  warnings.push(...(await staleTrustWarnings(core, issuers)))
  warnings.push(...(await unannouncedWarnings(core.database, issuers)))
  warnings.push(...(await strandedRuleWarnings(core.database, issuers, now)))
  for (const issuer of await neededLists(core, issuers)) {
    const size = await sizeWarning(core, issuer)
    warnings.push(...(await listWarning(core, issuers, issuer)), ...(size ? [size.message] : []))
  }
  return warnings
}

/** For an issuer whose leaves have nowhere to go, while it nears its end or its root is on the way out. */
async function successionWarning(
  core: Core,
  issuers: readonly Issuer[],
  issuer: Issuer,
  active: Issuer,
): Promise<string[]> {
  const now = core.now()
  if (heirsFor(issuers, issuer, now).some((heir) => core.keys.has(heir))) return []
  const ending = expiryWarning(issuer, now).length > 0
  if (!ending && rootOf(issuer) === rootOf(active)) return []
  if (!(await hasSigned(core.database, issuer, `${RELIED_ON} AND kind <> 'intermediate'`, now))) return []
  const cause = ending ? `expires at ${issuer.certificate.valid_to}` : 'belongs to a former root'
  const remedy = successionRemedy(issuers, issuer, now)
  return [`${nameOf(issuer)} ${cause}, and has no successor that its leaves can renew under. ${remedy}`]
}

/** Another issuer helps only where there is no successor at all. */
function successionRemedy(issuers: readonly Issuer[], issuer: Issuer, now: number): string {
  const [heir] = heirsFor(issuers, issuer, now)
  if (heir) return `The key of its successor ${nameOf(heir)} is not here. ${BRING_KEY}.`
  if (successorsOf(issuers, issuer).some((successor) => canIssue(successor, now))) {
    return 'Peers that trust only its root would refuse the successor. Give them root.cert.json, then retire that root.'
  }
  return `Create one with --replaces, or name one with: xssl configure --issuer NEW --replaces ${issuer.hash.slice(0, 16)}`
}

async function listWarning(core: Core, issuers: readonly Issuer[], issuer: Issuer): Promise<string[]> {
  const now = core.now()
  const [signer] = possibleSigners(core, issuers, issuer)
  if (signer?.kind === 'status') return expiryWarning(signer, now)
  if (signer) {
    const isDelegated = (other: Issuer): boolean => delegatesOf(issuers, other, now).length > 0
    return !core.keys.isOpen(issuer) && !isDelegated(issuer) && issuers.some(isDelegated) ? [signerWarning(issuer)] : []
  }
  if (issuer.url === undefined) return []
  const exporting = `Export a new one where its key is (--issuer ${issuer.hash.slice(0, 16)}), and merge it here.`
  // A signer is not on record, and nodes share no keys, so a command cannot tell which keys the service has.
  const advise = (problem: string): string =>
    issuer.state === 'foreign'
      ? `${problem} ${exporting}`
      : `Unless the service has the key of ${nameOf(issuer)}, which is not here: ${problem} ${exporting} If the key belongs here: ${BRING_KEY}.`
  const [fault, kept] = [await keptListFault(core, issuer), await keptList(core, issuer)]
  if (fault) return [advise(fault)]
  if (!kept || kept.nextUpdate - now > (kept.nextUpdate - kept.thisUpdate) / 3) return []
  return [advise(`The published list of ${nameOf(issuer)} is good only until ${formatTime(kept.nextUpdate)}.`)]
}
