import { checkNames, checkOption } from '../../crypto-core/arguments.ts'
import { type CallOptions, callerOf, operationsBy } from '../../xssl/authority/operators/client.ts'
import type { RemoteAuthority } from '../../xssl/authority/types.ts'
import { contained } from '../../xssl/runtime/callbacks.ts'
import type { ClientOptions } from '../client/options.ts'
import { serviceClient } from './client.ts'

export type { RemoteAuthority }

export interface RemoteOptions
  extends CallOptions,
    Required<Pick<ClientOptions, 'identity' | 'trust'>>,
    Pick<ClientOptions, 'revocation' | 'fetch'> {}

/**
 * Operates an authority through its service, with the rights that `xssl operator add` gave the identity.
 *
 * @example
 * const authority = remoteAuthority('https://ca.example.test', { identity, trust, note: 'INC-42' })
 * await authority.revoke('alice', { reason: 'key-compromise' })
 * await authority.close()
 */
export function remoteAuthority(url: string, options: RemoteOptions): RemoteAuthority {
  checkNames('remoteAuthority', options ?? {}, ['identity', 'trust', 'revocation', 'fetch', 'note', 'onWarning'])
  checkOption('The URL', typeof url === 'string', "the text of the service's URL")
  checkOption('`identity`', options?.identity !== undefined, "an operator's identity")
  const { note, onWarning = console.warn, ...connection } = options
  const warn = contained(onWarning)
  const client = serviceClient(url, { ...connection, onWarning: ({ message }) => warn(message) })
  return operationsBy(callerOf(client, { note, onWarning: warn }), client)
}
