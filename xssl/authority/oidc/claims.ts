// What a rule makes of a token's claims. Users choose many of those, so a claim is only ever text in its own place.
import { XttpsError } from '../../../crypto-core/error.ts'
import { fits } from '../../certificate/constraints.ts'
import { printable, quote } from '../../json/text.ts'
import { lowerDomain, lowerDomainOf } from '../state/domain-case.ts'
import type { Profile, Provider } from '../types.ts'

export type Claims = Readonly<Record<string, unknown>>

type Place = 'subject' | 'DNS name' | 'address' | 'role' | 'metadata'

const PLACEHOLDER = /\{([^{}]+)\}/
/** Shown as nothing, though not all are control or format characters. */
const UNSEEN = /\p{Default_Ignorable_Code_Point}/u

/** What a claim may be in each place, beside being plain text. */
const FORMS: Record<Exclude<Place, 'metadata'>, [RegExp, string]> = {
  subject: [/^[^*]+$/, 'text without *'],
  role: [/^[^*,\s]+$/, 'text without *, commas or spaces'],
  'DNS name': [/^[a-z\d_-]+$/, 'one label in lower case'],
  address: [/^[\da-f.:]+$/i, 'an IP address'],
}

/** The claims that hold a domain. One that users choose freely, as `preferred_username`, may depend on its case. */
const WITH_DOMAIN = new Map([
  ['email', lowerDomainOf],
  ['upn', lowerDomainOf],
  ['hd', lowerDomain],
])

export function notAdmitted(cause: string): XttpsError {
  return new XttpsError('POLICY_NOT_MET', cause)
}

/** Dots lead into objects, and may be part of a name too, as in `kubernetes.io.namespace`. This gives every reading. */
function readings(value: unknown, path: string): unknown[] {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) return []
  return Object.entries(value).flatMap(([name, member]) => {
    if (path === name) return [member]
    return path.startsWith(`${name}.`) ? readings(member, path.slice(name.length + 1)) : []
  })
}

/** Whether the token says that it has a claim which must be fetched from elsewhere. */
function isLeftOut(claims: Claims, path: string): boolean {
  return Object.hasOwn(Object(claims._claim_names), path) || (path === 'groups' && claims.hasgroups !== undefined)
}

function claimAt(claims: Claims, path: string): unknown {
  const found = readings(claims, path)
  if (found.length === 1) return found[0]
  if (isLeftOut(claims, path)) {
    const remedy = 'Have it send only the groups that are assigned to this application.'
    throw notAdmitted(
      `The provider left the claim ${quote(path)} out of the token, as Entra does a long list. ${remedy}`,
    )
  }
  throw notAdmitted(`The token has ${found.length === 0 ? 'no' : 'more than one'} claim ${quote(path)}.`)
}

/** A number too large to have been read exactly could be taken for another. */
function textOf(value: unknown): string | undefined {
  const isText = typeof value === 'string' || typeof value === 'boolean' || Number.isSafeInteger(value)
  return isText ? String(value) : undefined
}

/** The items of a list, or a single value as a list of one. */
function textsAt(claims: Claims, path: string): string[] {
  return [claimAt(claims, path)].flat().flatMap((item) => textOf(item) ?? [])
}

function fitsClaim(path: string, text: string, pattern: string): boolean {
  const lower = WITH_DOMAIN.get(path)
  return fits(text, pattern) || (lower !== undefined && fits(lower(text), lower(pattern)))
}

/** Throws unless each claim fits one of its patterns. Of a list, such as `groups`, one item must. */
export function checkMatch(match: Provider['match'], claims: Claims): void {
  for (const [path, patterns] of Object.entries(match)) {
    const texts = textsAt(claims, path)
    if (texts.some((text) => patterns.some((pattern) => fitsClaim(path, text, pattern)))) continue
    throw notAdmitted(`The claim ${quote(path)} is ${quote(texts.join(', '))}, which the rule does not admit.`)
  }
}

/**
 * Puts each domain that the rule admits only in another case into lower case. Constraints and policies compare subjects
 * exactly, so a rule for `*@acme.test` must not give out `boss@ACME.test`.
 */
function withMatchedDomains(rule: Provider, claims: Claims): Claims {
  const respelled = [...WITH_DOMAIN].flatMap(([path, lower]) => {
    const text = claims[path]
    const differs = typeof text === 'string' && rule.match[path]?.every((pattern) => !fits(text, pattern))
    return differs ? [[path, lower(text)]] : []
  })
  return { ...claims, ...Object.fromEntries(respelled) }
}

