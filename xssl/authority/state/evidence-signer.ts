import { XttpsError } from '../../../crypto-core/error.ts'
import type { EvidenceSigner } from '../../revocation/documents/types.ts'
import { DAY } from '../../runtime/durations.ts'
import type { Core } from './core.ts'
import { activeIssuer, endOf, hasBegun, type Issuer, isUsable, loadIssuers, nameOf, ownIssuers } from './issuers.ts'

/** An issuer's status signers that are in date, the newest first. */
export function delegatesOf(issuers: readonly Issuer[], issuer: Issuer, now: number): Issuer[] {
  return (
    issuers
      .filter(({ kind, parent }) => kind === 'status' && parent?.hash === issuer.hash)
      // A delegate that is revoked only through its issuer still has that issuer's revocations to tell.
      .filter((delegate) => delegate.revocation === delegate.parent?.revocation)
      .filter((delegate) => hasBegun(delegate.certificate, now) && now < endOf(delegate))
      .reverse()
  )
}

/**
 * Those whose key is here and can speak for the issuer, best first. A status signer spares the issuing key, unless it
 * would expire before a list of this `life` that it signed.
 */
export function possibleSigners(core: Core, issuers: readonly Issuer[], issuer: Issuer, life: number = DAY): Issuer[] {
  const now = core.now()
  const delegates = delegatesOf(issuers, issuer, now)
  const lasting = delegates.filter((delegate) => endOf(delegate) > now + life)
  return [...new Set([...lasting, issuer, ...delegates])].filter((candidate) => core.keys.has(candidate))
}

export async function evidenceSigner(
  core: Core,
  issuers: readonly Issuer[],
  issuer: Issuer,
  life?: number,
): Promise<EvidenceSigner> {
  let failure: unknown
  for (const candidate of possibleSigners(core, issuers, issuer, life)) {
    try {
      const signer = await core.keys.signer(candidate)
      return {
        issuer: issuer.certificate,
        signer,
        certificate: candidate === issuer ? undefined : candidate.certificate,
      }
    } catch (error) {
      failure ??= error
    }
  }
  const remedy = 'Bring back its key, give its --signer, create a status signer, or merge a list that it exported.'
  throw failure ?? new XttpsError('NOT_FOUND', `No key here can sign for ${nameOf(issuer)}. ${remedy}`)
}

export async function unlock(core: Core): Promise<void> {
  const issuers = await loadIssuers(core.database)
  const active = activeIssuer(issuers, core.now())
  const exported = await core.database.query('SELECT number FROM xssl_lists WHERE issuer = $1', [active.hash])
  for (const issuer of ownIssuers(issuers)) {
    const signsHere = possibleSigners(core, issuers, issuer).length > 0
    const needed = issuer === active ? signsHere || exported.length === 0 : signsHere && isUsable(issuer, core.now())
    if (needed) await evidenceSigner(core, issuers, issuer)
  }
  try {
    await core.keys.signer(active)
  } catch (error) {
    if (
      !(error instanceof XttpsError) ||
      !['PASSWORD_REQUIRED', 'PASSWORD_INCORRECT', 'NOT_FOUND'].includes(error.code)
    )
      throw error
    core.warn(`The key of ${nameOf(active)} is locked or absent: revocation works, and enrolment and renewal do not.`)
  }
}
