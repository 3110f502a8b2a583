import { checkChoice } from '../../../crypto-core/arguments.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { readCertificate } from '../../certificate/certificate.ts'
import { formatTime } from '../../certificate/time.ts'
import type { Certificate } from '../../certificate/types.ts'
import { printable } from '../../json/text.ts'
import { REVOCATION_REASONS } from '../../revocation/documents/types.ts'
import type { AuditedSql } from '../audit/record.ts'
import { addBar, enrolledSpellings, noRoomForBar } from '../state/bars.ts'
import type { Core } from '../state/core.ts'
import { loadIssuers } from '../state/issuers.ts'
import { cancelTokensOf, cancelUnsupportedTokens } from '../state/operator-tokens.ts'
import { findOperator, operatorBoundTo } from '../state/operators.ts'
import {
  describeRecords,
  describeTarget,
  lineOf,
  type Match,
  matchTarget,
  NEVER_RENEWS,
  type RecordRow,
  selectRecords,
} from '../state/records.ts'
import { addEntries, entryAgainst, FOR_GOOD, KEY_COMPROMISE, strengthOf } from '../state/revocations.ts'
import { assertSparesService } from '../state/service-identities.ts'
import { unrecordedUntil } from '../state/settings.ts'
import type { Reader } from '../store/database.ts'
import type { Revocation, RevokeOptions, RevokeResult, Target } from '../types.ts'
import { adoptInto } from './adopt.ts'

export async function revocationOf(core: Core, input: Certificate): Promise<Revocation | undefined> {
  const { issuer_bind, serial, identity_hash } = readCertificate(input)
  const entry = await entryAgainst(core.database, issuer_bind.identity_hash, serial, identity_hash)
  if (entry) return { reason: entry.reason, time: entry.time }
  return (await loadIssuers(core.database)).find(({ hash }) => hash === issuer_bind.identity_hash)?.revocation
}

/** The records with all that came before and after them by renewal. */
async function withLines(sql: Reader, rows: readonly RecordRow[]): Promise<RecordRow[]> {
  const found = new Map<string, RecordRow>()
  for (const row of rows) {
    if (!found.has(row.serial)) for (const member of await lineOf(sql, row)) found.set(member.serial, member)
  }
  return [...found.values()]
}

/** Follows renewals and shared keys from the given records: whoever holds a stolen key may have renewed to their own. */
async function withRelatives(sql: Reader, rows: readonly RecordRow[]): Promise<RecordRow[]> {
  const found = new Map(rows.map((row) => [row.serial, row]))
  const keysDone = new Set<string>()
  for (const row of found.values()) {
    const relatives = await selectRecords(sql, 'renewed_from = $1', row.serial)
    if (!keysDone.has(row.identity_hash)) {
      keysDone.add(row.identity_hash)
      relatives.push(...(await selectRecords(sql, "identity_hash = $1 AND kind <> 'root'", row.identity_hash)))
    }
    for (const relative of relatives) found.set(relative.serial, relative)
  }
  return [...found.values()]
}

/** What providers gave a subject. Whom a bar holds loses these, in whatever case its domain was spelled. */
const ENROLLED_AS = 'serial IN (SELECT serial FROM xssl_enrolments WHERE on_record = 1 AND subject = $1)'
const KINDS = ['leaf', 'endorsement', 'intermediate', 'status']

const isIssuer = ({ kind }: RecordRow): boolean => kind === 'intermediate' || kind === 'status'

/** A requester picks its own subject, and must not be able to take an issuer down with it. */
function assertOneKind(subject: string, rows: readonly RecordRow[], hasToken: boolean): void {
  const issuer = rows.find(isIssuer)
  const other = rows.find(({ kind }) => kind !== issuer?.kind)?.kind ?? (hasToken && 'token')
  if (!issuer || !other) return
  const both = `"${printable(subject)}" names the issuer ${issuer.serial}, and something of the kind ${other}.`
  throw new XttpsError('INVALID_ARGUMENT', `${both} Revoke by serial, or say which kind is meant (--kind).`)
}

/** The records that a revocation covers, revoked already or not. Expired ones too: the clock may be wrong. */
async function reach(sql: Reader, named: readonly RecordRow[], reason: string): Promise<RecordRow[]> {
  if (reason === KEY_COMPROMISE) return withRelatives(sql, named)
  // A holder extends endorsements by itself, and can go on showing any of them.
  const endorsements = named.filter(({ kind }) => kind === 'endorsement')
  return [...named.filter(({ kind }) => kind !== 'endorsement'), ...(await withLines(sql, endorsements))]
}

