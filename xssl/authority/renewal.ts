import { XttpsError } from '../../crypto-core/error.ts'
import { fingerprint, publicKeyOf, readCertificate } from '../certificate/certificate.ts'
import { identityHash } from '../certificate/keys.ts'
import { formatTime } from '../certificate/time.ts'
import { checkRenewal, type Grant, parseRenewal } from '../enrolment/messages.ts'
import type { Core } from './core.ts'
import { assertNotRevoked, grantOf } from './grant.ts'
import { certify, leafProfile, prepareSigning } from './issue.ts'
import {
  activeIssuer,
  chainAbove,
  chooseIssuer,
  endOf,
  type Issuer,
  isUsable,
  loadIssuers,
  ownIssuers,
  rootOf,
} from './issuers.ts'
import { type NewRecord, type RecordRow, recordIssuance, selectRecords } from './records.ts'
import type { Reader } from './store/database.ts'
import type { Profile } from './types.ts'

/** Each new key makes a new successor. A holder who lost a few replies and their keys needs no more than this. */
export const MAX_SUCCESSORS = 8

export async function findRenewable(sql: Reader, serial: string, kind: RecordRow['kind']): Promise<RecordRow> {
  const [record] = await selectRecords(sql, 'serial = $1', serial)
  if (record?.kind === kind) return record
  // After a restore, what is not on record may have been revoked since the backup.
  const remedy = 'If it was restored from a backup, enrol again with a new token.'
  throw new XttpsError('NOT_FOUND', `The authority has no record of ${serial} as something that it renews. ${remedy}`)
}

/** The successor that this key was given before, if any. Throws where no new one may be made. */
async function earlierRenewal(sql: Reader, old: RecordRow, key: string, now: number): Promise<RecordRow | undefined> {
  const current = await findRenewable(sql, old.serial, old.kind)
  assertNotRevoked(current, chooseIssuer(await loadIssuers(sql), current.issuer, now))
  const successors = await selectRecords(sql, 'renewed_from = $1', old.serial)
  const earlier = successors.find((successor) => successor.identity_hash === key)
  if (earlier) return earlier
  if (now > old.valid_to) {
    const remedy =
      old.kind === 'leaf' ? 'Get a token (xssl token) and enrol again (xssl enroll).' : 'Ask for a new endorsement.'
    throw new XttpsError('CERT_EXPIRED', `It expired at ${formatTime(old.valid_to)}, and cannot be renewed. ${remedy}`)
  }
  if (successors.length >= MAX_SUCCESSORS) {
    throw new XttpsError(
      'LIMIT_EXCEEDED',
      `It was renewed to ${MAX_SUCCESSORS} keys already. Renew the newest instead.`,
    )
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
  const record = { ...(await signWithBest(core, old, sign)), renewed_from: old.serial }
  return core.database.write(async (sql) => {
    const raced = await earlierRenewal(sql, old, key, core.now())
    if (!raced) await recordIssuance(sql, [record], core.now())
    return raced ?? record
  })
}

/** Keeps the issuer while it can give a full life under the newest root, and otherwise moves to one that can. */
async function signWithBest(
  core: Core,
  old: RecordRow,
  sign: (issuer: Issuer) => Promise<NewRecord>,
): Promise<NewRecord> {
  const now = core.now()
  const issuers = await loadIssuers(core.database)
  const original = chooseIssuer(issuers, old.issuer, now)
  const root = rootOf(activeIssuer(issuers, now))
  // Without a link from the old root to the new, peers would refuse a certificate that moved unasked.
  const linked = chainAbove(root, now).some(({ issuer_bind }) => issuer_bind.identity_hash === rootOf(original).hash)
  const mayMove = root === rootOf(original) || linked || !isUsable(original, now)
  const better = ownIssuers(issuers).filter((issuer) => {
    if (!mayMove || rootOf(issuer) !== root || !isUsable(issuer, now) || !core.keys.has(issuer)) return false
    return issuer === original ? endOf(issuer) > now + old.lifetime : endOf(issuer) > old.valid_to
  })
  const candidates = better.includes(original) ? [original, ...better.reverse()] : better.reverse()
  for (const issuer of candidates) {
    try {
      return await sign(issuer)
    } catch (error) {
      if (!(error instanceof XttpsError) || error.code !== 'CERT_CONSTRAINT_VIOLATED') throw error
    }
  }
  return sign(original)
}

/** Answers `POST /renew`. The claims come from the authority's own record, never from the request. */
export async function renewCertificate(core: Core, body: Uint8Array): Promise<Grant> {
  const request = parseRenewal(body)
  const old = await findRenewable(core.database, request.serial, 'leaf')
  const certificate = readCertificate(JSON.parse(old.document))
  const publicKey = checkRenewal(request, fingerprint(certificate), publicKeyOf(certificate))
  const profile = leafProfile({ ...certificate.extensions, subject: old.subject, validFor: old.lifetime } as Profile)
  const renewed = await renewOnce(core, old, identityHash(publicKey), async (issuer) => {
    const signing = await prepareSigning(core, issuer)
    return (await certify(signing, 'leaf', { ...profile, publicKey, now: core.now() })).record
  })
  return grantOf(core, renewed)
}
