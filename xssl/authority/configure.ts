import { XttpsError } from '../../crypto-core/error.ts'
import { normalizeServiceUrl } from '../certificate/issuing.ts'
import { LIST_LIFETIME } from '../revocation/limits.ts'
import { DAY, MINUTE, YEAR } from '../runtime/durations.ts'
import type { AuditedSql } from './audit/record.ts'
import type { Core } from './state/core.ts'
import { activeIssuer, chooseIssuer, type Issuer, loadIssuers, ownIssuers } from './state/issuers.ts'
import { advanceList } from './state/revocations.ts'
import { writeSetting } from './state/settings.ts'
import { nameSuccessor } from './state/succession.ts'
import type { ConfigureOptions } from './types.ts'

export async function configure(core: Core, options: ConfigureOptions): Promise<void> {
  const { url, listLife, auditRetention, issuer, replaces } = options ?? {}
  if (listLife !== undefined && !(Number.isFinite(listLife) && listLife >= MINUTE && listLife <= LIST_LIFETIME)) {
    throw new XttpsError('INVALID_ARGUMENT', 'The life of lists must be from one minute to 24 hours.')
  }
  if (
    auditRetention !== undefined &&
    !(Number.isFinite(auditRetention) && auditRetention >= DAY && auditRetention <= 100 * YEAR)
  ) {
    throw new XttpsError('INVALID_ARGUMENT', 'Routine events are kept for one day to 100 years.')
  }
  if (issuer !== undefined && replaces === undefined) {
    throw new XttpsError('INVALID_ARGUMENT', 'An issuer is named only as a successor. Say which one it replaces.')
  }
  await core.database.write(async (sql) => {
    const now = core.now()
    const issuers = await loadIssuers(sql)
    if (url !== undefined) await moveService(sql, issuers, normalizeServiceUrl(String(url)), now)
    if (replaces !== undefined) await nameSuccessor(sql, replaces, chooseIssuer(issuers, issuer, now).hash, now)
    if (auditRetention !== undefined) await setDuration(sql, 'audit-retention', auditRetention)
    if (listLife === undefined) return
    await setDuration(sql, 'list-life', listLife)
    // A new number has every node sign at once, and every verifier trade its longer list for that one.
    for (const own of ownIssuers(issuers)) await advanceList(sql, own, now)
  })
}

async function setDuration(sql: AuditedSql, name: 'list-life' | 'audit-retention', duration: number): Promise<void> {
  const milliseconds = Math.round(duration)
  await writeSetting(sql, name, milliseconds)
  sql.record({ action: 'configure', target: name, details: { milliseconds } })
}

/** An issuer that was given a service of its own keeps it. */
async function moveService(sql: AuditedSql, issuers: readonly Issuer[], url: string, now: number): Promise<void> {
  const old = activeIssuer(issuers, now).url
  sql.record({ action: 'configure', target: 'url', details: { from: old, to: url } })
  for (const issuer of ownIssuers(issuers).filter((own) => own.url === undefined || own.url === old)) {
    await sql.query('UPDATE xssl_issuers SET url = $1 WHERE position = $2', [url, issuer.position])
  }
  const [tokens] = await sql.query<{ last: number | null }>(
    'SELECT max(expires) AS last FROM xssl_tokens WHERE NOT EXISTS (SELECT 1 FROM xssl_certificates WHERE serial = xssl_tokens.serial)',
  )
  if (old !== undefined) await writeSetting(sql, `former-url ${old}`, tokens?.last ?? 0)
  await sql.query('DELETE FROM xssl_settings WHERE name = $1', [`former-url ${url}`])
}
