// Reads an access file into rules and tests. A mistake is refused with its place, and never read as a wider rule.
import { readDocument } from '../../xssl/certificate/file-kind.ts'
import { normalizeDigest, normalizeSubject } from '../../xssl/certificate/names.ts'
import { blankComments } from '../../xssl/json/comments.ts'
import { parseJson } from '../../xssl/json/parse.ts'
import { unwrap } from '../../xssl/json/pasted.ts'
import { assertShape, checkAt, mistakeAt } from '../../xssl/json/shape.ts'
import { validate } from '../../xssl/schemas/generated/access.ts'
import { type Pattern, parsePattern, parseRequest } from './pattern.ts'
import { type Clause, clauseOf, type PeerClaims, type PeerRule, WITH_WILDCARDS } from './peer-rule.ts'
import type { AccessRequest } from './request.ts'
import { PLAIN, type Rule, RuleSet } from './rule-set.ts'

type Texts = string | readonly string[]
type TestPeer = Partial<
  Record<'subject' | 'identityHash' | 'issuer' | 'root', string> & Record<'role' | 'roles', Texts>
>

/** An access file as access.schema.json allows it. */
interface Written {
  mode?: 'enforce' | 'report'
  plain?: string[]
  rules?: { name: string; who: PeerRule; allow: string[] }[]
  tests?: { peer: TestPeer | null; allow?: string[]; deny?: string[] }[]
}

/** One entry of a test's `allow` or `deny`. */
export interface AccessTest {
  readonly pointer: string
  readonly peer: PeerClaims | undefined
  readonly text: string
  readonly request: AccessRequest
  readonly expected: 'allow' | 'deny'
}

export interface AccessDocument {
  readonly mode: 'enforce' | 'report'
  readonly rules: RuleSet
  readonly tests: readonly AccessTest[]
}

export const WHAT = 'The access file has a mistake'
export const MAX_TEST_ENTRIES = 10_000

function refuse(pointer: string, mistake: string): never {
  throw mistakeAt('POLICY_INVALID', WHAT, pointer, mistake)
}

function at<T>(pointer: string, read: () => T): T {
  return checkAt('POLICY_INVALID', WHAT, pointer, read)
}

function readClaim(member: keyof PeerRule, text: string, pointer: string): string {
  if (member === 'subject' || member === 'role') return at(pointer, () => normalizeSubject(text.trim()))
  return normalizeDigest(text) ?? refuse(pointer, 'must be the identity hash that `xssl inspect` shows: 64 hex digits.')
}

function readWho(who: PeerRule, pointer: string): Clause[] {
  return (Object.entries(who) as [keyof PeerRule, Texts][]).map(([member, texts]) => {
    const place = `${pointer}/${member}`
    const wanted = [texts].flat().map((text) => readClaim(member, text, place))
    if (member === 'role' && wanted.some((role) => role.includes('*'))) {
      refuse(place, 'holds a *, which only a subject may. For every peer, write "subject": "*".')
    }
    return clauseOf(member, wanted, WITH_WILDCARDS)
  })
}

function readPatterns(texts: readonly string[], pointer: string): (Pattern | 'TCP')[] {
  return texts.map((text, index) => at(`${pointer}/${index}`, () => parsePattern(text)))
}

/** `plain` comes last, so that a peer's request is counted under the peer's own rule where it has one. */
function readRules({ rules = [], plain = [] }: Written): Rule[] {
  const names = new Set([PLAIN])
  const named = rules.map((rule, position): Rule => {
    const pointer = `/rules/${position}`
    const name = rule.name.trim()
    if (!/^[\p{L}\p{N}][\p{L}\p{N}\p{M} ._:/@-]*$/u.test(name)) {
      refuse(`${pointer}/name`, 'must begin with a letter or digit, and go on with those, spaces or . _ : / @ -')
    }
    if (names.has(name)) refuse(`${pointer}/name`, `is taken. Each rule needs its own name, other than "${PLAIN}".`)
    names.add(name)
    return {
      name,
      position,
      who: readWho(rule.who, `${pointer}/who`),
      allow: readPatterns(rule.allow, `${pointer}/allow`),
    }
  })
  const allow = readPatterns(plain, '/plain')
  if (allow.includes('TCP')) refuse(`/plain/${allow.indexOf('TCP')}`, 'is "TCP", which only a rule can allow.')
  return [...named, { name: PLAIN, position: named.length, who: undefined, allow }]
}

function readTestPeer({ role = [], roles = [], ...single }: TestPeer, pointer: string): PeerClaims {
  const claim = (member: keyof typeof single): string[] =>
    single[member] === undefined ? [] : [readClaim(member, single[member], `${pointer}/${member}`)]
  const [identityHash = ''] = claim('identityHash')
  const issuers = [...claim('issuer'), ...claim('root')]
  return {
    // As for a real peer whose subject no rule vouches for.
    subject: claim('subject')[0] ?? identityHash,
    roles: [role, roles].flat().map((text) => readClaim('role', text, `${pointer}/role`)),
    identityHash,
    issuers,
    chain: [{ issuer_bind: { identity_hash: issuers[0] ?? '' } }],
  }
}

function readTests({ tests = [] }: Written): AccessTest[] {
  const all = tests.flatMap((test, index) => {
    const peer = test.peer ? readTestPeer(test.peer, `/tests/${index}/peer`) : undefined
    const entries = (['allow', 'deny'] as const).flatMap((expected) =>
      (test[expected] ?? []).map((text, place): AccessTest => {
        const pointer = `/tests/${index}/${expected}/${place}`
        const request = at(pointer, () => parseRequest(text))
        if (request !== 'TCP' && request.method === '*') refuse(pointer, 'must name one method: a test is one request.')
        return { pointer, peer, text: text.trim(), request, expected }
      }),
    )
    return entries.length > 0 ? entries : refuse(`/tests/${index}`, 'tests nothing. Give it "allow" or "deny".')
  })
  return all.length <= MAX_TEST_ENTRIES ? all : refuse('/tests', `has more than ${MAX_TEST_ENTRIES} requests.`)
}

export function readAccessDocument(input: Uint8Array | string | object): AccessDocument {
  const parse = (file: Uint8Array | string): unknown => parseJson(blankComments(unwrap(file)))
  const value = readDocument(input, { kinds: [], wanted: 'an access file', code: 'POLICY_INVALID', parse })
  const written = assertShape<Written>(validate, value, 'POLICY_INVALID', WHAT)
  return { mode: written.mode ?? 'enforce', rules: new RuleSet(readRules(written)), tests: readTests(written) }
}
