import { XttpsError } from '../../../crypto-core/error.ts'
import { findExcess } from '../../certificate/constraints.ts'
import { normalizeSubject } from '../../certificate/names.ts'
import { extensionsOf } from '../../certificate/sign.ts'
import { providerUrl } from '../../enrolment/oidc/provider-url.ts'
import { copyJson } from '../../json/canonical.ts'
import { checkSize } from '../../json/parse.ts'
import { assertShape } from '../../json/shape.ts'
import { quote } from '../../json/text.ts'
import { DAY, MINUTE } from '../../runtime/durations.ts'
import { validate } from '../../schemas/generated/oidc-provider.ts'
import { checkDuration } from '../durations.ts'
import { numberChange } from '../state/changes.ts'
import type { Core } from '../state/core.ts'
import { chooseIssuer, type Issuer, lineage, loadIssuers, nameOf } from '../state/issuers.ts'
import { issuerOfNewRule } from '../state/rule-issuers.ts'
import { heirsFor } from '../state/succession.ts'
import type { Reader } from '../store/database.ts'
import type { Provider, ProviderOptions } from '../types.ts'
import { mapTemplates, sampleOf } from './claims.ts'
import { assertNarrow } from './public-providers.ts'

export const MAX_PROVIDERS = 100
const MAX_RULE_BYTES = 128 * 1024
/** As many as a certificate holds. */
const MAX_ROLES = 256
const LIFE = 60 * MINUTE
const MAX_LIFE = 7 * DAY

function invalid(message: string): never {
  throw new XttpsError('INVALID_ARGUMENT', message)
}

function mapValues<From, To>(record: Readonly<Record<string, From>>, change: (value: From) => To): Record<string, To> {
  if (typeof record !== 'object' || record === null || Array.isArray(record)) {
    invalid("Give match as { claim: 'pattern' }, and roleMap as { claim: { value: 'role' } }.")
  }
  return Object.fromEntries(Object.entries(record).map(([name, value]) => [name, change(value)]))
}

function asLists(record: ProviderOptions['match']): Record<string, string[]> {
  return mapValues(record, (each) => [each].flat())
}

