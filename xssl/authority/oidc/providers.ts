import { XttpsError } from '../../../crypto-core/error.ts'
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
import type { Core } from '../state/core.ts'
import { chooseIssuer, loadIssuers } from '../state/issuers.ts'
import type { Reader } from '../store/database.ts'
import type { Provider, ProviderOptions } from '../types.ts'
import { mapTemplates, sampleOf } from './claims.ts'
import { assertNarrow } from './public-providers.ts'

export const MAX_PROVIDERS = 100
const MAX_RULE_BYTES = 128 * 1024
const LIFE = 60 * MINUTE
const MAX_LIFE = 7 * DAY

function invalid(message: string): never {
  throw new XttpsError('INVALID_ARGUMENT', message)
}

function readRule(options: Partial<ProviderOptions>): Provider {
  const { audience = options.clientId, match = {}, validFor = LIFE } = options
  if (audience === undefined) invalid('Give the audience that tokens must be for, or the client ID for signing in.')
  const patterns = Object.fromEntries(Object.entries(match).map(([claim, each]) => [claim, [each].flat()]))
  const draft = { ...options, version: 1, audience, match: patterns, validFor }
  checkDuration('validFor', validFor, MAX_LIFE)
  if (/[?#]/.test(providerUrl(options.oidcIssuer).href)) invalid("A provider's issuer has no query or fragment.")
  const rule = assertShape<Provider>(validate, copyJson(draft), 'INVALID_ARGUMENT', 'The provider cannot be added')
  checkSize(JSON.stringify(rule), MAX_RULE_BYTES)
  if (rule.clientId === undefined && (rule.clientSecret ?? rule.scope)) invalid('A secret or scope needs a client ID.')
  if (audience !== (rule.clientId ?? audience)) invalid('Signing in gives tokens for the client ID. Drop the audience.')
  if (rule.usage?.length === 0) invalid('usage must hold client, server or both.')
  if (rule.jwks?.keys.some((key) => !('kty' in key) || 'd' in key || 'k' in key || 'priv' in key)) {
    invalid("The key set holds a secret, or something that is no key. Give the provider's public keys only.")
  }
  assertNarrow(rule)
  const sample = mapTemplates(rule, sampleOf)
  normalizeSubject(sample.subject)
  extensionsOf(sample)
  return rule
}

export async function addProvider(
  core: Core,
  { replace, ...options }: Partial<ProviderOptions> & { replace?: boolean | undefined } = {},
): Promise<Provider> {
  const issuers = await loadIssuers(core.database)
  const issuer = options.issuer === undefined ? undefined : chooseIssuer(issuers, options.issuer, core.now()).hash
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
  })
  return rule
}

export function noSuchProvider(name: string): XttpsError {
  return new XttpsError('NOT_FOUND', `There is no provider ${quote(name)}. See: xssl provider list`)
}

export async function removeProvider(core: Core, name: string): Promise<void> {
  const text = 'DELETE FROM xssl_providers WHERE name = $1 RETURNING name'
  if ((await core.database.write((sql) => sql.query(text, [String(name)]))).length === 0) throw noSuchProvider(name)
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