/**
 * The records that a revocation changes. Without a reason it leaves an earlier one as it is, but for an operator's
 * `superseded`: a thief can set that from afar, and their own renewal would keep the rights.
 */
async function newsAmong(
  sql: Reader,
  rows: readonly RecordRow[],
  reason: string | undefined,
  now: number,
): Promise<Set<RecordRow>> {
  const news = new Set<RecordRow>()
  for (const row of rows) {
    const old = row.revoked_reason
    if (!old || (reason !== undefined && strengthOf(reason) > strengthOf(old))) news.add(row)
    else if (old === 'superseded' && reason === undefined && (await operatorBoundTo(sql, row, now))) news.add(row)
  }
  return news
}

/** A stolen operator's key must not be able to take down an issuer, or the way in for the other operators. */
async function assertWithinRemoteReach(sql: Reader, rows: readonly RecordRow[], barred?: string): Promise<void> {
  const beyond = rows.find(({ kind }) => kind !== 'leaf' && kind !== 'endorsement')
  if (beyond) {
    const message = `A remote revocation reaches only leaves and endorsements, and ${beyond.serial} is of the kind ${beyond.kind}.`
    throw new XttpsError('POLICY_NOT_MET', message)
  }
  await assertSparesService(sql, rows, barred)
}

function nothingToRevoke(target: Target, { rows, provider, madeBy }: Match, expired: boolean, now: number): XttpsError {
  const name = describeTarget(target)
  if (provider !== undefined) {
    return new XttpsError('NOT_FOUND', `No valid certificate comes from a provider ${name}. See: xssl provider list`)
  }
  if (madeBy !== undefined) {
    return new XttpsError('NOT_FOUND', `No valid certificate or token comes from an operator ${name}. See: xssl audit`)
  }
  if (expired) {
    const remedy = 'If this clock is wrong, or to ban a key, revoke by serial.'
    return new XttpsError('NOT_FOUND', `Every certificate of ${name} has expired by ${formatTime(now)}. ${remedy}`)
  }
  if (rows.some(({ kind }) => kind === 'root')) {
    return new XttpsError(
      'INVALID_ARGUMENT',
      `A root cannot be revoked. Rotate it, retire it, and hand out the new trust file.`,
    )
  }
  return new XttpsError('NOT_FOUND', `Nothing that this authority issued matches ${name}. See: xssl list`)
}

/** Cancels a subject's unused tokens, and counts those that had not expired. */
async function cancelTokens(sql: AuditedSql, subject: string, now: number): Promise<number> {
  const cancelled = await sql.query<{ serial: string; expires: number }>(
    `DELETE FROM xssl_tokens WHERE subject = $1
      AND NOT EXISTS (SELECT 1 FROM xssl_certificates WHERE serial = xssl_tokens.serial) RETURNING serial, expires`,
    [subject],
  )
  for (const { serial } of cancelled) sql.record({ action: 'cancel-token', target: subject, serial })
  return cancelled.filter(({ expires }) => expires >= now).length
}

