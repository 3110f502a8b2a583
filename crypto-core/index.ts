export { type Aead, type AeadAlgorithm, createAead } from './aead.ts'
export type { ContextOptions } from './arguments.ts'
export { type Bytes, equalBytes } from './bytes.ts'
export { createDigest, type Digest, type DigestAlgorithm, type DigestOptions, digest } from './digest.ts'
export {
  type EciesOptions,
  eciesOpen,
  eciesSeal,
  generateRecipientKey,
  type Recipient,
  type RecipientKey,
} from './ecies.ts'
export { fromBase64, fromBase64Url, fromHex, toBase64, toBase64Url, toHex } from './encoding.ts'
export { type ErrorCode, XttpsError } from './error.ts'
export { hkdfExpand, hkdfExtract, hmacSha256 } from './kdf.ts'
export { answerKeyShare, type Group, type KeyShareAnswer, type KeyShareOffer, offerKeyShare } from './key-exchange.ts'
export { type PaddingOptions, pad, unpad } from './padding.ts'
export { exportPrivateKey, importPrivateKey, importRecipientKey, type PasswordOptions } from './pkcs8.ts'
export { checkPowRequest, createPowRequest, solvePowRequest } from './pow/go-pow.ts'
export type { SolveOptions } from './pow/search.ts'
export { checkWork, type PowAlgorithm, solveWork, type Work } from './pow.ts'
export { randomBytes } from './random.ts'
export {
  generateKey,
  keyFromSeed,
  type PrivateKey,
  type PublicKey,
  type SignatureAlgorithm,
  type Signer,
  sign,
  verify,
} from './signature.ts'
export { exportPublicKey, importPublicKey, importRecipient } from './spki.ts'
