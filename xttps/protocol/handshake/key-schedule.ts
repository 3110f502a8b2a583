import { tag } from '../../../contexts/index.ts'
import { type Aead, type AeadAlgorithm, createAead } from '../../../crypto-core/aead.ts'
import { sha3_256, sha256 } from '../../../crypto-core/digest.ts'
import { toHex } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { hkdfExpand, hkdfExtract } from '../../../crypto-core/kdf.ts'
import { AEADS, idOf } from '../wire/algorithms.ts'
import type { ExchangeOpening } from '../wire/exchange.ts'
import { HASH, type Hsf, type Hsr } from '../wire/handshake.ts'
import { Writer } from '../wire/writer.ts'

export type Role = 'client' | 'server'

export function peerOf(role: Role): Role {
  return role === 'client' ? 'server' : 'client'
}

/** One label for each purpose and direction. */
type Label =
  | `${Role} ${'handshake' | 'finished' | 'traffic'}`
  | 'verdict'
  | 'session'
  | 'http request'
  | 'http response'
  | 'record key'
  | 'channel binding'

const DERIVE = /* @__PURE__ */ tag('XTTPS:key:derive')
const UPDATE = /* @__PURE__ */ tag('XTTPS:key:update')
const info = /* @__PURE__ */ new Writer()

export function derive(secret: Uint8Array, label: Label, ...context: Uint8Array[]): Uint8Array {
  if (secret.length === 0) throw new XttpsError('INTERNAL', 'A key was asked of a secret that has been erased.')
  info.clear()
  info.bytes(DERIVE).text8(label)
  info.u8(context.reduce((length, part) => length + part.length, 0))
  for (const part of context) info.bytes(part)
  return hkdfExpand(secret, info.view(), HASH)
}

/** The transcript is a chain of digests, so its state is 32 bytes that any instance can carry on from. */
export function extendTranscript(transcript: Uint8Array, fields: Uint8Array): Uint8Array {
  return sha256(transcript, fields)
}

/** The transcript through the clear fields of HSR. `opening` is the message that it answers: HSK or HPW. */
export function transcriptAtHsr(opening: Uint8Array, hsr: Omit<Hsr, 'sealed'>): Uint8Array {
  const clear = new Writer().u8(idOf(AEADS, hsr.aead)).bytes16(hsr.share).bytes16(hsr.extensions)
  return extendTranscript(sha256(opening), clear.view())
}

/** The transcript through the clear fields of HSF. */
export function transcriptAtHsf(transcript: Uint8Array, hsf: Omit<Hsf, 'sealed'>): Uint8Array {
  return extendTranscript(transcript, new Writer().bytes(hsf.connectionId).bytes16(hsf.extensions).view())
}

export function shareDigest(share: Uint8Array): Uint8Array {
  return sha3_256(share, 'XTTPS:hs:share')
}

/** The secret and cipher that protect the rest of a handshake. */
export interface HandshakeKeys {
  aead: AeadAlgorithm
  secret: Uint8Array
}

export function handshakeKeys(aead: AeadAlgorithm, shared: Uint8Array, transcript: Uint8Array): HandshakeKeys {
  return { aead, secret: hkdfExtract(transcript, shared) }
}

/** Each key of the handshake seals one message, so this nonce never repeats under a key. */
export const ONLY_NONCE: Uint8Array = /* @__PURE__ */ new Uint8Array(12)

export function flightCipher(keys: HandshakeKeys, sender: Role): Aead {
  return createAead(keys.aead, derive(keys.secret, `${sender} handshake`), 'XTTPS:hs:sealed')
}

/** Salted, because two instances may each answer a copy of one HSF. */
export function verdictCipher(keys: HandshakeKeys, transcript: Uint8Array, salt: Uint8Array): Aead {
  return createAead(keys.aead, derive(keys.secret, 'verdict', transcript, salt), 'XTTPS:stream:ctrl')
}

/** All that the record layer needs of a finished handshake. */
export interface SessionKeys {
  connectionId: Uint8Array
  aead: AeadAlgorithm
  secret: Uint8Array
  packet: number
  /** The channel binding, once it has been derived. */
  binding?: string
}

export function sessionSecret(keys: HandshakeKeys, transcript: Uint8Array): Uint8Array {
  return derive(keys.secret, 'session', transcript)
}

export function trafficSecret(keys: SessionKeys, sender: Role): Uint8Array {
  return derive(keys.secret, `${sender} traffic`)
}

export function nextTrafficSecret(secret: Uint8Array): Uint8Array {
  return hkdfExpand(secret, UPDATE, HASH)
}

export function requestSecret(keys: SessionKeys, { number, salt }: ExchangeOpening): Uint8Array {
  return derive(keys.secret, 'http request', new Writer(8 + salt.length).u64(number).bytes(salt).view())
}

/** Binds a response to the very request that it answers. */
export function requestDigest(firstRecord: Uint8Array): Uint8Array {
  return sha3_256(firstRecord, 'XTTPS:frame:meta')
}

export function responseSecret(
  keys: SessionKeys,
  { number, salt }: ExchangeOpening,
  firstRecordDigest: Uint8Array,
  serverSalt: Uint8Array,
): Uint8Array {
  return derive(keys.secret, 'http response', new Writer(8).u64(number).view(), salt, firstRecordDigest, serverSalt)
}

/** A value that only the two ends of one session know, and that reveals nothing of its keys. */
export function channelBinding(keys: SessionKeys): string {
  keys.binding ??= toHex(derive(keys.secret, 'channel binding'))
  return keys.binding
}

/** For a connection that has its traffic secrets. The session secret would give back every key that an update drops. */
export function dropSessionSecret(keys: SessionKeys): void {
  channelBinding(keys)
  keys.secret.fill(0)
  keys.secret = new Uint8Array(0)
}

/** Names a request: `number` is its request number over HTTP, and its stream otherwise. */
export function packetId(connectionId: Uint8Array, number: number): string {
  return toHex(sha3_256(new Writer().bytes(connectionId).u64(number).view(), 'XTTPS:frame:hdr'))
}
