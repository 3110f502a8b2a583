// Which rule admits a token, and to what.
import { XttpsError } from '../../../crypto-core/error.ts'
import { readOidcToken } from '../../enrolment/oidc/messages.ts'
import { quote } from '../../json/text.ts'
import { type Demand, dryRun, withIssuer } from '../issuing/choice.ts'
import { leafProfile } from '../issuing/issue.ts'
import { assertNotBarred } from '../state/bars.ts'
import type { Core } from '../state/core.ts'
import type { Profile, Provider, ProviderVerdict } from '../types.ts'
import { checkMatch, profileFor } from './claims.ts'
import { checkEmail } from './email.ts'
import { loadProviders, noSuchProvider } from './providers.ts'
import { accountOf, spellingsOf, statedIssuer, type Verified, verifyToken } from './token.ts'

interface Match {
  rule: Provider
  claims: Verified
}

interface Search {
  /** The rules that were tried in vain. */
  refusals: { rule: Provider; error: XttpsError }[]
  match?: Match
}

export interface Admission extends Match {
  profile: Profile & { validFor: number }
  demand: Demand
}

/** The first rule that the token matches decides, even if that rule then refuses it. */
async function search(core: Core, token: string, name: string | undefined): Promise<Search> {
  const named = (await loadProviders(core.database)).filter((rule) => rule.name === (name ?? rule.name))
  if (name !== undefined && named.length === 0) throw noSuchProvider(name)
  const issuer = statedIssuer(token)
  const rules = named.filter((rule) => spellingsOf(rule).includes(issuer))
  if (rules.length === 0) {
    const who = name === undefined ? 'No provider is' : `The provider ${quote(name)} is not`
    const remedy = "A rule's --oidc-issuer must be exactly that, in its case and in any final slash."
    throw new XttpsError('TOKEN_INVALID', `${who} for the token's issuer, ${quote(issuer)}. ${remedy}`)
  }
  const refusals: Search['refusals'] = []
  for (const rule of rules) {
    try {
      const claims = await verifyToken(core, rule, token)
      checkMatch(rule.match, claims)
      return { refusals, match: { rule, claims } }
    } catch (error) {
      if (!(error instanceof XttpsError)) throw error
      refusals.push({ rule, error })
    }
  }
  return { refusals }
}

async function grant(core: Core, { rule, claims }: Match): Promise<Admission> {
  checkEmail(rule, claims)
  const profile = leafProfile(profileFor(rule, claims))
  await assertNotBarred(core.database, profile.subject, accountOf(rule, claims))
  const demand = { issuer: rule.issuer, until: core.now() + profile.validFor, unapproved: profile }
  return { rule, claims, profile, demand }
}

export async function admit(core: Core, token: string, name: string | undefined): Promise<Admission> {
  const { match, refusals } = await search(core, readOidcToken(token), name)
  if (match) return grant(core, match)
  // A rule that the token is valid for tells more than one for another audience.
  const nearest = refusals.find(({ error }) => error.code !== 'TOKEN_INVALID') ?? refusals[0]
  throw nearest?.error
}

async function rehearse(core: Core, match: Match): Promise<Profile> {
  const { profile, demand } = await grant(core, match)
  await withIssuer(core, demand, (issuer) => dryRun(issuer, profile, core.now()))
  return profile
}

function refused(rule: Provider, error: unknown): ProviderVerdict {
  if (!(error instanceof XttpsError)) throw error
  return { provider: rule.name, refusal: { code: error.code, message: error.message } }
}

export async function testProvider(
  core: Core,
  token: string | Uint8Array,
  name: string | undefined,
): Promise<ProviderVerdict[]> {
  const { match, refusals } = await search(core, readOidcToken(token), name)
  const verdicts = refusals.map(({ rule, error }) => refused(rule, error))
  if (!match) return verdicts
  const last = await rehearse(core, match).then(
    (profile) => ({ provider: match.rule.name, profile }),
    (error: unknown) => refused(match.rule, error),
  )
  return [...verdicts, last]
}