/** Only what the rule lists can become a role, so whoever can name a group cannot name a role. */
function mappedRoles({ roleMap = {} }: Provider, claims: Claims): string[] {
  return Object.entries(roleMap).flatMap(([path, rolesByValue]) => {
    // Providers send no claim for an empty list.
    if (readings(claims, path).length === 0 && !isLeftOut(claims, path)) return []
    const lower = WITH_DOMAIN.get(path) ?? String
    const held = new Set(textsAt(claims, path).map(lower))
    return Object.entries(rolesByValue).flatMap(([value, roles]) => (held.has(lower(value)) ? roles : []))
  })
}

/** The characters that end the place of the claim at `parts[at]`. */
function boundsOf(parts: readonly string[], at: number, place: Place): string[] {
  // Otherwise "a-b" and "c" would get what belongs to "a" and "b-c".
  const separator = at + 2 < parts.length ? parts[at + 1]?.[0] : undefined
  const bounds = separator === undefined ? [] : [place === 'DNS name' ? separator.toLowerCase() : separator]
  // "::" gives way to further groups, which would move the address to another network.
  return place === 'address' && parts.some((part) => part.includes('::')) ? [...bounds, ':'] : bounds
}

function textFor(claims: Claims, path: string, place: Place, bounds: readonly string[]): string {
  const text = textOf(claimAt(claims, path))
  if (text === undefined) throw notAdmitted(`The claim ${quote(path)} is not one text, so it cannot fill the ${place}.`)
  if (place === 'metadata') return text
  const [form, inWords] = FORMS[place]
  const refuse = (need: string): never => {
    throw notAdmitted(`The claim ${quote(path)} is ${quote(text)}. In the ${place} it must be ${need}.`)
  }
  if (!form.test(text)) refuse(inWords)
  if (printable(text.trim()) !== text || UNSEEN.test(text)) refuse('free of invisible characters and outer spaces')
  for (const bound of bounds) if (text.includes(bound)) refuse(`without ${quote(bound)}, which ends its place`)
  return text
}

function fill(template: string, claims: Claims, place: Place): string {
  // Literal text is at the even places, and the paths of claims at the odd ones.
  const parts = template.normalize('NFC').split(PLACEHOLDER)
  const filled = parts
    .map((part, at) => (at % 2 === 0 ? part : textFor(claims, part, place, boundsOf(parts, at, place))))
    .join('')
  // Certificates hold NFC, in which two accounts could become one.
  if (place === 'metadata' || filled === filled.normalize('NFC')) return filled
  throw notAdmitted(`The ${place} ${quote(filled)} is not in Unicode's composed form (NFC).`)
}

/** The rule's profile, with each of its templates changed. */
export function mapTemplates(rule: Profile, change: (template: string, place: Place) => string): Profile {
  const deep = (value: unknown): unknown => {
    if (typeof value === 'string') return change(value, 'metadata')
    if (typeof value !== 'object' || value === null) return value
    if (Array.isArray(value)) return value.map(deep)
    return Object.fromEntries(Object.entries(value).map(([name, member]) => [name, deep(member)]))
  }
  return {
    subject: change(rule.subject, 'subject'),
    dns: rule.dns?.map((template) => change(template, 'DNS name')),
    ip: rule.ip?.map((template) => change(template, 'address')),
    roles: rule.roles?.map((template) => change(template, 'role')),
    metadata: deep(rule.metadata) as Profile['metadata'],
    usage: rule.usage,
    validFor: rule.validFor,
  }
}

export function profileFor(rule: Provider, claims: Claims): Profile {
  const matched = withMatchedDomains(rule, claims)
  const profile = mapTemplates(rule, (template, place) => fill(template, matched, place))
  const mapped = mappedRoles(rule, claims)
  return mapped.length > 0 ? { ...profile, roles: [...new Set([...(profile.roles ?? []), ...mapped])] } : profile
}

/** Whether a claim decides who gets a certificate, or what it says. */
export function reliesOn(rule: Provider, claim: string): boolean {
  const isCompared = Object.hasOwn({ ...rule.match, ...rule.roleMap }, claim)
  return isCompared || JSON.stringify(mapTemplates(rule, String)).includes(`{${claim}}`)
}

/** Refuses a template that cannot be filled, and gives what it might become. */
export function sampleOf(template: string, place: Place): string {
  const parts = template.split(PLACEHOLDER)
  if (parts.some((part) => /[{}]/.test(part)) || (place !== 'metadata' && template.includes('}{'))) {
    const rule = 'Write a claim as {name}, with a separator between two of them.'
    throw new XttpsError('INVALID_ARGUMENT', `The ${place} ${quote(template)} is no template. ${rule}`)
  }
  if (place === 'address' && parts.length > 1) return '192.0.2.1'
  return parts.map((part, at) => (at % 2 === 0 ? part : 'x')).join('')
}
