// Lets a command be written once, for the authority in a directory and for one that is reached through its service.
import { XttpsError } from '../../../crypto-core/error.ts'
import { callerOf, operationsBy, remotePages } from '../../authority/operators/client.ts'
import { coreOf } from '../../authority/state/core.ts'
import { listInPages } from '../../authority/state/records.ts'
import type { CertificateRecord, ListFilter, RemoteAuthority, TokenOptions } from '../../authority/types.ts'
import { parseIdentity } from '../../certificate/identity.ts'
import { loadTrust } from '../../files/load.ts'
import { parseFile } from '../../files/read.ts'
import { type AuthorityOptions, withAuthority } from '../../terminal/authority.ts'
import { refuseFlags } from '../../terminal/flags.ts'
import { warn } from '../../terminal/output.ts'
import { describeError, usageError } from '../../terminal/run.ts'
import { type IdentityFlags, withIdentityPassword } from './identity.ts'

export interface RemoteFlags extends AuthorityOptions, IdentityFlags {
  remote?: string | undefined
  trust?: string | undefined
}

export interface Operated extends Omit<RemoteAuthority, 'operator' | 'close' | 'createToken'> {
  createToken(options: TokenOptions): Promise<{ token: string; expires: string }>
  pages(filter: ListFilter): AsyncIterable<CertificateRecord[]>
  /** For a command that reads records only to give advice, which an operator without that right goes without. */
  mayRead(): Promise<boolean>
}

export async function withOperated<T>(options: RemoteFlags, work: (authority: Operated) => Promise<T>): Promise<T> {
  if (options.remote !== undefined) return withRemote(options.remote, options, work)
  // Whoever forgot --remote must not change an authority that happens to lie here.
  refuseFlags(options, ['identity', 'identityPasswordFile', 'trust'], 'needs --remote URL')
  return withAuthority(options, (authority) =>
    work({ ...authority, pages: (filter) => listInPages(coreOf(authority), filter), mayRead: async () => true }),
  )
}

/** A program reads `mayHaveExecuted`, and a person only the message. */
function admitDoubt(cause: unknown): never {
  if (!(cause instanceof XttpsError && cause.mayHaveExecuted)) throw cause
  const doubt = 'The change may have been made, and `xssl audit` shows whether it was. It is safe to repeat.'
  throw new XttpsError(cause.code, `${cause.message} ${doubt}`, { cause, mayHaveExecuted: true })
}

async function withRemote<T>(url: string, options: RemoteFlags, work: (authority: Operated) => Promise<T>): Promise<T> {
  const { identity: file, trust: roots, note, transport } = options
  if (!file || !roots) {
    throw usageError("--remote needs --identity FILE, an operator's identity, and --trust FILE, the authority's roots.")
  }
  const trust = await loadTrust(roots)
  const identity = await parseFile(file, (bytes) =>
    withIdentityPassword(file, options, (password) => parseIdentity(bytes, { password })),
  )
  const client = await transport.connect(url, { identity, trust, onWarning: (error) => warn(describeError(error)) })
  const call = callerOf(client, { note, onWarning: warn })
  const remote = operationsBy(call, client)
  try {
    return await work({
      ...remote,
      revoke: (target, how) => remote.revoke(target, how).catch(admitDoubt),
      bar: (subject) => remote.bar(subject).catch(admitDoubt),
      createToken: (claims) => remote.createToken(claims).catch(admitDoubt),
      pages: (filter) => remotePages(call, filter),
      mayRead: async () => (await remote.operator()).can.includes('read'),
    })
  } finally {
    await remote.close()
  }
}
