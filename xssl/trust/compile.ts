import { XttpsError } from '../../crypto-core/error.ts'
import { adoptCertificate, isBoundTo, isSelfSigned } from '../certificate/certificate.ts'
import { isAttachment } from '../certificate/chain.ts'
import { normalizeConstraints } from '../certificate/constraints.ts'
import { kindOfValue } from '../certificate/file-kind.ts'
import { claimsToFollow } from '../certificate/former-roots.ts'
import { normalizeDigest, normalizeHost, normalizeSubject } from '../certificate/names.ts'
import type { Certificate, Constraints } from '../certificate/types.ts'
import { deepFreeze } from '../json/canonical.ts'
import { checkAt, mistakeAt } from '../json/shape.ts'
import { quote } from '../json/text.ts'
import type { Authority } from '../path/assess.ts'
import type { CustomRule, KnownPeers, LogRule, Pin, PinsRule, Policy, RootsRule, WebRule } from './policy.ts'
import { spellingsOf } from './spellings.ts'

export interface TrustOptions {
  /** Opens the store that `pins.first_use` names. `loadTrust` supplies one that keeps a file. */
  knownPeers?: ((file: string) => KnownPeers) | undefined
  /** Rules of your own, by the names that the policy's `custom` members use. */
  rules?: Readonly<Record<string, CustomRule>> | undefined
}

type ConstraintsByKey = Readonly<Record<string, Constraints>>
type OpenAuthority = { keys: string[]; constraints: Constraints[] }
type PinDocument = { identity_hash: string; subject?: string; hosts?: string[]; roles?: string[] }

/** A policy as policy.schema.json allows it. */
export interface PolicyDocument {
  version?: 1
  roots?: unknown[]
  threshold?: number
  constraints?: ConstraintsByKey
  web?: {
    introducers: unknown[]
    max_depth?: number
    paths?: number
    constraints?: ConstraintsByKey
    roots?: unknown[]
  }
  pins?: { allow?: (string | PinDocument)[]; deny?: string[]; first_use?: string }
  log?: { witnesses?: string[]; threshold?: number }
  custom?: { name: string; options?: unknown }
  all_of?: PolicyDocument[]
  any_of?: PolicyDocument[]
}

export const WHAT = 'The trust policy has a mistake'
const DEFAULT_WEB_DEPTH = 1

function refuse(pointer: string, mistake: string): never {
  throw mistakeAt('POLICY_INVALID', WHAT, pointer, mistake)
}

function at<T>(pointer: string, read: () => T): T {
  return checkAt('POLICY_INVALID', WHAT, pointer, read)
}

function readKey(text: string, pointer: string): string {
  return normalizeDigest(text) ?? refuse(pointer, 'must be the identity hash of a key: 64 hex digits.')
}

/** Reads a root or introducer. Editing one, to extend its life or lift its constraints, is a mistake. */
function readAnchor(value: unknown): Certificate {
  if (typeof value === 'string') {
    throw new XttpsError('POLICY_INVALID', 'Only a policy that loadTrust reads may name a file. Paste its content.')
  }
  const anchor = adoptCertificate(value)
  if (!isBoundTo(anchor, anchor) || isSelfSigned(anchor)) return anchor
  throw new XttpsError(
    'CERT_BAD_SIGNATURE',
    `The root ${quote(anchor.subject)} was altered after it was signed. Get a fresh copy.`,
  )
}

/** Drops the attachments of a pasted certificate file. Policy members among them are kept, so that they are refused. */
export function certificatesIn(file: unknown): unknown[] {
  return [file].flat().filter((item) => !isAttachment(item) || kindOfValue(item) === 'policy')
}

/** The certificates of each item. */
function readRoots(files: readonly unknown[], pointer: string): Certificate[][] {
  return files.map((file, index) => {
    const roots = at(`${pointer}/${index}`, () => certificatesIn(file).map(readAnchor))
    if (roots.length > 0 && roots.every((root) => root.extensions.usage.includes('issuer'))) return roots
    return refuse(`${pointer}/${index}`, "is not an authority's certificate. Use its root.cert.json.")
  })
}

function readConstraints(written: Constraints): Constraints {
  const { permit, exclude, ...rest } = normalizeConstraints(written)
  const spelled = ({ subjects, roles, ...hosts }: NonNullable<Constraints['permit']>): typeof hosts => ({
    ...hosts,
    ...(subjects && { subjects: spellingsOf(subjects) }),
    ...(roles && { roles: spellingsOf(roles) }),
  })
  return deepFreeze({
    ...rest,
    ...(permit && { permit: spelled(permit) }),
    ...(exclude && { exclude: spelled(exclude) }),
  })
}

