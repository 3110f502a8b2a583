import { XttpsError } from '../../../crypto-core/error.ts'
import type { Profile, Provider, ProviderOptions } from '../../authority/types.ts'
import { readOidcToken } from '../../enrolment/oidc/messages.ts'
import { parseFile, parseSecretFile } from '../../files/read.ts'
import { parseJson } from '../../json/parse.ts'
import { quote } from '../../json/text.ts'
import { type AuthorityOptions, withAuthority } from '../../terminal/authority.ts'
import { printFields } from '../../terminal/layout.ts'
import { note, print, styled } from '../../terminal/output.ts'
import { usageError } from '../../terminal/run.ts'
import { formatDuration } from '../../terminal/values.ts'
import { type ProfileFlags, profileOf } from '../profile.ts'
import { claimFields, counted, type Field, report } from '../report.ts'

type Named = 'oidcIssuer' | 'audience' | 'jwksUrl' | 'subject' | 'clientId' | 'clientSecret' | 'scope' | 'issuer'

interface AddOptions extends AuthorityOptions, ProfileFlags, Pick<ProviderOptions, Named> {
  match?: string[]
  roleMap?: string[]
  jwks?: string
  force?: boolean
}

function matchOf(pairs: readonly string[] = []): Provider['match'] {
  const match = new Map<string, string[]>()
  for (const pair of pairs) {
    const [, claim, pattern] = /^([^=]+)=(.+)$/s.exec(pair) ?? []
    if (!claim || !pattern) throw usageError(`${quote(pair)} has no claim and pattern. Give --match CLAIM=PATTERN.`)
    match.set(claim, [...(match.get(claim) ?? []), pattern])
  }
  return Object.fromEntries(match)
}

/** A value may hold "=", as a directory's `CN=Admins,DC=acme` does, so the roles follow the last one, as `--role` lists them. */
function roleMapOf(triples: readonly string[]): Provider['roleMap'] {
  const claims = new Map<string, Map<string, string[]>>()
  for (const triple of triples) {
    const [, claim, value, role] = /^([^=]+)=(.+)=([^=]+)$/s.exec(triple)?.map((part) => part.trim()) ?? []
    const roles = role?.split(',').map((each) => each.trim())
    if (!claim || !value || !roles || roles.includes('')) {
      throw usageError(`${quote(triple)} has no claim, value and role. Give --role-map CLAIM=VALUE=ROLE.`)
    }
    const values = claims.get(claim) ?? new Map<string, string[]>()
    claims.set(claim, values.set(value, [...(values.get(value) ?? []), ...roles]))
  }
  return Object.fromEntries([...claims].map(([claim, values]) => [claim, Object.fromEntries(values)]))
}

function roleMapFields({ roleMap = {} }: Provider): Field[] {
  return Object.entries(roleMap).flatMap(([claim, values]) =>
    Object.entries(values).map(
      ([value, roles]): Field => ['Role map', `${claim} = ${value} gives ${roles.join(', ')}`],
    ),
  )
}

function profileFields({ subject, validFor, ...claims }: Profile): Field[] {
  const life = validFor === undefined ? undefined : formatDuration(validFor)
  return [['Subject', subject], ...claimFields(claims as Parameters<typeof claimFields>[0]), ['Valid for', life]]
}

function printRule(rule: Provider): void {
  printFields([
    ['Provider', styled('bold', rule.name)],
    ['OIDC issuer', rule.oidcIssuer],
    [rule.clientId ? 'Client ID' : 'Audience', rule.audience],
    ['Keys', rule.jwksUrl ?? (rule.jwks ? `${counted(rule.jwks.keys.length, 'key')} from a file` : 'by discovery')],
    ...Object.entries(rule.match).map(([claim, patterns]): Field => ['Match', `${claim} = ${patterns.join(' or ')}`]),
    ...profileFields(rule),
    ...roleMapFields(rule),
    ['Issuer', rule.issuer],
  ])
}

export async function add(name: string, options: AddOptions): Promise<void> {
  const { oidcIssuer, audience, jwksUrl, subject, clientId, clientSecret, scope, issuer, force } = options
  const jwks = options.jwks === undefined ? undefined : ((await parseFile(options.jwks, parseJson)) as Provider['jwks'])
  const given = { name, oidcIssuer, audience, jwks, jwksUrl, clientId, clientSecret, scope, issuer, replace: force }
  const roleMap = options.roleMap && roleMapOf(options.roleMap)
  const wanted = { ...given, match: matchOf(options.match), roleMap, subject, ...profileOf(options) }
  const rule = await withAuthority(options, (authority) => authority.addProvider(wanted))
  report(options, rule, () => printRule(rule))
}

export async function list(options: AuthorityOptions): Promise<void> {
  const rules = await withAuthority(options, (authority) => authority.providers())
  report(options, rules, () => {
    if (rules.length === 0) print('There are no providers.')
    for (const [index, rule] of rules.entries()) {
      if (index > 0) print()
      printRule(rule)
    }
  })
}

export async function remove(name: string, options: AuthorityOptions): Promise<void> {
  await withAuthority(options, (authority) => authority.removeProvider(name))
  report(options, { removed: name }, () => print(styled('green', 'Removed'), ` the provider ${name}`))
  note(`What it enrolled stays valid until it expires, or until \`xssl revoke --provider ${name}\`.`)
}

export async function test(
  provider: string | undefined,
  options: AuthorityOptions & { oidcTokenFile: string },
): Promise<void> {
  const token = parseSecretFile(options.oidcTokenFile, 'token', readOidcToken)
  const verdicts = await withAuthority(options, (authority) => authority.testProvider(token, { provider }))
  report(options, verdicts, () => {
    for (const { provider, profile, refusal } of verdicts) {
      if (refusal) print(styled('red', 'Refused'), ` by ${provider}: ${refusal.message}`)
      else print(styled('green', 'Admitted'), ` by ${provider}`)
      if (profile) printFields(profileFields(profile))
    }
  })
  const refusal = verdicts.at(-1)?.refusal
  if (refusal) throw new XttpsError(refusal.code, `The token would get nothing. ${refusal.message}`)
}
