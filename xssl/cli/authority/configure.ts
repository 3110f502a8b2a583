import type { ConfigureOptions } from '../../authority/types.ts'
import { type AuthorityOptions, withAuthority } from '../../terminal/authority.ts'
import { note } from '../../terminal/output.ts'
import { usageError } from '../../terminal/run.ts'
import { reportAuthority } from '../revocation/status.ts'

export async function configure(options: AuthorityOptions & ConfigureOptions): Promise<void> {
  const { url, listLife, auditRetention, issuer, replaces } = options
  if ((url ?? listLife ?? auditRetention ?? replaces) === undefined)
    throw usageError('Give --url, --list-life, --audit-retention or --replaces.')
  await withAuthority(options, async (authority) => {
    await authority.configure({ url, listLife, auditRetention, issuer, replaces })
    await reportAuthority(authority, options)
  })
  if (url) note('Certificates name this URL from their next renewal on. Those that name none need `xssl renew --url`.')
}