function checkKeySource({ jwks, jwksUrl }: Provider): void {
  // A URL parser takes `https://user:1234/rest@host` for the host "user", and the password would be stored and shown.
  if (jwksUrl !== undefined && /:\d+[/?#].*@/s.test(jwksUrl)) {
    invalid('The URL of the key set takes no credentials. Write any other "@" after a port as %40.')
  }
  if (jwksUrl !== undefined) providerUrl(jwksUrl)
  if (!jwks) return
  if (jwksUrl !== undefined) invalid('Give the key set or its URL, and not both.')
  if (jwks.keys.length === 0) invalid("The key set is empty. Give the provider's public keys.")
  if (jwks.keys.some((key) => !('kty' in key) || 'd' in key || 'k' in key || 'priv' in key)) {
    invalid("The key set holds a secret, or something that is no key. Give the provider's public keys only.")
  }
}

function checkRoleMap({ roleMap = {}, roles = [] }: Provider): void {
  const entries = Object.values(roleMap).flatMap((rolesByValue) => Object.entries(rolesByValue))
  const pattern = entries.find(([value]) => value.includes('*'))?.[0]
  if (pattern) invalid(`A role map takes no pattern such as ${quote(pattern)}. List each value.`)
  const mapped = entries.flatMap(([, each]) => each.map(normalizeSubject))
  const template = mapped.find((role) => /[{}]/.test(role))
  if (template) invalid(`A role map takes no template such as ${quote(template)}. Name each role.`)
  if (new Set([...roles, ...mapped]).size > MAX_ROLES) invalid(`A rule gives at most ${MAX_ROLES} different roles.`)
}

function readRule(options: Partial<ProviderOptions>): Provider {
  const { audience = options.clientId, match = {}, validFor = LIFE } = options
  if (audience === undefined) invalid('Give the audience that tokens must be for, or the client ID for signing in.')
  const roleMap = options.roleMap && mapValues(options.roleMap, asLists)
  const draft = { ...options, version: 1, audience, match: asLists(match), roleMap, validFor }
  checkDuration('validFor', validFor, MAX_LIFE)
  if (/[?#]/.test(providerUrl(options.oidcIssuer).href)) invalid("A provider's issuer has no query or fragment.")
  const rule = assertShape<Provider>(validate, copyJson(draft), 'INVALID_ARGUMENT', 'The provider cannot be added')
  checkSize(JSON.stringify(rule), MAX_RULE_BYTES)
  if (rule.clientId === undefined && (rule.clientSecret ?? rule.scope)) invalid('A secret or scope needs a client ID.')
  if (audience !== (rule.clientId ?? audience)) invalid('Signing in gives tokens for the client ID. Drop the audience.')
  if (rule.usage?.length === 0) invalid('usage must hold client, server or both.')
  checkKeySource(rule)
  checkRoleMap(rule)
  assertNarrow(rule)
  const sample = mapTemplates(rule, sampleOf)
  normalizeSubject(sample.subject)
  extensionsOf(sample)
  // A release that ignores `jwksUrl` would ask the issuer, and many clusters share one name. Empty keys make it refuse.
  return rule.jwksUrl === undefined ? rule : { ...rule, jwks: { keys: [] } }
}

/** A token that earns a role which the issuer may not give is refused whole, and only its holder would hear of that. */
function forbiddenRoleWarnings(rule: Provider, issuers: readonly Issuer[], now: number): string[] {
  const named = chooseIssuer(issuers, rule.issuer, now)
  const issuer = heirsFor(issuers, named, now)[0] ?? named
  const limits = lineage(issuer).flatMap(({ certificate }) => certificate.extensions.constraints ?? [])
  const mapped = Object.values(rule.roleMap ?? {}).flatMap((rolesByValue) => Object.values(rolesByValue).flat())
  const remedy = 'Drop the role, or name another --issuer.'
  return [...new Set([...(rule.roles ?? []), ...mapped])]
    .filter((role) => !role.includes('{'))
    .filter((role) => limits.some((constraints) => findExcess(constraints, { roles: [normalizeSubject(role)] })))
    .map(
      (role) =>
        `A token that earns the role ${quote(role)} gets nothing, since ${nameOf(issuer)} may not give it. ${remedy}`,
    )
}

export async function addProvider(
  core: Core,
  { replace, ...options }: Partial<ProviderOptions> & { replace?: boolean | undefined } = {},
): Promise<Provider> {
  const issuers = await loadIssuers(core.database)
  const issuer = issuerOfNewRule(issuers, options.issuer, core.now())
  const rule = readRule({ ...options, issuer })
  await core.database.write(async (sql) => {
    const names = (await loadProviders(sql)).map(({ name }) => name)
    if (names.includes(rule.name) && !replace) {
      throw new XttpsError('ALREADY_EXISTS', `There is a provider ${quote(rule.name)}. Pass --force to replace it.`)
    }
    if (!names.includes(rule.name) && names.length >= MAX_PROVIDERS) {
      throw new XttpsError('LIMIT_EXCEEDED', `An authority has at most ${MAX_PROVIDERS} providers. Remove one.`)
    }
    await sql.query(
      `INSERT INTO xssl_providers (name, position, rule)
        VALUES ($1, (SELECT coalesce(max(position), 0) + 1 FROM xssl_providers), $2)
        ON CONFLICT (name) DO UPDATE SET rule = excluded.rule`,
      [rule.name, JSON.stringify(rule)],
    )
    await numberChange(sql, 'provider', rule.name, core.now())
    const { oidcIssuer, audience, subject, roles } = rule
    const patterns = { match: JSON.stringify(rule.match), roleMap: JSON.stringify(rule.roleMap) }
    sql.record({
      action: 'add-provider',
      target: rule.name,
      details: { oidcIssuer, audience, subject, roles, ...patterns },
    })
  })
  for (const warning of forbiddenRoleWarnings(rule, issuers, core.now())) core.warn(warning)
  return rule
}

export function noSuchProvider(name: string): XttpsError {
  return new XttpsError('NOT_FOUND', `There is no provider ${quote(name)}. See: xssl provider list`)
}

export async function removeProvider(core: Core, name: string): Promise<void> {
  const text = 'DELETE FROM xssl_providers WHERE name = $1 RETURNING name'
  await core.database.write(async (sql) => {
    if ((await sql.query(text, [String(name)])).length === 0) throw noSuchProvider(name)
    await numberChange(sql, 'provider', String(name), core.now())
    sql.record({ action: 'remove-provider', target: String(name) })
  })
}

export async function loadProviders(sql: Reader): Promise<Provider[]> {
  const rows = await sql.query<{ rule: string }>('SELECT rule FROM xssl_providers ORDER BY position')
  const rules = rows.map(({ rule }) => JSON.parse(rule) as Provider)
  if (rules.every(({ version }) => version === 1)) return rules
  throw new XttpsError('UNSUPPORTED', 'A provider was added by a later release. Upgrade xttps.')
}

/** Under the writers' lock: once a rule is removed or changed, nothing more is enrolled by it. */
export async function assertUnchanged(sql: Reader, rule: Provider): Promise<void> {
  const [row] = await sql.query<{ rule: string }>('SELECT rule FROM xssl_providers WHERE name = $1', [rule.name])
  if (row?.rule === JSON.stringify(rule)) return
  throw new XttpsError('POLICY_NOT_MET', `The provider ${quote(rule.name)} has just been changed or removed.`)
}
