import type { CertificateRecord, ListFilter } from '../../authority/types.ts'
import { printLongTable } from '../../terminal/layout.ts'
import { printJsonArray, styled, type Text } from '../../terminal/output.ts'
import { type RemoteFlags, withOperated } from '../operators/remote.ts'
import { summarizeRecord } from '../report.ts'

type Pages = AsyncIterable<readonly CertificateRecord[]> | Iterable<readonly CertificateRecord[]>

export function list(options: RemoteFlags & ListFilter): Promise<void> {
  const { subject, status, expiresWithin, limit } = options
  return withOperated(options, (authority) =>
    reportRecords(options, authority.pages({ subject, status, expiresWithin, limit })),
  )
}

export function reportRecords(options: RemoteFlags, pages: Pages): Promise<void> {
  if (options.json) return printJsonArray(mapped(pages, summarizeRecord))
  return printLongTable(['SUBJECT', 'KIND', 'STATUS', 'VALID TO', 'SERIAL', 'NAMES AND ROLES'], mapped(pages, rowOf))
}

async function* mapped<T>(pages: Pages, show: (record: CertificateRecord) => T): AsyncGenerator<T[]> {
  for await (const page of pages) yield page.map(show)
}

function rowOf({ certificate, kind, status, revocation }: CertificateRecord): Text[] {
  const { dns = [], ip = [], roles = [] } = certificate.extensions
  const state = styled(status === 'valid' ? 'green' : 'red', revocation ? `${status} (${revocation.reason})` : status)
  const claims = [...dns, ...ip, ...roles.map((role) => `role:${role}`)].join(' ')
  return [certificate.subject, kind, state, certificate.valid_to, certificate.serial, claims]
}
