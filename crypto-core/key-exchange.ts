import { backend } from '#backend'
import { requireKnown } from './arguments.ts'
import type { AgreementKey } from './backend/types.ts'
import { type Bytes, concat } from './bytes.ts'
import { XttpsError } from './error.ts'
import { randomP256Scalar } from './p256-scalar.ts'

export const GROUPS = ['x25519-mlkem768', 'x25519', 'p256'] as const
export type Group = (typeof GROUPS)[number]

/** The first side's half of an exchange. */
export interface KeyShareOffer {
  readonly share: Bytes
  /** The shared secret. Throws `KEY_INVALID` for a bad answer. */
  finish(answer: Uint8Array): Bytes
}

export interface KeyShareAnswer {
  readonly share: Bytes
  readonly secret: Bytes
}

const X25519_LENGTH = 32

/** Lengths in bytes. A hybrid share is ML-KEM's, then X25519's; a P-256 share is an uncompressed point. */
export const SHARE_SIZES: Readonly<Record<Group, { offer: number; answer: number }>> = {
  'x25519-mlkem768': { offer: 1216, answer: 1120 },
  x25519: { offer: 32, answer: 32 },
  p256: { offer: 65, answer: 65 },
}

function invalidShare(): XttpsError {
  return new XttpsError('KEY_INVALID', "The peer's key is malformed or weak, so no secret can be agreed with it.")
}

function refusingBadShares<T>(compute: () => T): T {
  try {
    return compute()
  } catch {
    throw invalidShare()
  }
}

/** Diffie-Hellman. A point of small order, which would force the secret to zero, is `KEY_INVALID`. */
export function agree(own: AgreementKey, peer: Uint8Array): Bytes {
  const uncompressedIfP256 = peer.length === X25519_LENGTH || peer[0] === 4
  if (peer.length !== own.publicKey.length || !uncompressedIfP256) throw invalidShare()
  const secret = refusingBadShares(() => own.agree(peer))
  if (secret.reduce((bits, byte) => bits | byte, 0) === 0) throw invalidShare()
  return secret
}

function ephemeralKey(group: Group): AgreementKey {
  requireKnown('key-exchange group', group, GROUPS)
  return group === 'p256' ? backend.p256()(randomP256Scalar()) : backend.x25519()()
}

/**
 * Starts an exchange with fresh keys.
 *
 * @example
 * const offer = offerKeyShare('x25519-mlkem768')
 * const answer = answerKeyShare('x25519-mlkem768', offer.share)
 * offer.finish(answer.share) // equals answer.secret
 */
export function offerKeyShare(group: Group): KeyShareOffer {
  const own = ephemeralKey(group)
  if (group !== 'x25519-mlkem768') return { share: own.publicKey, finish: (answer): Bytes => agree(own, answer) }
  const kem = backend.mlKem768().generate()
  return {
    share: concat(kem.publicKey, own.publicKey),
    finish(answer: Uint8Array): Bytes {
      if (answer.length !== SHARE_SIZES[group].answer) throw invalidShare()
      const classical = agree(own, answer.subarray(-X25519_LENGTH))
      return concat(kem.decapsulate(answer.subarray(0, -X25519_LENGTH)), classical)
    },
  }
}

/** Answers an offer with fresh keys. Throws `KEY_INVALID` for a bad offer. */
export function answerKeyShare(group: Group, offer: Uint8Array): KeyShareAnswer {
  const own = ephemeralKey(group)
  if (offer.length !== SHARE_SIZES[group].offer) throw invalidShare()
  if (group !== 'x25519-mlkem768') return { share: own.publicKey, secret: agree(own, offer) }
  const classical = agree(own, offer.subarray(-X25519_LENGTH))
  const kem = backend.mlKem768()
  const { ciphertext, secret } = refusingBadShares(() => kem.encapsulate(offer.subarray(0, -X25519_LENGTH)))
  return { share: concat(ciphertext, own.publicKey), secret: concat(secret, classical) }
}