/** An item is one authority, as a root.cert.json is during a rotation. So are items that share a key. */
function readAuthorities(
  items: readonly (readonly Certificate[])[],
  byKey: ConstraintsByKey,
  pointer: string,
): Map<string, Authority> {
  const authorities = new Map<string, OpenAuthority>()
  for (const item of items) {
    const met = new Set(item.map(({ identity_hash }) => authorities.get(identity_hash)?.keys ?? identity_hash))
    const keys = [...met].flat()
    const authority = { keys: [...new Set(keys)], constraints: [] }
    for (const key of authority.keys) authorities.set(key, authority)
  }
  imposeConstraints(authorities, items.flat(), byKey, pointer)
  return authorities
}

/** Gives each entry to the authority that has its key, and to any whose root follows that key, retired or listed apart. */
function imposeConstraints(
  authorities: Map<string, OpenAuthority>,
  anchors: readonly Certificate[],
  byKey: ConstraintsByKey,
  pointer: string,
): void {
  const named = new Set<string>()
  const inherited: { place: string; key: string; heirs: OpenAuthority[] }[] = []
  const listedApart: { follower: OpenAuthority; constraints: Constraints }[] = []
  for (const [written, entry] of Object.entries(byKey)) {
    const place = `${pointer}/${written}`
    const key = readKey(written, place)
    const owner = authorities.get(key)
    const holders = anchors
      .filter((root) => root.identity_hash === key || claimsToFollow(root, key))
      .map((root) => root.identity_hash)
    if (holders.length === 0) {
      const remedy = "If that root was retired, write its successor's hash."
      refuse(
        place,
        `is not the identity hash of a certificate listed beside it, so it would constrain nothing. ${remedy}`,
      )
    }
    if (named.has(key)) refuse(place, 'names a key for the second time.')
    named.add(key)
    const constraints = at(place, () => readConstraints(entry))
    const bound = [...new Set(holders.flatMap((holder) => authorities.get(holder) ?? []))]
    for (const authority of bound) {
      if (owner && authority !== owner) listedApart.push({ follower: authority, constraints })
      else authority.constraints.push(constraints)
    }
    if (!owner) inherited.push({ place, key, heirs: bound })
  }
  // Whom a root follows is its own word. One that is constrained anyway could claim a partner's key, to set that one free.
  // An heir that has no other entry accounts for the key, so that a further claim to it cannot spoil the policy.
  const isAnyFree = [...authorities.values()].some(({ constraints }) => constraints.length === 0)
  for (const { place, key, heirs } of inherited) {
    const heir = heirs.find(({ constraints }) => !isAnyFree || constraints.length === 1)
    if (!heir) {
      refuse(place, 'names a retired root, whose successor has another entry. Keep one entry for each authority.')
    }
    authorities.set(key, heir)
  }
  // These come last, so that naming a listed root can neither trip the check above nor evade it.
  for (const { follower, constraints } of listedApart) follower.constraints.push(constraints)
}

/** Roots with one name and one service, which is how a rotation leaves them, even if its file was pasted item by item. */
function namesakesIn(roots: readonly Certificate[]): Iterable<Certificate[]> {
  const groups = new Map<string, Certificate[]>()
  for (const root of roots.filter(({ extensions }) => extensions.revocation)) {
    const name = `${root.extensions.revocation?.url} ${root.subject}`
    groups.set(name, [...(groups.get(name) ?? []), root])
  }
  return groups.values()
}

function checkReachable(needed: number, voters: Iterable<unknown>, pointer: string, what = 'keys'): number {
  const { size } = new Set(voters)
  return needed <= size ? needed : refuse(pointer, `is ${needed}, but the distinct ${what} listed number ${size}.`)
}

function compileRoots(
  files: unknown[],
  { threshold = 1, constraints = {} }: PolicyDocument,
  pointer: string,
): RootsRule {
  const items = readRoots(files, `${pointer}/roots`)
  const roots = items.flat()
  const groups = [...items, ...namesakesIn(roots)]
  const authorities = readAuthorities(groups, constraints, `${pointer}/constraints`)
  const voters = 'authorities (one to an item of roots)'
  return deepFreeze({
    roots,
    threshold: checkReachable(threshold, authorities.values(), `${pointer}/threshold`, voters),
    authorities,
  })
}

function compileWeb(web: NonNullable<PolicyDocument['web']>, pointer: string): WebRule {
  // Of a pasted file only the leaf introduces: its issuers were not asked for.
  const introducers = web.introducers.map((file, index) =>
    at(`${pointer}/introducers/${index}`, () => readAnchor(certificatesIn(file)[0])),
  )
  const items = introducers.map((introducer) => [introducer])
  const authorities = readAuthorities(items, web.constraints ?? {}, `${pointer}/constraints`)
  return deepFreeze({
    introducers,
    maxDepth: web.max_depth ?? DEFAULT_WEB_DEPTH,
    paths: checkReachable(web.paths ?? 1, authorities.values(), `${pointer}/paths`),
    authorities,
    roots: web.roots && readRoots(web.roots, `${pointer}/roots`).flat(),
  })
}

