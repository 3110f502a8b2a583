// The client's half of the handshake, without I/O. Each state is named for what it awaits, and only makes the next.
import { type AeadAlgorithm, tryOpen } from '../../../crypto-core/aead.ts'
import { type ErrorCode, XttpsError } from '../../../crypto-core/error.ts'
import { type Group, type KeyShareOffer, offerKeyShare } from '../../../crypto-core/key-exchange.ts'
import type { Work } from '../../../crypto-core/pow.ts'
import type { PublicKey, SignatureAlgorithm } from '../../../crypto-core/signature.ts'
import { encodeChain, type Identity } from '../../../xssl/certificate/identity.ts'
import type { VerifiedChain } from '../../../xssl/trust/verified.ts'
import { MIN_PACKET, SMALL_MESSAGE } from '../limits.ts'
import { decodeAllowances, encodeEarlyShare, encodeExtensions, findExtension, type Puzzle } from '../wire/extensions.ts'
import { violation } from '../wire/frames.ts'
import {
  decodeHpr,
  decodeHsr,
  decodeVerdict,
  encodeHpw,
  encodeHsf,
  encodeHsk,
  KEY_ID,
  NO_EXTENSIONS,
} from '../wire/handshake.ts'
import { Reader } from '../wire/reader.ts'
import { errorFrom, readRefusal } from '../wire/refusal.ts'
import { type Dialled, encodeClientTerms, readServerTerms, type ServerTerms } from '../wire/terms.ts'
import { padChain } from './chain-padding.ts'
import { earlyWork, PROOF_LENGTH } from './early-share.ts'
import { handshakeFailed, OpenedFlight, sealFlight } from './flight.ts'
import {
  type HandshakeKeys,
  handshakeKeys,
  ONLY_NONCE,
  type SessionKeys,
  sessionSecret,
  shareDigest,
  transcriptAtHsf,
  transcriptAtHsr,
  verdictCipher,
} from './key-schedule.ts'

export interface ClientOffer {
  group: Group
  aeads: readonly AeadAlgorithm[]
  signatures: readonly SignatureAlgorithm[]
  packet: number
  /** The hardest proof of work that the client will solve. */
  maxBits: number
}

export interface ExpectChallenge {
  readonly hpw: Uint8Array
  receive(hpr: Uint8Array): ExpectProof
}

export interface Start extends ExpectChallenge {
  /** Puts the share and a proof into HPW, for the short path. Only one of the two HPWs may be sent. */
  early(puzzle: Puzzle, time: number): ExpectEarlyProof
}

export interface ExpectEarlyProof {
  readonly work: Work
  solved(proof: Uint8Array): ExpectChallengeOrAccept
}

export interface ExpectChallengeOrAccept extends ExpectChallenge {
  receiveAccept(hsr: Uint8Array): ExpectServerChain
}

export interface ExpectProof {
  readonly work: Work
  solved(proof: Uint8Array): ExpectAccept
}

export interface ExpectAccept {
  readonly hsk: Uint8Array
  receive(hsr: Uint8Array): ExpectServerChain
}

export interface ExpectServerChain {
  readonly terms: ServerTerms
  readonly keys: HandshakeKeys
  isSignedBy(key: PublicKey): boolean
  /** The client's certificate goes out only from here, and this step takes the proof of who the server is. */
  verified(server: VerifiedChain, dialled: Dialled, identity: Identity | undefined): Promise<ExpectVerdict>
}

export interface ExpectVerdict {
  readonly hsf: Uint8Array
  /** Whether requests may follow HSF at once, under `keys`. */
  readonly takesEarlyRequests: boolean
  readonly keys: SessionKeys
  /** Authenticates the verdict. Undefined if it accepts. */
  open(verdict: Uint8Array): Rejection | undefined
  /** The same, but throws a refusal. */
  receive(verdict: Uint8Array): SessionKeys
}

export interface Rejection {
  error: XttpsError
  /** Without this, the session may have been in a shared store for a moment, where any instance could use it. */
  neverStored: boolean
}

/** The refusals, beside the `CERT_` codes, that every release makes before it stores a session. */
const JUDGMENTS: readonly ErrorCode[] = [
  'POLICY_NOT_MET',
  'KEY_DENIED',
  'KEY_CHANGED',
  'REVOCATION_UNAVAILABLE',
  'EVIDENCE_INVALID',
  'ORIGIN_MISMATCH',
  'REFUSED',
  'SESSION_EXPIRED',
]

