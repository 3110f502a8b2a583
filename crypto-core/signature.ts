import { backend } from '#backend'
import { type ContextOptions, checkNames, requireBytes, requireKnown, tagOf } from './arguments.ts'
import { type Bytes, concat, equalBytes } from './bytes.ts'
import { isWeakPoint } from './ed25519-encoding.ts'
import { XttpsError } from './error.ts'
import { isP256Scalar, randomP256Scalar } from './p256-scalar.ts'
import { randomBytes } from './random.ts'
import { copySeed, SEED_LENGTH, withSeed } from './seeds.ts'

export const SIGNATURE_ALGORITHMS = ['ed25519', 'ecdsa-p256', 'ml-dsa-65'] as const
export type SignatureAlgorithm = (typeof SIGNATURE_ALGORITHMS)[number]

/** Lengths in bytes. */
const SIGNATURE_SIZES: Readonly<Record<SignatureAlgorithm, { publicKey: number; signature: number }>> = {
  ed25519: { publicKey: 32, signature: 64 },
  'ecdsa-p256': { publicKey: 33, signature: 64 },
  'ml-dsa-65': { publicKey: 1952, signature: 3309 },
}

export interface PublicKey {
  readonly algorithm: SignatureAlgorithm
  /** The raw key. For P-256, the compressed point. */
  readonly bytes: Uint8Array
}

/** Whatever holds a private key: this process, a KMS or an HSM. */
export interface Signer {
  readonly publicKey: PublicKey
  /** Signs the message as it is; it already starts with its tag. ECDSA hashes with SHA-256 and returns r ‖ s. */
  sign(message: Uint8Array): Uint8Array | Promise<Uint8Array>
}

/** A key held in this process. Only `exportPrivateKey` reveals its secret. */
export interface PrivateKey extends Signer {
  sign(message: Uint8Array): Bytes
}

/** Public keys computed here from a secret, which are valid by construction, each with the bytes it had then. */
const derived = /* @__PURE__ */ new WeakMap<PublicKey, Bytes>()

/**
 * A new random key.
 *
 * @example
 * const key = generateKey('ml-dsa-65')
 */
export function generateKey(algorithm: SignatureAlgorithm = 'ed25519'): PrivateKey {
  return keyFromSeed(algorithm, algorithm === 'ecdsa-p256' ? randomP256Scalar() : randomBytes(SEED_LENGTH))
}

/** The key that 32 secret bytes determine. For P-256 they are the scalar, big-endian. */
export function keyFromSeed(algorithm: SignatureAlgorithm, seed: Uint8Array): PrivateKey {
  requireKnown('signature algorithm', algorithm, SIGNATURE_ALGORITHMS)
  const secret = copySeed(seed)
  if (algorithm === 'ecdsa-p256' && !isP256Scalar(secret)) {
    throw new XttpsError('KEY_INVALID', 'A P-256 private key must be above zero and below the order of the curve.')
  }
  const pair = backend.signatures[algorithm]().keyPair(secret)
  const publicKey = Object.freeze({ algorithm, bytes: new Uint8Array(pair.publicKey) })
  derived.set(publicKey, pair.publicKey)
  return withSeed({ publicKey, sign: pair.sign }, secret)
}

/**
 * Signs the context's tag and the data.
 *
 * @example
 * const signature = await sign(identity.signer, message, { context: 'APP:message' })
 */
export async function sign(signer: Signer, data: Uint8Array, options: ContextOptions = {}): Promise<Bytes> {
  checkNames('sign', options, ['context'])
  const { algorithm } = signer.publicKey
  requireKnown('signature algorithm', algorithm, SIGNATURE_ALGORITHMS)
  requireBytes('data', data)
  const signature = await signer.sign(concat(tagOf(options.context), data))
  requireBytes("signer's raw signature (for ECDSA r ‖ s, not DER)", signature, SIGNATURE_SIZES[algorithm].signature)
  return new Uint8Array(signature)
}

/**
 * Whether the key signed the data under the context. A malformed key or signature gives false.
 *
 * @example
 * if (!verify(sender.publicKey, message, signature, { context: 'APP:message' })) throw new Error('forged')
 */
export function verify(
  publicKey: PublicKey,
  data: Uint8Array,
  signature: Uint8Array,
  options: ContextOptions = {},
): boolean {
  checkNames('verify', options, ['context'])
  requireBytes('data', data)
  requireBytes('signature', signature)
  return verifyMessage(publicKey, concat(tagOf(options.context), data), signature)
}

/** `verify` for a message that is complete, as `Signer.sign` gets it. */
export function verifyMessage(publicKey: PublicKey, message: Uint8Array, signature: Uint8Array): boolean {
  if (!isPlausibleKey(publicKey) || signature.length !== SIGNATURE_SIZES[publicKey.algorithm].signature) return false
  // No honest signer makes such an R. Node 20 accepts it, and Node 24 and Bun refuse it.
  if (publicKey.algorithm === 'ed25519' && isWeakPoint(signature.subarray(0, 32))) return false
  const scheme = backend.signatures[publicKey.algorithm]()
  try {
    return scheme.verify(publicKey.bytes, message, signature)
  } catch {
    return false
  }
}

/** The checks that need no arithmetic: algorithm, length, canonical encoding, and no small order. */
export function isPlausibleKey({ algorithm, bytes }: PublicKey): boolean {
  if (!SIGNATURE_ALGORITHMS.includes(algorithm) || bytes.length !== SIGNATURE_SIZES[algorithm].publicKey) return false
  if (algorithm === 'ecdsa-p256') return bytes[0] === 2 || bytes[0] === 3
  return algorithm !== 'ed25519' || !isWeakPoint(bytes)
}

/**
 * Throws `KEY_INVALID` unless the key is fit to be certified: on its curve, and in the prime-order subgroup.
 * An Ed25519 key from elsewhere costs milliseconds, so this belongs to issuing and not to handshakes.
 */
export function checkPublicKey(publicKey: PublicKey): void {
  const { algorithm, bytes } = publicKey
  const known = derived.get(publicKey)
  if (known && equalBytes(known, bytes)) return
  if (isPlausibleKey(publicKey) && backend.signatures[algorithm]().isValidKey(bytes)) return
  throw new XttpsError('KEY_INVALID', 'The public key is malformed or weak. Generate a new key.')
}
