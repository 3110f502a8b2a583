// A new chain for a connection that exists, and the proof that this end of that connection holds its key. No I/O.
import { fromHex } from '../../../crypto-core/encoding.ts'
import { type PublicKey, sign, verify } from '../../../crypto-core/signature.ts'
import { encodeChain, type Identity } from '../../../xssl/certificate/identity.ts'
import { MAX_CHAIN_BYTES } from '../limits.ts'
import { Reader } from '../wire/reader.ts'
import { Writer } from '../wire/writer.ts'
import { padChain, unpadChain } from './chain-padding.ts'
import { channelBinding, type Role, type SessionKeys } from './key-schedule.ts'

const CONTEXT = { context: 'XTTPS:session:renew' } as const

/** The one place where a renewal's signature is good. */
export interface RenewalPosition {
  keys: SessionKeys
  sender: Role
  /** How many renewals the sender has sent before, on this connection. */
  number: number
}

/** A renewal as it arrived. Nothing in it has been checked. */
export interface Renewal {
  readonly chain: Uint8Array
  readonly staples: Uint8Array
  isSignedBy(key: PublicKey): boolean
}

function signedPart({ keys, sender, number }: RenewalPosition, chain: Uint8Array): Uint8Array {
  const binding = fromHex(channelBinding(keys))
  return new Writer().bytes(binding).text8(sender).u32(number).bytes32(chain).view()
}

/** A client's chain is padded as in HSF, so that the length of its records does not tell who it is. */
export async function signRenewal(
  position: RenewalPosition,
  identity: Identity,
  staples: Uint8Array,
): Promise<Uint8Array> {
  const chain = padChain(encodeChain(identity), position.sender === 'client' ? MAX_CHAIN_BYTES : 0)
  const signature = await sign(identity.signer, signedPart(position, chain), CONTEXT)
  return new Writer().bytes32(chain).bytes32(staples).bytes16(signature).view()
}

export function decodeRenewal(bytes: Uint8Array): Record<'chain' | 'staples' | 'signature', Uint8Array> {
  const reader = new Reader(bytes)
  const fields = { chain: reader.bytes32(), staples: reader.bytes32(), signature: reader.bytes16() }
  reader.end()
  return fields
}

export function readRenewal(position: RenewalPosition, bytes: Uint8Array): Renewal {
  const { chain, staples, signature } = decodeRenewal(bytes)
  return {
    // Copies, since the session keeps them, and a view would keep all the rest.
    chain: unpadChain(chain).slice(),
    staples: staples.slice(),
    isSignedBy: (key) => verify(key, signedPart(position, chain), signature, CONTEXT),
  }
}
