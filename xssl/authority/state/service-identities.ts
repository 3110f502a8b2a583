// The certificates by which the service's nodes take remote operations. They are in the database, so that no node
// lets an operator revoke another's, or get a certificate that could pose as it.
import { XttpsError } from '../../../crypto-core/error.ts'
import { normalizeDnsName, normalizeHost, normalizeIp, normalizeSubject } from '../../certificate/names.ts'
import { parseTime } from '../../certificate/time.ts'
import type { Certificate, Extensions } from '../../certificate/types.ts'
import type { Reader } from '../store/database.ts'
import type { Core } from './core.ts'
import { lowerDomainOf } from './domain-case.ts'
import { loadIssuers } from './issuers.ts'
import { type RecordRow, selectRecords } from './records.ts'
import { formerUrls } from './settings.ts'

interface ServiceRow {
  serial: string
  /** The serial that its line of renewals began with. */
  line: string
  valid_to: number
  certificate: string
}

export interface ServiceIdentities {
  /** Whether it is a node's certificate, another of its line, or anything else for its key. */
  includes(record: RecordRow): boolean
  subjects: string[]
  /** The names and addresses in those certificates, and the hosts of the authority's URLs. */
  hosts: string[]
}

/** A node calls this before it answers as a certificate. */
export async function noteServiceIdentity(core: Core, certificate: Certificate): Promise<void> {
  const { serial, subject } = certificate
  if ((await core.database.query('SELECT serial FROM xssl_service_identities WHERE serial = $1', [serial])).length > 0)
    return
  await core.database.write(async (sql) => {
    const [record] = await selectRecords(sql, 'serial = $1', serial)
    await sql.query('DELETE FROM xssl_service_identities WHERE valid_to < $1 OR serial = $2', [
      Math.floor(core.now()),
      serial,
    ])
    await sql.insert<ServiceRow>('xssl_service_identities', [
      {
        serial,
        line: record?.first_serial ?? serial,
        valid_to: parseTime(certificate.valid_to) + 999,
        certificate: JSON.stringify(certificate),
      },
    ])
    sql.record({ action: 'serve-as', target: subject, serial })
  })
}

export function hostsIn({ dns = [], ip = [] }: Pick<Extensions, 'dns' | 'ip'>): string[] {
  return [...dns.map(normalizeDnsName), ...ip.map(normalizeIp)]
}

export async function serviceIdentities(sql: Reader): Promise<ServiceIdentities> {
  const rows = await sql.query<ServiceRow>('SELECT * FROM xssl_service_identities')
  const certificates = rows.map(({ certificate }) => JSON.parse(certificate) as Certificate)
  const urls = [...(await loadIssuers(sql)).flatMap(({ url }) => url ?? []), ...(await formerUrls(sql)).keys()]
  return {
    includes: (record) =>
      rows.some(({ line }) => line === (record.first_serial ?? record.serial)) ||
      certificates.some(({ identity_hash }) => identity_hash === record.identity_hash),
    subjects: certificates.map(({ subject }) => subject),
    hosts: [
      ...certificates.flatMap(({ extensions }) => hostsIn(extensions)),
      ...urls.map((url) => normalizeHost(new URL(url).hostname)),
    ],
  }
}

/** For a remote change. A bar counts too, since a service may get its identity from a provider. */
export async function assertSparesService(
  sql: Reader,
  revoked: readonly RecordRow[],
  barred: string | undefined,
): Promise<void> {
  const { includes, subjects } = await serviceIdentities(sql)
  const isBarred = barred !== undefined && subjects.map(lowerDomainOf).includes(lowerDomainOf(normalizeSubject(barred)))
  if (!isBarred && !revoked.some(includes)) return
  throw new XttpsError('POLICY_NOT_MET', "That would reach the service's own identity, which only a local command may.")
}