export function startHandshake(offer: ClientOffer): Start {
  const keyShare = offerKeyShare(offer.group)
  const fields = { ...offer, shareDigest: shareDigest(keyShare.share) }
  const expectChallenge = (hpw: Uint8Array): ExpectChallenge => ({
    hpw,
    receive: (hpr) => expectProof(offer, keyShare, hpw, hpr),
  })
  return {
    ...expectChallenge(encodeHpw({ ...fields, extensions: NO_EXTENSIONS })),
    early(puzzle, time) {
      const withProof = (proof: Uint8Array): Uint8Array => {
        const earlyShare = encodeEarlyShare({ ...puzzle, share: keyShare.share, time, proof })
        return encodeHpw({ ...fields, extensions: encodeExtensions({ earlyShare }) })
      }
      return {
        work: earlyWork(withProof(new Uint8Array(PROOF_LENGTH[puzzle.algorithm])), puzzle),
        solved(proof) {
          const hpw = withProof(proof)
          return { ...expectChallenge(hpw), receiveAccept: (hsr) => expectServerChain(offer, keyShare, hpw, hsr) }
        },
      }
    },
  }
}

function expectProof(offer: ClientOffer, keyShare: KeyShareOffer, hpw: Uint8Array, hpr: Uint8Array): ExpectProof {
  if (hpr.length > SMALL_MESSAGE) throw new XttpsError('LIMIT_EXCEEDED', `HPR may have ${SMALL_MESSAGE} bytes.`)
  const { algorithm, bits, nonce, mac } = decodeHpr(hpr)
  if (bits > offer.maxBits) {
    throw new XttpsError(
      'POW_TOO_HARD',
      `The server asks for ${bits} bits of work, and this client allows ${offer.maxBits}. Try later, or raise pow.max.`,
    )
  }
  return {
    work: { algorithm, bits, nonce, data: mac },
    solved(proof) {
      const hsk = encodeHsk({ hpw, hpr, share: keyShare.share, proof, extensions: NO_EXTENSIONS })
      return { hsk, receive: (hsr) => expectServerChain(offer, keyShare, hsk, hsr) }
    },
  }
}

function expectServerChain(
  offer: ClientOffer,
  keyShare: KeyShareOffer,
  opening: Uint8Array,
  message: Uint8Array,
): ExpectServerChain {
  const hsr = decodeHsr(message)
  if (!offer.aeads.includes(hsr.aead)) throw violation('it chose a cipher that was not offered')
  const transcript = transcriptAtHsr(opening, hsr)
  const keys = handshakeKeys(hsr.aead, keyShare.finish(hsr.share), transcript)
  const flight = new OpenedFlight({ keys, sender: 'server', transcript }, hsr.sealed, readServerTerms)
  const { terms } = flight
  if (terms.packet < MIN_PACKET || terms.packet > offer.packet) throw violation('it chose a packet size out of range')
  if (terms.streams === 0) throw violation('it allows no streams')
  return {
    terms,
    keys,
    isSignedBy: flight.isSignedBy,
    async verified(server, dialled, identity) {
      flight.requireSender(server)
      checkAlgorithm(offer, server)
      const allowed = decodeAllowances(hsr.extensions)
      const chain = identity ? padChain(encodeChain(identity), allowed.chainLimit) : new Uint8Array(0)
      const extensions = encodeExtensions({ keyId: findExtension(hsr.extensions, 'keyId')?.subarray(0, KEY_ID) })
      const clear = { connectionId: terms.connectionId, extensions }
      const ours = await sealFlight(
        { keys, sender: 'client', transcript: transcriptAtHsf(flight.transcript, clear) },
        encodeClientTerms({ ...dialled, chain }),
        identity?.signer,
      )
      const secret = sessionSecret(keys, ours.transcript)
      const session = { connectionId: terms.connectionId.slice(), aead: keys.aead, secret, packet: terms.packet }
      return {
        hsf: encodeHsf({ ...clear, sealed: ours.sealed }),
        takesEarlyRequests: allowed.earlyRequests,
        keys: session,
        open: (verdict) => openVerdict(keys, ours.transcript, verdict),
        receive(verdict) {
          const rejection = openVerdict(keys, ours.transcript, verdict)
          if (rejection) throw rejection.error
          return session
        },
      }
    },
  }
}

export function checkAlgorithm({ signatures }: ClientOffer, server: VerifiedChain): void {
  if (!signatures.includes(server.publicKey.algorithm))
    throw violation('it signed with an algorithm that was not offered')
}

function openVerdict(keys: HandshakeKeys, transcript: Uint8Array, message: Uint8Array): Rejection | undefined {
  const { salt, sealed, extensions } = decodeVerdict(message)
  const plaintext = tryOpen(verdictCipher(keys, transcript, salt), ONLY_NONCE, extensions, sealed)
  if (!plaintext) throw handshakeFailed('server')
  const reader = new Reader(plaintext)
  const refusal = reader.flag() ? undefined : readRefusal(reader)
  reader.end()
  if (!refusal) return undefined
  const isJudgment = refusal.code.startsWith('CERT_') || JUDGMENTS.includes(refusal.code)
  const neverStored = isJudgment || findExtension(extensions, 'neverStored') !== undefined
  return { error: errorFrom(refusal, false), neverStored }
}
