import { backend } from '#backend'
import { AEAD_KEY_LENGTH, type Aead, type AeadAlgorithm, createAead, NONCE_LENGTH, TAG_LENGTH } from './aead.ts'
import { type ContextOptions, checkNames, requireBytes } from './arguments.ts'
import { type Bytes, concat, utf8 } from './bytes.ts'
import { XttpsError } from './error.ts'
import { hkdfExpand, hkdfExtract } from './kdf.ts'
import { agree } from './key-exchange.ts'
import { randomBytes } from './random.ts'
import { copySeed, SEED_LENGTH, seedOf, withSeed } from './seeds.ts'

/** The public key that messages are sealed to. */
export interface Recipient {
  readonly algorithm: 'x25519'
  readonly bytes: Uint8Array
}

/** The private key that opens them. Only `exportPrivateKey` reveals its secret. */
export interface RecipientKey {
  readonly publicKey: Recipient
}

export interface EciesOptions extends ContextOptions {
  /** Authenticated but not sent: the opener must give the same. */
  aad?: Uint8Array | undefined
  /** ChaCha20-Poly1305 by default. The opener must give the same. */
  algorithm?: AeadAlgorithm | undefined
}

const KEY_LENGTH = 32
const HEADER_LENGTH = KEY_LENGTH + NONCE_LENGTH
/** What sealing adds: the ephemeral key and the nonce before the ciphertext, and the tag after it. */
export const ECIES_OVERHEAD = HEADER_LENGTH + TAG_LENGTH

/**
 * A new X25519 key for receiving sealed messages.
 *
 * @example
 * const key = generateRecipientKey()
 * publish(key.publicKey.bytes)
 */
export function generateRecipientKey(): RecipientKey {
  return recipientKeyFromSeed(randomBytes(SEED_LENGTH))
}

export function recipientKeyFromSeed(seed: Uint8Array): RecipientKey {
  const secret = copySeed(seed)
  const publicKey: Recipient = Object.freeze({ algorithm: 'x25519', bytes: backend.x25519()(secret).publicKey })
  return withSeed({ publicKey }, secret)
}

function requireX25519(recipient: Recipient): void {
  if (recipient?.algorithm !== 'x25519') {
    throw new XttpsError('KEY_INVALID', 'Sealing needs an X25519 key, not a signing key. See generateRecipientKey.')
  }
  requireBytes("recipient's key", recipient.bytes)
}

function cipherFor(secret: Bytes, ephemeral: Uint8Array, recipient: Uint8Array, options: EciesOptions): Aead {
  checkNames('Sealing', options, ['context', 'aad', 'algorithm'])
  const info = concat(utf8('XCORE:ECIES:v1'), ephemeral, recipient)
  const key = hkdfExpand(hkdfExtract(utf8('XCORE:KDF:default'), secret), info, AEAD_KEY_LENGTH)
  return createAead(options.algorithm ?? 'chacha20-poly1305', key, options.context)
}

/**
 * Encrypts to a public key. The result does not say who sealed it: sign the plaintext for that.
 *
 * @example
 * const sealed = eciesSeal({ algorithm: 'x25519', bytes }, plaintext, { context: 'APP:message' })
 */
export function eciesSeal(recipient: Recipient, plaintext: Uint8Array, options: EciesOptions = {}): Bytes {
  requireX25519(recipient)
  const ephemeral = backend.x25519()()
  const cipher = cipherFor(agree(ephemeral, recipient.bytes), ephemeral.publicKey, recipient.bytes, options)
  const nonce = randomBytes(NONCE_LENGTH)
  const { ciphertext, tag } = cipher.sealDetached(nonce, options.aad ?? new Uint8Array(), plaintext)
  return concat(ephemeral.publicKey, nonce, ciphertext, tag)
}

/**
 * Opens what `eciesSeal` made. Throws `DECRYPTION_FAILED`.
 *
 * @example
 * const plaintext = eciesOpen(key, sealed, { context: 'APP:message' })
 */
export function eciesOpen(key: RecipientKey, sealed: Uint8Array, options: EciesOptions = {}): Bytes {
  const seed = seedOf(key)
  requireX25519(key.publicKey)
  requireBytes('sealed message', sealed)
  const failure = 'The sealed message is cut short or was altered.'
  if (sealed.length < ECIES_OVERHEAD) throw new XttpsError('DECRYPTION_FAILED', failure)
  const own = backend.x25519()(seed)
  const ephemeral = sealed.subarray(0, KEY_LENGTH)
  let secret: Bytes
  try {
    secret = agree(own, ephemeral)
  } catch (cause) {
    throw new XttpsError('DECRYPTION_FAILED', failure, { cause })
  }
  const cipher = cipherFor(secret, ephemeral, own.publicKey, options)
  const nonce = sealed.subarray(KEY_LENGTH, HEADER_LENGTH)
  return cipher.open(nonce, options.aad ?? new Uint8Array(), sealed.subarray(HEADER_LENGTH))
}
