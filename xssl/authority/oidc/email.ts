// Whether a token's address can be believed. Many providers let users type any address, or keep one that they have lost.
import { quote } from '../../json/text.ts'
import { lowerDomainOf } from '../state/domain-case.ts'
import type { Provider } from '../types.ts'
import { notAdmitted, reliesOn } from './claims.ts'
import { isGoogle, isPublic } from './public-providers.ts'
import type { Verified } from './token.ts'

/** The addresses that Google itself hands out. Their accounts belong to no organisation, and so have no `hd`. */
const GOOGLES_OWN = /@(gmail|googlemail|[a-z\d.-]+\.gserviceaccount)\.com$/

/** A private provider that does not say is believed. */
function checkVerified(rule: Provider, { email_verified: verified }: Verified): void {
  if (verified === true || verified === 'true' || (verified === undefined && !isPublic(rule))) return
  throw notAdmitted('The provider has not verified the email address in the token.')
}

/** Entra sends no `email_verified`. It says in `xms_edov` whether the domain's owner vouches for the address. */
function checkDomainOwner({ xms_edov: verified }: Verified): void {
  if (verified === undefined || verified === true || verified === 'true' || verified === 1 || verified === '1') return
  const remedy = 'Verify its domain in the tenant, or have the rule use "oid" in place of "email".'
  throw notAdmitted(`The provider has not verified the email address in the token ("xms_edov"). ${remedy}`)
}

/** Whoever once read mail at a company's address can keep a personal Google account under it, verified for good. */
function checkHostedDomain({ match }: Provider, { email, hd, sub }: Verified): void {
  const isManaged = typeof hd === 'string' && hd !== ''
  const isGooglesOwn = typeof email === 'string' && GOOGLES_OWN.test(lowerDomainOf(email))
  const isNamedByRule = match.sub?.some((pattern) => pattern === sub && !pattern.includes('*'))
  if (isManaged || isGooglesOwn || isNamedByRule) return
  const cause = `${quote(String(email))} is a personal Google account: its token has no "hd".`
  // The first rule that matches decides, so a later one is reached only by its name.
  const ownRule = `add a rule with --match ${quote(`sub=${sub}`)} and name it with --provider when enrolling`
  const remedy = `Use an account that the organisation manages, or ${ownRule}.`
  throw notAdmitted(`${cause} ${remedy}`)
}

export function checkEmail(rule: Provider, claims: Verified): void {
  if (!reliesOn(rule, 'email')) return
  checkVerified(rule, claims)
  checkDomainOwner(claims)
  if (isGoogle(rule)) checkHostedDomain(rule, claims)
}
