// The encrypted part of HSR and of HSF has one shape: the sender's terms, its signature, and its finished MAC.
import { tryOpen } from '../../../crypto-core/aead.ts'
import { equalBytes } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { hmacSha256 } from '../../../crypto-core/kdf.ts'
import { type PublicKey, type Signer, sign, verify } from '../../../crypto-core/signature.ts'
import type { VerifiedChain } from '../../../xssl/trust/verified.ts'
import { HASH } from '../wire/handshake.ts'
import { Reader } from '../wire/reader.ts'
import { Writer } from '../wire/writer.ts'
import { derive, extendTranscript, flightCipher, type HandshakeKeys, ONLY_NONCE, type Role } from './key-schedule.ts'

const SIGNATURE_CONTEXT = { client: 'XTTPS:hs:init', server: 'XTTPS:hs:accept' } as const

export interface FlightPosition {
  keys: HandshakeKeys
  sender: Role
  /** The transcript through the clear fields of this message. */
  transcript: Uint8Array
}

function finishedMac({ keys, sender }: FlightPosition, transcript: Uint8Array): Uint8Array {
  return hmacSha256(derive(keys.secret, `${sender} finished`), transcript)
}

export function handshakeFailed(sender: Role): XttpsError {
  return new XttpsError(
    'HANDSHAKE_FAILED',
    `The ${sender}'s handshake message did not authenticate. It was altered on the way, or belongs to another handshake.`,
  )
}

/** Signs and seals the terms. A client without a certificate has no signer, and sends an empty signature. */
export async function sealFlight(
  position: FlightPosition,
  terms: Uint8Array,
  signer: Signer | undefined,
): Promise<{ sealed: Uint8Array; transcript: Uint8Array }> {
  const throughTerms = extendTranscript(position.transcript, terms)
  const context = SIGNATURE_CONTEXT[position.sender]
  const signature = signer ? await sign(signer, throughTerms, { context }) : new Uint8Array(0)
  const throughSignature = extendTranscript(throughTerms, signature)
  const finished = finishedMac(position, throughSignature)
  const plaintext = new Writer().bytes(terms).bytes16(signature).bytes(finished).view()
  return {
    sealed: flightCipher(position.keys, position.sender).seal(ONLY_NONCE, position.transcript, plaintext),
    transcript: extendTranscript(throughSignature, finished),
  }
}

/** A flight that came from the other end of the key exchange. Who that is, is still open. */
export class OpenedFlight<Terms> {
  readonly terms: Terms
  /** The transcript through the finished MAC. */
  readonly transcript: Uint8Array
  readonly #sender: Role
  readonly #signed: Uint8Array
  readonly #signature: Uint8Array
  #provenKey: PublicKey | undefined

  constructor(position: FlightPosition, sealed: Uint8Array, readTerms: (reader: Reader) => Terms) {
    const plaintext = tryOpen(flightCipher(position.keys, position.sender), ONLY_NONCE, position.transcript, sealed)
    if (!plaintext) throw handshakeFailed(position.sender)
    const reader = new Reader(plaintext)
    this.#sender = position.sender
    this.terms = readTerms(reader)
    this.#signed = extendTranscript(position.transcript, reader.since(0))
    this.#signature = reader.bytes16()
    const finished = reader.bytes(HASH)
    reader.end()
    const throughSignature = extendTranscript(this.#signed, this.#signature)
    if (!equalBytes(finished, finishedMac(position, throughSignature))) throw handshakeFailed(position.sender)
    this.transcript = extendTranscript(throughSignature, finished)
  }

  /** Whether the sender holds this key. */
  readonly isSignedBy = (key: PublicKey): boolean => {
    const proven = this.#provenKey
    if (proven?.algorithm === key.algorithm && equalBytes(proven.bytes, key.bytes)) return true
    if (!verify(key, this.#signed, this.#signature, { context: SIGNATURE_CONTEXT[this.#sender] })) return false
    this.#provenKey = key
    return true
  }

  /** The gate to every later state: the validated chain must be that of the key which signed this handshake. */
  requireSender(peer: VerifiedChain): void {
    if (this.isSignedBy(peer.publicKey)) return
    throw new XttpsError('CERT_KEY_NOT_PROVEN', `The ${this.#sender} does not hold the key of its certificate.`, {
      side: 'peer',
    })
  }
}
