// A sign-on rule that names no issuer follows the active one. Left at that, a rotation, a revocation or a new
// intermediate would lift the constraints that it enrolled under. So it stays with the first issuer that has any.
import { quote } from '../../json/text.ts'
import type { Reader, Sql } from '../store/database.ts'
import type { Provider } from '../types.ts'
import { numberChange } from './changes.ts'
import { activeIssuer, assertUsable, chooseIssuer, type Issuer, isUsable, lineage, nameOf } from './issuers.ts'
import { heirsFor } from './succession.ts'

export async function storedRules(sql: Reader): Promise<Provider[]> {
  const rows = await sql.query<{ rule: string }>('SELECT rule FROM xssl_providers ORDER BY position')
  return rows.map(({ rule }) => JSON.parse(rule) as Provider)
}

/** The active issuer, if an intermediate limits what it may grant. A root's constraints pass to the next root. */
export function constrainedActive(issuers: readonly Issuer[], now: number): Issuer | undefined {
  const active = activeIssuer(issuers, now)
  const limits = ({ parent, certificate: { extensions } }: Issuer): boolean =>
    Boolean(parent && (extensions.constraints?.permit ?? extensions.constraints?.exclude))
  return lineage(active).some(limits) ? active : undefined
}

/** The identity hash that a new rule is to name, if any. Refuses an issuer under which it could enrol nobody. */
export function issuerOfNewRule(
  issuers: readonly Issuer[],
  choice: string | undefined,
  now: number,
): string | undefined {
  if (choice === undefined) return constrainedActive(issuers, now)?.hash
  const issuer = chooseIssuer(issuers, choice, now)
  assertUsable(heirsFor(issuers, issuer, now)[0] ?? issuer, now)
  return issuer.hash
}

/** Writes the issuer into each rule that names none. Gives warnings. */
export async function bindRules(sql: Sql, issuer: Issuer): Promise<string[]> {
  const unbound = (await storedRules(sql)).filter((rule) => rule.issuer === undefined)
  for (const rule of unbound) {
    const bound = JSON.stringify({ ...rule, issuer: issuer.hash })
    await sql.query('UPDATE xssl_providers SET rule = $1 WHERE name = $2', [bound, rule.name])
    // Not by the clock: nobody chose this change, so after a restore it must not outrank the rule's removal.
    await numberChange(sql, 'provider', rule.name, 0)
  }
  const remedy = 'To move it, add it again with --issuer and --force.'
  return unbound.map(
    ({ name }) => `The provider ${quote(name)} stays with ${nameOf(issuer)}, which has constraints. ${remedy}`,
  )
}

export interface RuleIssuer {
  name: string
  /** The issuer that the rule names, or else the active one. */
  first: Issuer
  /** The last of its successors, or else itself. */
  current: Issuer
}

export async function ruleIssuers(sql: Reader, issuers: readonly Issuer[], now: number): Promise<RuleIssuer[]> {
  return (await storedRules(sql)).map(({ name, issuer }) => {
    const first = chooseIssuer(issuers, issuer, now)
    return { name, first, current: heirsFor(issuers, first, now)[0] ?? first }
  })
}

/** For the rules whose issuer has ended without a successor. */
export async function strandedRuleWarnings(sql: Reader, issuers: readonly Issuer[], now: number): Promise<string[]> {
  return (await ruleIssuers(sql, issuers, now))
    .filter(({ current }) => !isUsable(current, now))
    .map(({ name, current: issuer }) => {
      const remedy = `Name a successor with: xssl configure --issuer NEW --replaces ${issuer.hash.slice(0, 16)}`
      return `The provider ${quote(name)} enrols nobody, since ${nameOf(issuer)} can no longer issue. ${remedy}`
    })
}
