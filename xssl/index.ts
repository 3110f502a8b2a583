export { type ErrorCode, XttpsError } from '../crypto-core/error.ts'
export { fingerprint, publicKeyOf } from './certificate/certificate.ts'
export { type ChainLimits, encodeChain, formatChain, parseChain } from './certificate/chain.ts'
export { addEndorsement, signEndorsement } from './certificate/endorsement.ts'
export { encodeIdentity, type Identity, parseIdentity } from './certificate/identity.ts'
export type { Issuer, IssuingOptions } from './certificate/issuing.ts'
export { identityHash } from './certificate/keys.ts'
export { type CertificateRequest, createRequest, parseRequest } from './certificate/request.ts'
export { type CertificateOptions, type Claims, signCertificate } from './certificate/sign.ts'
export type {
  Attachment,
  Certificate,
  Chain,
  Constraints,
  Endorsement,
  Extensions,
  Usage,
} from './certificate/types.ts'
export { type EnrollOptions, enroll } from './enrolment/enroll.ts'
export { type OidcOptions, oidcIdentity } from './enrolment/oidc/identity.ts'
export { type RenewingIdentity, type RenewingOptions, renewingIdentity } from './enrolment/provider.ts'
export { type RenewOptions, renew } from './enrolment/renew.ts'
export { type JsonLimits, parseJson } from './json/parse.ts'
export { printable } from './json/text.ts'
export { type AuditOptions, type AuditResult, auditLog } from './log/audit.ts'
export { type Checkpoint, checkpointDigest, parseCheckpoint, verifyCheckpoint } from './log/checkpoint.ts'
export type { LogEntry } from './log/entry.ts'
export type { LogProof } from './log/proof.ts'
export { fetchLogProof } from './log/prove.ts'
export type { LogReader, LogSource } from './log/reader.ts'
export { type Witnessed, type WitnessOptions, witnessCheckpoint } from './log/witness.ts'
export type { Explanation } from './path/explain.ts'
export { verifyList } from './revocation/documents/list.ts'
export type { RevocationEntry, RevocationList, RevocationReason, StatusResponse } from './revocation/documents/types.ts'
export { queryStatus } from './revocation/following/query.ts'
export type { RevocationState } from './revocation/knowledge/state-writer.ts'
export {
  type CustomRule,
  type KnownPeers,
  parseTrust,
  type RuleInput,
  type Trust,
  type TrustOptions,
} from './trust/trust.ts'
export { type Explained, explainChain, type ValidateOptions, validateChain } from './trust/validate.ts'
export type { VerifiedChain } from './trust/verified.ts'
export { type Presentation, type RevocationOptions, Verifier, type VerifyOptions } from './verifier.ts'
