import { formatTime } from '../certificate/time.ts'
import type { Core } from './state/core.ts'
import { handedOver } from './state/handed-over.ts'
import {
  activeIssuer,
  chainAbove,
  endOf,
  type Issuer,
  isUsable,
  lineage,
  loadIssuers,
  rootOf,
} from './state/issuers.ts'
import { HANDED_OUT, RELIED_ON } from './state/needs.ts'
import { statusUnder } from './state/records.ts'
import { ruleIssuers } from './state/rule-issuers.ts'
import { auditRetention, formerUrls, listLife } from './state/settings.ts'
import { heirsFor } from './state/succession.ts'
import type { Reader, Value } from './store/database.ts'
import type { AuthorityStatus, IssuerInfo } from './types.ts'
import { collectWarnings } from './warnings.ts'

export function describeIssuers(core: Core, issuers: readonly Issuer[]): IssuerInfo[] {
  const now = core.now()
  const active = activeIssuer(issuers, now)
  return issuers.map((issuer) => ({
    certificate: issuer.certificate,
    chain: chainAbove(issuer, now),
    identityHash: issuer.hash,
    kind: issuer.kind,
    active: issuer === active,
    hasKey: core.keys.has(issuer),
    keyFile: core.keys.file(issuer),
    revoked: issuer.revocation !== undefined,
    retired: rootOf(issuer).retired,
    successor: issuer.kind === 'status' ? undefined : heirsFor(issuers, issuer, now)[0]?.hash,
  }))
}

/** Rows counted in one go. SQLite runs on the service's only thread, and must give way to requests. */
const ROWS_PER_TURN = 1000

/** Runs an aggregate over `xssl_certificates AS held` a part at a time. Its text has `$PART` for the condition. */
export async function inParts<Row>(sql: Reader, text: string, values: readonly Value[]): Promise<Row[]> {
  // Positions have gaps, where the records of providers' certificates have expired.
  const firstFrom = async (position: number): Promise<number | undefined> => {
    const next = 'SELECT position FROM xssl_certificates WHERE position >= $1 ORDER BY position LIMIT 1'
    return (await sql.query<{ position: number }>(next, [position]))[0]?.position
  }
  const part = `position >= $${values.length + 1} AND position < $${values.length + 2}`
  const rows: Row[] = []
  for (let start = await firstFrom(0); start !== undefined; start = await firstFrom(start + ROWS_PER_TURN)) {
    rows.push(
      ...(await sql.query<Row>(
        text.replace('$PART', () => part),
        [...values, start, start + ROWS_PER_TURN],
      )),
    )
    await new Promise(setImmediate)
  }
  return rows
}

/** Changes whenever the counts do, other than by time. Every issuance and revocation lengthens a log. */
export function censusKey(issuers: readonly Issuer[]): string {
  return issuers.map((issuer) => `${issuer.logSize} ${statusUnder(issuer)}`).join()
}

async function census(sql: Reader, issuers: readonly Issuer[], now: number): Promise<AuthorityStatus['certificates']> {
  const counts = { valid: 0, expired: 0, revoked: 0, untrusted: 0, late: 0 }
  const groups = await inParts<{ issuer: string; state: keyof typeof counts; count: number }>(
    sql,
    `SELECT issuer, count(*) AS count, CASE WHEN revoked_at IS NOT NULL THEN 'revoked' WHEN valid_to < $1 THEN 'expired'
        WHEN valid_to - lifetime / 3 < $1 THEN 'late' ELSE 'valid' END AS state
      FROM xssl_certificates WHERE $PART AND kind = 'leaf' GROUP BY 3, 1`,
    [Math.floor(now)],
  )
  for (const { issuer, state, count } of groups) {
    const inherited = statusUnder(issuers.find(({ hash }) => hash === issuer))
    const isUntrusted = inherited === 'untrusted' && (state === 'valid' || state === 'late')
    counts[inherited === 'revoked' || isUntrusted ? inherited : state] += count
  }
  const { valid, expired, revoked, untrusted, late } = counts
  return { valid: valid + late, expired, revoked, untrusted, expiringSoon: late }
}

/**
 * When the last certificate that names a URL expires, be it a leaf or an issuer in a leaf's chain. Revoked ones count,
 * since it is there that verifiers hear of it.
 */
async function lastUseOf(sql: Reader, issuers: readonly Issuer[], url: string, now: number): Promise<number> {
  const groups = await inParts<{ issuer: string; direct: number; last: number }>(
    sql,
    `SELECT issuer, CASE WHEN replace(document, $2, '') = document THEN 0 ELSE 1 END AS direct, max(valid_to) AS last
      FROM xssl_certificates AS held WHERE $PART AND (${RELIED_ON} OR (${HANDED_OUT} AND revoked_at IS NOT NULL))
      GROUP BY 2, 1`,
    [Math.floor(now), `"revocation":${JSON.stringify({ url })}`],
  )
  // The active issuer and those of sign-on rules go on issuing until their end.
  const working = [activeIssuer(issuers, now), ...(await ruleIssuers(sql, issuers, now)).map(({ current }) => current)]
  for (const issuer of working.filter((each) => isUsable(each, now))) {
    groups.push({ issuer: issuer.hash, direct: 0, last: endOf(issuer) })
  }
  let until = 0
  for (const { issuer: hash, direct, last } of groups) {
    const issuer = issuers.find((each) => each.hash === hash && !rootOf(each).retired)
    const isLinked = issuer && chainAbove(issuer, now).some(({ extensions }) => extensions.revocation?.url === url)
    if (issuer && (direct || isLinked)) until = Math.max(until, last)
  }
  return until
}

export async function status(core: Core): Promise<AuthorityStatus> {
  const { database } = core
  const now = core.now()
  const issuers = await loadIssuers(database)
  const active = activeIssuer(issuers, now)
  const left: AuthorityStatus['formerUrls'] = []
  for (const [url, lastToken] of await formerUrls(database)) {
    const until = Math.max(lastToken, await lastUseOf(database, issuers, url, now))
    left.push({ url, neededUntil: until >= now ? formatTime(until) : undefined })
  }
  return {
    name: (lineage(active).findLast(({ state }) => state !== 'foreign') ?? active).certificate.subject,
    url: active.url,
    formerUrls: left,
    listLife: await listLife(database),
    auditRetention: await auditRetention(database),
    database: database.kind,
    issuers: describeIssuers(core, issuers),
    handedOver: await handedOver(database, issuers, now),
    certificates: await census(database, issuers, now),
    logSize: issuers.reduce((sum, { logSize }) => sum + logSize, 0),
    warnings: await collectWarnings(core, issuers),
  }
}
