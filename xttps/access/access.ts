import { checkOption } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { quote } from '../../xssl/json/text.ts'
import { type AccessDocument, readAccessDocument } from './document.ts'
import type { RuleSet } from './rule-set.ts'

/** Who may call what. Only `parseAccess`, `loadAccess` and `watchAccess` make one. */
export interface Access {
  /** With `report`, no peer is refused, and what would be refused is told. */
  readonly mode: 'enforce' | 'report'
}

const ruleSets = /* @__PURE__ */ new WeakMap<object, RuleSet>()

/** A sentence for each of the file's tests that fails. They are run as in the mode `enforce`. */
export function failedTests({ rules, tests }: AccessDocument): string[] {
  return tests.flatMap(({ pointer, peer, text, request, expected }) => {
    const rule = rules.allowing(peer, request)
    if (rule && expected === 'deny') return [`${pointer} denies ${quote(text)}, but ${quote(rule.name)} allows it.`]
    return !rule && expected === 'allow' ? [`${pointer} allows ${quote(text)}, but no rule does.`] : []
  })
}

/**
 * Reads an access file, or its content as an object. It throws for a mistake, and where one of the file's tests fails.
 *
 * @example
 * const access = parseAccess({ version: 1, rules: [{ name: 'ops', who: { role: 'admin' }, allow: ['* /*'] }] })
 */
export function parseAccess(input: Uint8Array | string | object): Access {
  if (ruleSets.has(input as object)) return input as Access
  const document = readAccessDocument(input)
  const [first, ...others] = failedTests(document)
  if (first) {
    const more = others.length > 0 ? ` \`xttps access test\` lists ${others.length} more.` : ''
    throw new XttpsError('POLICY_INVALID', `A test of the access file fails: ${first}${more}`)
  }
  const access = Object.freeze({ mode: document.mode })
  ruleSets.set(access, document.rules)
  return access
}

/** The rules behind a value that `parseAccess` made, or undefined for any other, such as the raw content of a file. */
export function rulesOf(access: unknown): RuleSet | undefined {
  return ruleSets.get(access as object)
}

export function checkAccess(value: unknown): Access {
  const hint = value instanceof Promise ? '. This is a promise: await it first' : ''
  const expected = `left out, or come from loadAccess() or parseAccess(), or be a function that gives that${hint}`
  checkOption('`access`', rulesOf(value) !== undefined, expected)
  return value as Access
}
