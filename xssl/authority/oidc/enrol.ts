import { XttpsError } from '../../../crypto-core/error.ts'
import type { EnrolmentReply } from '../../enrolment/messages.ts'
import type { OpenedRequest } from '../../enrolment/oidc/messages.ts'
import { printable } from '../../json/text.ts'
import { CLOCK_SKEW } from '../../revocation/limits.ts'
import type { AuditedSql } from '../audit/record.ts'
import { withIssuer } from '../issuing/choice.ts'
import { certify, prepareSigning } from '../issuing/issue.ts'
import { replyFor } from '../issuing/reply.ts'
import { recordAccount } from '../state/accounts.ts'
import { assertNotBarred } from '../state/bars.ts'
import type { Core } from '../state/core.ts'
import { markAsSignOn, NEVER_RENEWS, type NewRecord, recordIssuance, selectRecords } from '../state/records.ts'
import type { Sql } from '../store/database.ts'
import type { Provider } from '../types.ts'
import { admit } from './admission.ts'
import { assertUnchanged } from './providers.ts'
import { accountOf, type Verified } from './token.ts'

/** Expired records dropped per enrolment: more than one, to catch up, but few, since the writers' lock is held. */
const CLEARED_AT_ONCE = 8

/**
 * Drops records of certificates that ended before `time`, or a fleet would add hundreds of thousands a day. The log
 * and `xssl_enrolments` go on saying who had which.
 */
async function clearExpired(sql: Sql, time: number): Promise<void> {
  const expired = await sql.query<{ serial: string }>(
    `SELECT serial FROM xssl_enrolments WHERE on_record = 1 AND valid_to < $1 ORDER BY valid_to LIMIT ${CLEARED_AT_ONCE}`,
    [Math.floor(time)],
  )
  for (const { serial } of expired) {
    await sql.query('DELETE FROM xssl_certificates WHERE serial = $1', [serial])
    await sql.query('DELETE FROM xssl_sign_ons WHERE serial = $1', [serial])
    await sql.query('UPDATE xssl_enrolments SET on_record = 0 WHERE serial = $1', [serial])
  }
}

export async function recordEnrolment(
  sql: AuditedSql,
  record: NewRecord,
  rule: Pick<Provider, 'name' | 'oidcIssuer'>,
  { sub, iat }: Pick<Verified, 'sub' | 'iat'>,
  now: number,
): Promise<void> {
  const { serial, subject, valid_to } = record
  if ((await sql.query('SELECT serial FROM xssl_enrolments WHERE serial = $1', [serial])).length > 0) {
    throw new XttpsError('CERT_EXPIRED', 'The request was answered before, and that certificate has expired.')
  }
  await recordIssuance(sql, [{ ...record, lifetime: NEVER_RENEWS }], now, 'sign-on')
  const enrolment = { serial, provider: rule.name, account: printable(sub), subject, valid_to, on_record: 1 }
  await sql.insert('xssl_enrolments', [enrolment])
  await sql.insert('xssl_sign_ons', [{ serial, iss: rule.oidcIssuer }])
  await recordAccount(sql, subject, accountOf(rule, { sub }))
  // The provider's clock must agree, or one of ours that ran ahead would put live certificates out of reach.
  await clearExpired(sql, Math.max(0, Math.min(now, iat * 1000) - CLOCK_SKEW))
}

/** Answers `POST /oidc/enroll`. Repeating a request gives the same certificate. */
export async function enrolByToken(
  core: Core,
  { token, provider, publicKey, serial: derived }: OpenedRequest,
): Promise<EnrolmentReply> {
  const { rule, claims, profile, demand } = await admit(core, token, provider)
  const serial = markAsSignOn(derived)
  const [earlier] = await selectRecords(core.database, 'serial = $1', serial)
  if (earlier) return replyFor(core, earlier)

  const { record } = await withIssuer(core, demand, async (issuer) =>
    certify(await prepareSigning(core, issuer), 'leaf', { ...profile, publicKey, serial, now: core.now() }),
  )
  const account = core.as({ actor: { kind: 'account', name: claims.sub, iss: rule.oidcIssuer, provider: rule.name } })
  // The checks run again under the writers' lock, so a revocation either stops the enrolment or finds its result.
  const winner = await account.database.write(async (sql) => {
    await assertUnchanged(sql, rule)
    await assertNotBarred(sql, record.subject, accountOf(rule, claims))
    const [raced] = await selectRecords(sql, 'serial = $1', serial)
    if (!raced) await recordEnrolment(sql, record, rule, claims, core.now())
    return raced ?? record
  })
  return replyFor(core, winner)
}