function compilePins(
  pins: NonNullable<PolicyDocument['pins']>,
  options: TrustOptions,
  pointer: string,
): PinsRule | undefined {
  if (!pins.allow && pins.first_use === undefined) return undefined
  const allow = new Map<string, Pin>()
  for (const [index, entry] of (pins.allow ?? []).entries()) {
    const place = `${pointer}/allow/${index}`
    const pin: PinDocument = typeof entry === 'string' ? { identity_hash: entry } : entry
    const key = readKey(pin.identity_hash, place)
    const read = at(place, () => ({
      subject: pin.subject === undefined ? undefined : normalizeSubject(pin.subject),
      hosts: pin.hosts?.map(normalizeHost),
      roles: spellingsOf(pin.roles?.map(normalizeSubject) ?? []),
    }))
    if (JSON.stringify(allow.get(key) ?? read) !== JSON.stringify(read))
      refuse(place, 'pins a key again, on other terms.')
    allow.set(key, deepFreeze(read))
  }
  if (pins.first_use === undefined) return { allow, knownPeers: undefined }
  const knownPeers = options.knownPeers?.(pins.first_use)
  if (!knownPeers) refuse(`${pointer}/first_use`, 'needs a store. Use loadTrust, or pass knownPeers to parseTrust.')
  return { allow, knownPeers }
}

function compileLog(log: NonNullable<PolicyDocument['log']>, pointer: string): LogRule {
  const listed = (log.witnesses ?? []).map((text, index) => readKey(text, `${pointer}/witnesses/${index}`))
  const witnesses = [...new Set(listed)]
  // Without a threshold every witness is needed: the strictest reading.
  return deepFreeze({
    witnesses,
    threshold: checkReachable(log.threshold ?? witnesses.length, witnesses, `${pointer}/threshold`),
  })
}

function compileCustom(
  custom: NonNullable<PolicyDocument['custom']>,
  { rules = {} }: TrustOptions,
  pointer: string,
): Policy['custom'] {
  const rule = Object.hasOwn(rules, custom.name) ? rules[custom.name] : undefined
  if (typeof rule === 'function') return { name: custom.name, rule, options: deepFreeze(custom.options) }
  return refuse(`${pointer}/name`, `is ${quote(custom.name)}, and no such rule was given. Pass it in the option rules.`)
}

/** Turns a document that follows the schema into a policy, refusing whatever could not mean what its author meant. */
export function compilePolicy(document: PolicyDocument, options: TrustOptions, pointer: string): Policy {
  const { roots, web, pins, log, custom } = document
  if (!(roots || web || pins || log || custom || document.all_of || document.any_of)) {
    refuse(pointer, 'has no rule. Give it roots, web, pins, log, custom, all_of or any_of.')
  }
  const members = (name: 'all_of' | 'any_of'): Policy[] | undefined =>
    document[name]?.map((member, index) => compilePolicy(member, options, `${pointer}/${name}/${index}`))
  const allOf = members('all_of') ?? []
  const deny = pins?.deny?.map((text, index) => readKey(text, `${pointer}/pins/deny/${index}`))
  return Object.freeze({
    roots: roots && compileRoots(roots, document, pointer),
    web: web && compileWeb(web, `${pointer}/web`),
    pins: pins && compilePins(pins, options, `${pointer}/pins`),
    log: log && compileLog(log, `${pointer}/log`),
    custom: custom && compileCustom(custom, options, `${pointer}/custom`),
    denied: [...(deny ? [new Set(deny)] : []), ...allOf.flatMap((member) => member.denied)],
    allOf,
    anyOf: members('any_of'),
  })
}

/** The place where a policy would let a stranger in, because only deny lists and logs stand there. */
function findOpening(policy: Policy, pointer: string): string | undefined {
  if (policy.roots || policy.web || policy.pins || policy.custom) return undefined
  if (policy.allOf.some((member) => findOpening(member, pointer) === undefined)) return undefined
  if (!policy.anyOf) return pointer
  const openings = policy.anyOf.map((member, index) => findOpening(member, `${pointer}/any_of/${index}`))
  return openings.find((opening) => opening !== undefined)
}

/** Refuses a policy that can be met without any rule saying whom to trust. */
export function checkAnchored(policy: Policy): void {
  const opening = findOpening(policy, '')
  if (opening !== undefined) refuse(opening, 'would admit any stranger. Add roots, web, or pins with an allow list.')
}
