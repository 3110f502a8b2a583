import { generateKey, type SignatureAlgorithm, type Signer } from '../../crypto-core/signature.ts'
import { parseChain } from '../certificate/chain.ts'
import type { Identity } from '../certificate/identity.ts'
import { identityHash } from '../certificate/keys.ts'
import type { Certificate } from '../certificate/types.ts'
import { checkIssued, type ExchangeOptions, exchange, knownRoots, wrongReply } from './exchange.ts'
import { signEnrolment } from './messages.ts'
import { parseToken, tokenKeys } from './token.ts'

export interface EnrollOptions extends ExchangeOptions {
  token: string | Uint8Array
  /** Without it, a key is generated. To retry from a later process, save the key first and pass it again. */
  key?: Signer | undefined
  algorithm?: SignatureAlgorithm | undefined
}

/**
 * Trades a token for a certificate. Safe over plain HTTP: neither the token nor the key is sent, and the reply must
 * lead to a root that the token pins.
 *
 * @example
 * const { identity, roots } = await enroll({ token: process.env.XSSL_TOKEN })
 */
export async function enroll(options: EnrollOptions): Promise<{ identity: Identity; roots: Certificate[] }> {
  const token = parseToken(options?.token)
  const keys = tokenKeys(token)
  const signer = options.key ?? generateKey(options.algorithm)
  const reply = await exchange(options.url ?? token.url, 'enroll', await signEnrolment(keys, signer), options)
  const roots = knownRoots(reply, token.roots)
  const { serial } = checkIssued(reply, roots, identityHash(signer.publicKey), (options.now ?? Date.now)())
  if (serial !== keys.serial) throw wrongReply('another token')
  return { identity: { chain: parseChain(reply.chain ?? []).chain, attachments: [], signer }, roots }
}
