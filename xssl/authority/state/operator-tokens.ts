// What an operator's token may say. One rule is asked when the token is made, after each change that may withdraw
// trust, and when it is used: a token lasts only for as long as its maker could make it again.
import { XttpsError } from '../../../crypto-core/error.ts'
import { findExcess, findForeignSubject } from '../../certificate/constraints.ts'
import { extensionsOf } from '../../certificate/sign.ts'
import { quote } from '../../json/text.ts'
import { spellingsOf } from '../../trust/spellings.ts'
import type { AuditedSql } from '../audit/record.ts'
import type { OperatorActor } from '../audit/types.ts'
import type { Reader } from '../store/database.ts'
import type { Operator, Profile } from '../types.ts'
import { isBarred } from './bars.ts'
import { findOperator } from './operators.ts'
import { hostsIn, type ServiceIdentities, serviceIdentities } from './service-identities.ts'

/** Each is judged again under the writers' lock, whenever trust is withdrawn. */
export const MAX_UNUSED_TOKENS = 1000

interface MadeToken {
  serial: string
  operator: string
  subject: string
  /** A `Profile`, with the maker as an `OperatorActor`. */
  profile: string
  expires: number
}

const MADE = 'SELECT serial, operator, subject, profile, expires FROM xssl_tokens JOIN xssl_token_makers USING (serial)'
const UNUSED = 'NOT EXISTS (SELECT 1 FROM xssl_certificates WHERE xssl_certificates.serial = xssl_tokens.serial)'

/** Whether some host fits both names, of which each may be a wildcard. */
function overlap(one: string, other: string): boolean {
  const wildcardOf = (name: string): string => name.replace(/^[^.]+\./, '*.')
  return one === other || one === wildcardOf(other) || other === wildcardOf(one)
}

/** What a token claims that its maker may not grant, in words. */
async function excessIn(
  sql: Reader,
  permit: Operator['permit'],
  service: ServiceIdentities,
  profile: Profile,
): Promise<string | undefined> {
  const { subject } = profile
  const { dns, ip, roles, metadata } = extensionsOf(profile)
  const constraints = { permit: { ...permit, subjects: permit?.subjects ?? [] } }
  const excess = findForeignSubject(constraints, subject) ?? findExcess(constraints, { dns, ip, roles })
  if (excess) return excess
  if (metadata !== undefined) return 'metadata'
  const host = hostsIn({ dns, ip }).find((name) => service.hosts.some((own) => overlap(name, own)))
  if (host) return `${host}, which names the service`
  for (const spelling of spellingsOf([subject])) {
    if (service.subjects.includes(spelling)) return `the service's own subject ${quote(spelling)}`
    if (await isBarred(sql, spelling)) return `the barred subject ${quote(spelling)}`
  }
  return undefined
}

/** For the transaction that stores a new token. */
export async function assertMayMake(sql: AuditedSql, name: string, profile: Profile, now: number): Promise<void> {
  const maker = await findOperator(sql, 'name', name, now)
  const excess = await excessIn(sql, maker?.permit, await serviceIdentities(sql), profile)
  if (excess) throw new XttpsError('POLICY_NOT_MET', `The operator ${quote(name)} may not make a token for ${excess}.`)
  await makeRoomForToken(sql, name, now)
}

/** Expired tokens count too, or short lives would pile up rows without limit. At the limit they give way. */
async function makeRoomForToken(sql: AuditedSql, name: string, now: number): Promise<void> {
  const unused = `SELECT serial FROM (${MADE} WHERE operator = $1 AND ${UNUSED}) AS unused`
  const [held] = await sql.query<{ count: number }>(`SELECT count(*) AS count FROM (${unused}) AS held`, [name])
  if ((held?.count ?? 0) < MAX_UNUSED_TOKENS) return
  const dropped = await sql.query<{ serial: string }>(
    `DELETE FROM xssl_tokens WHERE serial IN (${unused} WHERE expires < $2) RETURNING serial`,
    [name, Math.floor(now)],
  )
  if (dropped.length === 0) {
    const remedy = 'Wait until some are used or have expired.'
    throw new XttpsError('LIMIT_EXCEEDED', `${quote(name)} has ${MAX_UNUSED_TOKENS} unused tokens. ${remedy}`)
  }
  for (const { serial } of dropped) await sql.query('DELETE FROM xssl_token_makers WHERE serial = $1', [serial])
}

/** Those among the tokens that their makers could not make now. */
async function unsupported(sql: Reader, tokens: readonly MadeToken[], now: number): Promise<MadeToken[]> {
  if (tokens.length === 0) return []
  const service = await serviceIdentities(sql)
  const makers = new Map<string, Operator | undefined>()
  const found: MadeToken[] = []
  for (const token of tokens) {
    const { operator, subject, profile } = token
    const { madeBy, ...claims } = JSON.parse(profile) as Profile & { madeBy: OperatorActor }
    if (!makers.has(operator)) makers.set(operator, await findOperator(sql, 'name', operator, now))
    const maker = makers.get(operator)
    const stands =
      maker?.state === 'active' &&
      !(await isWithdrawn(sql, madeBy.serial)) &&
      !(await excessIn(sql, maker.permit, service, { ...claims, subject }))
    if (!stands) found.push(token)
  }
  return found
}

/** An account outlives its certificates, and one of those may be revoked alone, or with its issuer. */
async function isWithdrawn(sql: Reader, serial: string): Promise<boolean> {
  const entries = await sql.query(
    `SELECT serial FROM xssl_revocations WHERE serial = $1 AND reason <> 'superseded' UNION ALL
      SELECT held.serial FROM xssl_certificates AS held JOIN xssl_issuers AS above ON above.identity_hash = held.issuer
        WHERE held.serial = $1 AND above.revoked_reason IS NOT NULL`,
    [serial],
  )
  return entries.length > 0
}

/** For an operator's token. An earlier release's withdrawal cancels none, and its `migrate` keeps them without their makers. */
export async function assertMakerStands(sql: Reader, serial: string, now: number): Promise<void> {
  const made = await sql.query<MadeToken>(`${MADE} WHERE serial = $1`, [serial])
  if (made.length > 0 && (await unsupported(sql, made, now)).length === 0) return
  throw new XttpsError('TOKEN_INVALID', 'The operator who made this token may no longer grant it. Ask for a new one.')
}

/** Deletes their rows, because a node of an earlier release honours every token that it finds. */
async function cancel(sql: AuditedSql, tokens: readonly MadeToken[]): Promise<void> {
  for (const { serial, subject, operator } of tokens) {
    await sql.query('DELETE FROM xssl_tokens WHERE serial = $1', [serial])
    sql.record({ action: 'cancel-token', target: subject, serial, details: { madeBy: operator } })
  }
}

/** Counts them. The gate calls it after each change that may withdraw trust. */
export async function cancelUnsupportedTokens(sql: AuditedSql, now: number): Promise<number> {
  const unused = await sql.query<MadeToken>(`${MADE} WHERE expires >= $1 AND ${UNUSED}`, [Math.floor(now)])
  const tokens = await unsupported(sql, unused, now)
  await cancel(sql, tokens)
  return tokens.length
}

/** Cancels all of an operator's unused tokens, and counts those that had not expired. */
export async function cancelTokensOf(sql: AuditedSql, operator: string, now: number): Promise<number> {
  const unused = await sql.query<MadeToken>(`${MADE} WHERE operator = $1 AND ${UNUSED}`, [operator])
  await cancel(sql, unused)
  return unused.filter(({ expires }) => expires >= now).length
}
