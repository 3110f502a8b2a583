// Anybody can get a token from these providers, for any audience. A rule for one must name an account or an owner.
import { XttpsError } from '../../../crypto-core/error.ts'
import type { Provider } from '../types.ts'

/** Claims that strangers cannot choose, each with the form of a pattern that stays within one owner. */
type Anchors = Readonly<Record<string, RegExp>>

const EXACT = /^[^*]+$/
const UNDER_OWNER = /^[^*/]+\//
/** One address, or a whole domain where not everybody can have one. */
const EMAIL =
  /^[^*]+$|@(?!(gmail|googlemail|outlook|hotmail|live|yahoo|icloud|(developer|appspot|cloudbuild|cloudservices|gcp-sa-[^.]+\.iam)\.gserviceaccount)\.com$)[^*@]+$/i

const exact = (...claims: string[]): Anchors => Object.fromEntries(claims.map((claim) => [claim, EXACT]))

const GOOGLE = 'accounts.google.com'

/** By how the issuer begins, after `https://`. */
const PUBLIC: Readonly<Record<string, Anchors>> = {
  'token.actions.githubusercontent.com': {
    repository: UNDER_OWNER,
    ...exact('repository_id', 'repository_owner', 'repository_owner_id', 'enterprise', 'enterprise_id'),
    workflow_ref: UNDER_OWNER,
    sub: /^repo:[^*/]+\//,
  },
  [GOOGLE]: {
    email: EMAIL,
    ...exact('hd', 'sub', 'google.compute_engine.project_id', 'google.compute_engine.project_number'),
  },
  'gitlab.com': {
    project_path: UNDER_OWNER,
    namespace_path: /^[^*/]+(\/|$)/,
    ...exact('namespace_id', 'project_id', 'groups_direct'),
    email: EMAIL,
    sub: /^project_path:[^*/]+\/|^\d+$/,
  },
  'agent.buildkite.com': exact('organization_slug', 'organization_id', 'sub'),
  'app.terraform.io': exact('terraform_organization_name', 'terraform_organization_id', 'sub'),
  'appleid.apple.com': exact('sub', 'email'),
  // Microsoft's tenant for personal accounts.
  'login.microsoftonline.com/9188040d-6c67-4c5b-b112-36a304b66dad': exact('sub', 'oid'),
}

function anchorsOf(oidcIssuer: string): Anchors | undefined {
  const { hostname, pathname } = new URL(oidcIssuer)
  const place = `${hostname.replace(/\.$/, '')}${pathname}/`.toLowerCase()
  return Object.entries(PUBLIC).find(([start]) => place.startsWith(`${start}/`))?.[1]
}

export function isPublic({ oidcIssuer }: Provider): boolean {
  return anchorsOf(oidcIssuer) !== undefined
}

export function isGoogle({ oidcIssuer }: Provider): boolean {
  return anchorsOf(oidcIssuer) === PUBLIC[GOOGLE]
}

/** No list of public providers is whole, so at any other a rule that admits everybody must say so. */
export function assertNarrow({ oidcIssuer, match }: Provider): void {
  const anchors = anchorsOf(oidcIssuer)
  if (!anchors) {
    if (Object.keys(match).length > 0) return
    const remedy = "Add --match CLAIM=PATTERN, or --match 'sub=*' if all its users are yours."
    throw new XttpsError('INVALID_ARGUMENT', `The rule would admit every user of ${oidcIssuer}. ${remedy}`)
  }
  if (Object.entries(anchors).some(([claim, form]) => match[claim]?.every((pattern) => form.test(pattern)))) return
  const remedy = `Match one of these, with no * in the owner's name: ${Object.keys(anchors).join(', ')}.`
  throw new XttpsError('INVALID_ARGUMENT', `The rule would admit any user of ${oidcIssuer}, which is public. ${remedy}`)
}
