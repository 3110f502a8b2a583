import { existsSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { checkNames } from '../../crypto-core/arguments.ts'
import type { Signer } from '../../crypto-core/signature.ts'
import { parseChain } from '../certificate/chain.ts'
import { checkKeyMatches, type Identity, parseIdentity } from '../certificate/identity.ts'
import { trimName } from '../trust/spellings.ts'
import {
  isCertificateFile,
  type KnownPeers,
  parseTrust,
  readTrustDocument,
  type Trust,
  type TrustOptions,
} from '../trust/trust.ts'
import { knownPeersFile } from './known-peers.ts'
import { type FileHooks, pasteNamedRoots } from './named-roots.ts'
import { type FilePath, parseFile, pathOf } from './read.ts'

export interface LoadIdentityOptions {
  /** Needed where the private key is protected. */
  password?: string | undefined
  /** A key that is kept elsewhere, as in an HSM. The file is then a certificate file (NAME.cert.json). */
  signer?: Signer | undefined
}

export type LoadTrustOptions = Pick<TrustOptions, 'rules'>

/**
 * Reads an identity file: a certificate chain with its private key.
 *
 * @example
 * const identity = await loadIdentity('api.id.json', { password: process.env.KEY_PASSWORD })
 */
export async function loadIdentity(path: FilePath, options: LoadIdentityOptions = {}): Promise<Identity> {
  checkNames('loadIdentity', options, ['password', 'signer'])
  const { signer } = options
  return parseFile(pathOf(path), (bytes) => (signer ? withSigner(bytes, signer) : parseIdentity(bytes, options)))
}

function withSigner(certificateFile: Uint8Array, signer: Signer): Identity {
  const identity = Object.freeze({ ...parseChain(certificateFile), signer })
  checkKeyMatches(identity)
  return identity
}

/**
 * Reads root certificates or a trust policy. The files that a policy names are relative to it.
 *
 * @example
 * const trust = await loadTrust('xssl-ca/root.cert.json')
 */
export async function loadTrust(path: FilePath, options: LoadTrustOptions = {}): Promise<Trust> {
  checkNames('loadTrust', options, ['rules'])
  const file = pathOf(path)
  return parseFile(file, (bytes) => parseTrustFile(bytes, file, options))
}

/** A stray space would name a new, empty file, by which any key is the first. */
function knownPeersPath(policyFile: string, name: string): string {
  const beside = (each: string): string => resolve(dirname(policyFile), pathOf(each))
  return existsSync(beside(name)) ? beside(name) : beside(trimName(name))
}

export function parseTrustFile(
  content: Uint8Array | string,
  file: string,
  { rules, ...hooks }: LoadTrustOptions & FileHooks = {},
): Trust {
  const written = readTrustDocument(content)
  const document = hooks.substitute && isCertificateFile(written) ? hooks.substitute(file, written) : written
  pasteNamedRoots(document, file, hooks)
  const knownPeers = (name: string): KnownPeers => knownPeersFile(knownPeersPath(file, name))
  return parseTrust(JSON.stringify(document), { rules, knownPeers })
}
