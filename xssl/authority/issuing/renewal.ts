import { XttpsError } from '../../../crypto-core/error.ts'
import { fingerprint, publicKeyOf, readCertificate } from '../../certificate/certificate.ts'
import { identityHash } from '../../certificate/keys.ts'
import { formatTime } from '../../certificate/time.ts'
import type { Statement } from '../../certificate/types.ts'
import { checkRenewal, type EnrolmentReply, parseRenewal } from '../../enrolment/messages.ts'
import { CLOCK_SKEW } from '../../revocation/limits.ts'
import { assertNotClosed } from '../state/closed.ts'
import type { Core } from '../state/core.ts'
import { chooseIssuer, hasBegun, type Issuer, loadIssuers } from '../state/issuers.ts'
import { NEVER_RENEWS, type NewRecord, type RecordRow, recordIssuance, selectRecords } from '../state/records.ts'
import type { Reader } from '../store/database.ts'
import type { Profile } from '../types.ts'
import { withIssuer } from './choice.ts'
import { certify, leafProfile, prepareSigning } from './issue.ts'
import { assertNotRevoked, replyFor } from './reply.ts'

/**
 * Unexpired renewals that may descend from one issuance. It allows a daily renewal of a year's certificate, and keeps
 * one holder from minting so many that revoking them would make the list too long for any verifier.
 */
export const MAX_LIVE_RENEWALS = 1000

export async function findRenewable(sql: Reader, serial: string, kind: RecordRow['kind']): Promise<RecordRow> {
  const [record] = await selectRecords(sql, 'serial = $1', serial)
  if (record?.kind === kind) return record
  // After a restore, what is not on record may have been revoked since the backup.
  const remedy =
    'If it was restored from a backup, ask the operator to run `xssl adopt FILE`, or enrol again with a new token.'
  throw new XttpsError('NOT_FOUND', `The authority has no record of ${serial} as something that it renews. ${remedy}`)
}

/** A holder would otherwise outlive the revocation of its newest certificate, by renewing the one before it. */
async function assertNoRevokedSuccessor(sql: Reader, old: RecordRow, issuer: Issuer): Promise<void> {
  await assertNotClosed(sql, old.serial)
  const descendants = new Set<string | null>([old.serial])
  const line = old.first_serial ?? old.serial
  for (const later of await selectRecords(sql, 'first_serial = $1 AND position > $2', line, old.position)) {
    if (!descendants.has(later.renewed_from)) continue
    descendants.add(later.serial)
    if (later.revoked_reason !== 'superseded') assertNotRevoked(later, issuer)
  }
}

/**
 * Whether a renewal is still the answer to its request. One that a wrong clock dated in the future, or before what it
 * renews, is of no use to its holder once a better can be made.
 */
function stillAnswers(renewal: RecordRow, old: RecordRow, now: number): boolean {
  if (renewal.revoked_reason) return renewal.revoked_reason !== 'superseded'
  const [made, before] = [JSON.parse(renewal.document) as Statement, JSON.parse(old.document) as Statement]
  return hasBegun(made, now) && (made.valid_from >= before.valid_from || !hasBegun(before, now - CLOCK_SKEW))
}

/** The successor that this key was given before, if any. Throws where no new one may be made. */
async function earlierRenewal(sql: Reader, old: RecordRow, key: string, now: number): Promise<RecordRow | undefined> {
  const current = await findRenewable(sql, old.serial, old.kind)
  const issuers = await loadIssuers(sql)
  const issuer = chooseIssuer(issuers, current.issuer, now)
  assertNotRevoked(current, issuer)
  const renewals = await selectRecords(sql, 'renewed_from = $1 AND identity_hash = $2', old.serial, key)
  // A renewal that fell with its issuer says nothing against a holder whose own issuer stands.
  const earlier = renewals.findLast(
    (renewal) => stillAnswers(renewal, old, now) && !chooseIssuer(issuers, renewal.issuer, now).revocation,
  )
  if (earlier) return earlier
  if (now > old.valid_to) {
    const remedy =
      old.kind === 'leaf' ? 'Get a token (xssl token) and enrol again (xssl enroll).' : 'Ask for a new endorsement.'
    throw new XttpsError('CERT_EXPIRED', `It expired at ${formatTime(old.valid_to)}, and cannot be renewed. ${remedy}`)
  }
  await assertNoRevokedSuccessor(sql, old, issuer)
  const [live] = await sql.query<{ count: number }>(
    'SELECT count(*) AS count FROM xssl_certificates WHERE first_serial = $1 AND valid_to >= $2',
    [old.first_serial ?? old.serial, Math.floor(now)],
  )
  if ((live?.count ?? 0) >= MAX_LIVE_RENEWALS) {
    throw new XttpsError('LIMIT_EXCEEDED', `${MAX_LIVE_RENEWALS} of its renewals are valid already. Renew less often.`)
  }
  return undefined
}

/**
 * Makes one successor for each key, however often it is asked: a lost reply costs nothing and a replay gains nothing.
 * The checks run again under the writers' lock, so a revocation either stops the renewal or finds its result.
 */
export async function renewOnce(
  core: Core,
  old: RecordRow,
  key: string,
  sign: (issuer: Issuer) => Promise<NewRecord>,
): Promise<NewRecord> {
  const earlier = await earlierRenewal(core.database, old, key, core.now())
  if (earlier) return earlier
  const until = Math.min(old.valid_to, core.now() + old.lifetime)
  const record = {
    ...(await withIssuer(core, { issuer: old.issuer, until }, sign)),
    renewed_from: old.serial,
    first_serial: old.first_serial ?? old.serial,
  }
  const holder = core.as({ actor: { kind: 'holder', name: old.subject, serial: old.serial } })
  return holder.database.write(async (sql) => {
    const raced = await earlierRenewal(sql, old, key, core.now())
    if (!raced) await recordIssuance(sql, [record], core.now(), 'renew')
    return raced ?? record
  })
}

/** Answers `POST /renew`. The claims come from the authority's own record, never from the request. */
export async function renewCertificate(core: Core, body: Uint8Array): Promise<EnrolmentReply> {
  const request = parseRenewal(body)
  const old = await findRenewable(core.database, request.serial, 'leaf')
  const certificate = readCertificate(JSON.parse(old.document))
  const publicKey = checkRenewal(request, fingerprint(certificate), publicKeyOf(certificate))
  if (old.lifetime === NEVER_RENEWS) {
    const remedy = 'Run xssl login, or xssl enroll --oidc-token-file, again.'
    throw new XttpsError('POLICY_NOT_MET', `A provider's certificate renews only with a fresh token. ${remedy}`)
  }
  const profile = leafProfile({ ...certificate.extensions, subject: old.subject, validFor: old.lifetime } as Profile)
  const renewed = await renewOnce(core, old, identityHash(publicKey), async (issuer) => {
    const signing = await prepareSigning(core, issuer)
    return (await certify(signing, 'leaf', { ...profile, publicKey, now: core.now() })).record
  })
  return replyFor(core, renewed)
}
