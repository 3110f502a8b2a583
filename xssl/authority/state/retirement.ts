import { formatTime } from '../../certificate/time.ts'
import type { AuditedSql } from '../audit/record.ts'
import type { Reader } from '../store/database.ts'
import { type Issuer, loadIssuers, rootOf } from './issuers.ts'
import { HELD_OUTSIDE } from './needs.ts'
import { readSetting, unrecordedUntil, writeSetting } from './settings.ts'
import { heirsFor } from './succession.ts'

/**
 * Retires a root, and describes all that depended on it. A caller that will not have that throws, which undoes the
 * transaction.
 */
export async function markRetired(sql: AuditedSql, root: Issuer, now: number): Promise<string[]> {
  sql.record({ action: 'retire-root', target: root.certificate.subject, serial: root.certificate.serial })
  // To every release, the state `retired` also says that the root is kept here. So one kept above stays `foreign`.
  if (root.state === 'foreign') await writeSetting(sql, `retired ${root.hash}`, formatTime(now))
  else await sql.query("UPDATE xssl_issuers SET state = 'retired' WHERE position = $1", [root.position])

  const issuers = await loadIssuers(sql)
  const family = issuers.filter((issuer) => rootOf(issuer).hash === root.hash && !issuer.revocation)
  const withoutHeir = family.filter((issuer) => heirsFor(issuers, issuer, now).length === 0)
  const revoked = issuers.filter(({ revocation }) => revocation)
  const held = await heldCertificates(sql, family, revoked, now)
  const counts = [
    [held.reduce((sum, { count }) => sum + count, 0), `valid certificates (such as serial ${held[0]?.serial})`],
    [await countTokens(sql, family, now), 'unused tokens'],
    [await countProviders(sql, withoutHeir), 'providers whose issuer has no successor'],
  ]
  const counted = counts.filter(([count]) => count !== 0).map((words) => words.join(' '))
  return [...counted, ...(await unrecorded(sql, root, now))]
}

function isAmong(issuers: readonly Issuer[], hash: string | null | undefined): boolean {
  return issuers.some((issuer) => issuer.hash === hash)
}

/** Leaves, endorsements and intermediates kept elsewhere that are valid, and have no valid renewal, counted by issuer. */
async function heldCertificates(
  sql: Reader,
  family: readonly Issuer[],
  revoked: readonly Issuer[],
  now: number,
): Promise<{ count: number; serial: string }[]> {
  const notUnderRevoked = revoked.map((_, index) => `AND issuer <> $${index + 2}`).join(' ')
  const groups = await sql.query<{ issuer: string; count: number; serial: string }>(
    `SELECT issuer, count(*) AS count, min(serial) AS serial FROM xssl_certificates AS held
      WHERE ${HELD_OUTSIDE} AND NOT EXISTS (
      SELECT 1 FROM xssl_certificates
      WHERE renewed_from = held.serial AND revoked_at IS NULL AND valid_to >= $1 ${notUnderRevoked}) GROUP BY issuer`,
    [Math.floor(now), ...revoked.map(({ hash }) => hash)],
  )
  return groups.filter(({ issuer }) => isAmong(family, issuer))
}

/** A successor is no help to a token, which may pin no other root than this. */
async function countTokens(sql: Reader, family: readonly Issuer[], now: number): Promise<number> {
  const waiting = await sql.query<{ issuer: string }>(
    `SELECT issuer FROM xssl_tokens WHERE expires >= $1
      AND NOT EXISTS (SELECT 1 FROM xssl_certificates WHERE serial = xssl_tokens.serial)`,
    [Math.floor(now)],
  )
  return waiting.filter(({ issuer }) => isAmong(family, issuer)).length
}

async function countProviders(sql: Reader, issuers: readonly Issuer[]): Promise<number> {
  const rows = await sql.query<{ rule: string }>('SELECT rule FROM xssl_providers')
  return rows.filter(({ rule }) => isAmong(issuers, (JSON.parse(rule) as { issuer?: string }).issuer)).length
}

/** What a restore forgot may be under any root that the backup held. */
async function unrecorded(sql: Reader, root: Issuer, now: number): Promise<string[]> {
  const until = await unrecordedUntil(sql)
  const isNewer = root.position > Number((await readSetting(sql, 'issuers-at-restore')) ?? Number.POSITIVE_INFINITY)
  if (now > until || isNewer) return []
  return [`any certificates that the restore forgot (until ${formatTime(until)})`]
}