export async function revoke(core: Core, target: Target, options: RevokeOptions | undefined): Promise<RevokeResult> {
  const { reason = 'unspecified', kind } = options ?? {}
  checkChoice('The reason', REVOCATION_REASONS, reason)
  if (kind !== undefined) checkChoice('The kind', KINDS, kind)
  // Matching happens under the writers' lock, so a renewal is either seen here or sees this revocation.
  const change = async (sql: AuditedSql): Promise<RevokeResult> => {
    const now = core.now()
    const issuers = await loadIssuers(sql)
    const { certificate } = Object(target) as { certificate?: Certificate }
    // A certificate that is put on record can renew, so only one that will be revoked is.
    if (certificate && kind !== 'endorsement') await adoptInto(sql, issuers, readCertificate(certificate), now)
    const match = await matchTarget(sql, target)
    const { subject, provider, madeBy } = match
    const isGroup = (subject ?? provider ?? madeBy) !== undefined
    const kinds = kind ? [kind] : subject ? KINDS : [...KINDS, 'cross']
    const peer = kinds.includes('leaf') ? subject : undefined
    const spellings = peer === undefined ? [] : await enrolledSpellings(sql, peer)
    const named = match.rows.filter((row) => kinds.includes(row.kind))
    for (const other of spellings.filter((each) => each !== peer)) {
      named.push(...(await selectRecords(sql, ENROLLED_AS, other)))
    }
    let tokens = peer ? await cancelTokens(sql, peer, now) : 0
    if (madeBy && kinds.includes('leaf')) tokens = await cancelTokensOf(sql, madeBy, now)
    const enrolled = spellings.length > 0
    if (subject) assertOneKind(subject, named, tokens > 0 || enrolled)
    const isShown = (row: RecordRow): boolean =>
      now <= row.valid_to || (!isGroup && named.some(({ serial }) => serial === row.serial))
    const unrecorded = reason === 'superseded' && !subject ? [] : await restoreWarning(sql, now)
    if (!named.some(isShown) && tokens === 0 && !enrolled) {
      const { code, message } = nothingToRevoke(target, match, named.length > 0, now)
      throw new XttpsError(code, [message, ...unrecorded].join(' '))
    }

    const rows = await reach(sql, named, reason)
    const isRemote = core.author.actor.kind === 'operator'
    if (isRemote) await assertWithinRemoteReach(sql, rows, peer)
    const time = formatTime(now)
    const news = await newsAmong(sql, rows, options?.reason, now)
    const fresh = [...news].map((row) => ({ ...row, revoked_reason: reason, revoked_at: row.revoked_at ?? time }))
    const warnings =
      tokens > 0 || enrolled || named.some(({ kind }) => kind === 'leaf' || kind === 'endorsement') ? unrecorded : []
    for (const issuer of issuers) {
      const entries = fresh
        .filter((row) => row.issuer === issuer.hash)
        .map(({ serial, kind, valid_to, identity_hash }) => ({
          ...{ serial, reason, time, valid_to: kind === 'status' ? FOR_GOOD : formatTime(valid_to) },
          ...(reason === KEY_COMPROMISE && { identity_hash }),
        }))
      await addEntries(sql, issuer, entries, now)
    }
    if (fresh.length === 0) {
      const details = { reason, result: 'no certificate was left to revoke' }
      sql.record({ action: 'revoke', target: subject ?? provider ?? madeBy ?? named[0]?.subject, details })
    }
    if (!isGroup && reason !== 'superseded') warnings.push(...(await renewalWarning(sql, rows, now)))
    const providers = await sql.query<{ name: string }>('SELECT name FROM xssl_providers')
    if (providers.some(({ name }) => name === provider)) {
      warnings.push(`The provider goes on enrolling. To stop that: xssl provider remove ${provider}`)
    }
    if (madeBy && (await findOperator(sql, 'name', madeBy, now))?.state === 'active') {
      warnings.push('The operator can go on making tokens. To stop that, revoke its certificate or remove it.')
    }
    if (!isGroup && named.some(({ lifetime }) => lifetime === NEVER_RENEWS)) {
      warnings.push('Its holder can enrol again through the provider. Revoke the subject to bar it.')
    }
    // A revocation never fails for want of room for its bar.
    const noRoom = isRemote && peer && (await noRoomForBar(sql, peer))
    if (noRoom) warnings.push(`No bar was set. ${noRoom.message}`)
    // The subject is barred even if there is no provider yet, but then that is not reported.
    const barred = noRoom || named.some(isIssuer) ? undefined : peer
    if (barred) await addBar(sql, barred, now)
    // The gate would do this too, and could not add them to the count.
    tokens += await cancelUnsupportedTokens(sql, now)
    return {
      revoked: describeRecords(fresh.filter(isShown), issuers, now),
      already: describeRecords(
        rows.filter((row) => !news.has(row) && isShown(row)),
        issuers,
        now,
      ),
      endorsements: fresh.filter(({ kind }) => kind === 'endorsement').map(({ serial }) => serial),
      tokens,
      ...(barred && (enrolled || providers.length > 0) && { barred }),
      warnings,
    }
  }
  const shortfalls: string[] = []
  const result = await core.database.write(change, (warning) => shortfalls.push(warning))
  return { ...result, warnings: [...result.warnings, ...shortfalls] }
}

async function restoreWarning(sql: Reader, now: number): Promise<string[]> {
  const until = await unrecordedUntil(sql)
  if (now > until) return []
  const remedy = 'Revoke each by its file, or revoke its issuer.'
  return [
    `This authority was restored from a backup, and cannot reach certificates or renewals made after that backup. They may be valid until ${formatTime(until)}. ${remedy}`,
  ]
}

async function renewalWarning(sql: Reader, rows: readonly RecordRow[], now: number): Promise<string[]> {
  const live = (await withLines(sql, rows))
    .filter((row) => !rows.some(({ serial }) => serial === row.serial))
    .filter((row) => !row.revoked_reason && now <= row.valid_to)
  const serials = live.map(({ serial }) => serial).join(', ')
  return live.length > 0
    ? [
        `Its holder has other certificates by renewal, and these stay valid: ${serials}. Revoke the subject to end them all.`,
      ]
    : []
}
