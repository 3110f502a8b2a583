import { XttpsError } from '../../../crypto-core/error.ts'
import type { Certificate } from '../../certificate/types.ts'
import { quote } from '../../json/text.ts'
import type { Reader, Sql } from '../store/database.ts'
import type { IssuerKind } from '../types.ts'
import { type IssuerRow, type IssuerState, loadIssuers } from './issuers.ts'
import { entryAgainst, keyBan } from './revocations.ts'

export interface NewIssuer {
  certificate: Certificate
  kind: IssuerKind
  state?: IssuerState | undefined
  bridge?: Certificate | undefined
  url?: string | undefined
}

/** An issuer that is carried in from another directory may have been revoked on its way. */
async function assertNotWithdrawn(
  sql: Reader,
  { subject, serial, identity_hash, issuer_bind }: Certificate,
): Promise<void> {
  const entry =
    (await entryAgainst(sql, issuer_bind.identity_hash, serial, identity_hash)) ?? (await keyBan(sql, identity_hash))
  if (!entry) return
  const code = entry.serial === serial ? 'CERT_REVOKED' : 'KEY_INVALID'
  throw new XttpsError(code, `The issuer ${quote(subject)} or its key is revoked (${entry.reason}). Make a new one.`)
}

/** The only way in for an issuer. */
export async function insertIssuer(sql: Sql, { certificate, kind, state, bridge, url }: NewIssuer): Promise<void> {
  const issuers = await loadIssuers(sql)
  if (issuers.some(({ hash }) => hash === certificate.identity_hash)) {
    throw new XttpsError('ALREADY_EXISTS', 'That key belongs to an issuer of this authority already. Use a new key.')
  }
  for (const link of bridge ? [certificate, bridge] : [certificate]) await assertNotWithdrawn(sql, link)
  await sql.insert<IssuerRow>('xssl_issuers', [
    {
      position: issuers.length + 1,
      identity_hash: certificate.identity_hash,
      serial: certificate.serial,
      kind,
      state: state ?? 'own',
      parent: kind === 'root' ? null : certificate.issuer_bind.identity_hash,
      certificate: JSON.stringify(certificate),
      bridge: bridge ? JSON.stringify(bridge) : null,
      url: url ?? null,
      revoked_reason: null,
      revoked_at: null,
      list_number: 0,
      log_size: 0,
    },
  ])
}
