import { dirname, resolve } from 'node:path'
import { checkNames } from '../../crypto-core/arguments.ts'
import { type Identity, parseIdentity } from '../certificate/identity.ts'
import { parseTrust, type Trust, type TrustOptions } from '../trust/trust.ts'
import { knownPeersFile } from './known-peers.ts'
import { type FilePath, parseFile, pathOf } from './read.ts'

export interface LoadIdentityOptions {
  /** Needed where the private key is protected. */
  password?: string | undefined
}

export type LoadTrustOptions = Pick<TrustOptions, 'rules'>

/**
 * Reads an identity file: a certificate chain with its private key.
 *
 * @example
 * const identity = await loadIdentity('api.id.json', { password: process.env.KEY_PASSWORD })
 */
export async function loadIdentity(path: FilePath, options: LoadIdentityOptions = {}): Promise<Identity> {
  checkNames('loadIdentity', options, ['password'])
  return parseFile(pathOf(path), (bytes) => parseIdentity(bytes, options))
}

/**
 * Reads root certificates or a trust policy. A known-peers file that the policy names is relative to the policy.
 *
 * @example
 * const trust = await loadTrust('xssl-ca/root.cert.json')
 */
export async function loadTrust(path: FilePath, options: LoadTrustOptions = {}): Promise<Trust> {
  checkNames('loadTrust', options, ['rules'])
  const file = pathOf(path)
  return parseFile(file, (bytes) => parseTrustFile(bytes, file, options))
}

export function parseTrustFile(bytes: Uint8Array, file: string, { rules }: LoadTrustOptions = {}): Trust {
  return parseTrust(bytes, { rules, knownPeers: (name) => knownPeersFile(resolve(dirname(file), name)) })
}
