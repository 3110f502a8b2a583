import { fromHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { fingerprint, readCertificate } from '../certificate/certificate.ts'
import type { Attachment, Certificate } from '../certificate/types.ts'
import { assertShape } from '../json/shape.ts'
import { validate } from '../schemas/generated/log-proof.ts'
import { type Checkpoint, headOf, verifyCheckpoint } from './checkpoint.ts'
import { witnessesOf } from './cosignature.ts'
import { hashEntry, issuanceEntry } from './entry.ts'
import { verifyInclusion } from './merkle.ts'

/** The attachment that shows a certificate's place in its issuer's log. */
export type LogProof = {
  type: 'log-proof'
  version: 1
  fingerprint: string
  index: number
  path: string[]
  checkpoint: Checkpoint
}

export interface LogRequirement {
  /** The identity hashes of the witnesses whose co-signatures count. */
  witnesses?: readonly string[] | undefined
  /** How many of them must have co-signed. All of them by default. */
  threshold?: number | undefined
}

export interface LogEvidence {
  index: number
  size: number
  witnesses: string[]
  /** The status signer behind the checkpoint. Whether it has been revoked is for the caller to find out. */
  signer: Certificate | undefined
}

interface Subject {
  certificate: Certificate
  /** From the validated path. */
  issuer: Certificate
  attachments?: readonly Attachment[] | undefined
}

function isProofOf(attachment: Attachment, certificateFingerprint: string): boolean {
  return attachment.type === 'log-proof' && attachment.fingerprint === certificateFingerprint
}

/** The certificate's proof among the attachments, checked for form alone. */
export function findLogProof(attachments: readonly Attachment[], certificate: Certificate): LogProof | undefined {
  const wanted = fingerprint(certificate)
  const found = attachments.find((attachment) => isProofOf(attachment, wanted))
  return found && assertShape<LogProof>(validate, found, 'EVIDENCE_INVALID', 'The log proof is malformed')
}

/** The attachments with `proof` in place of any earlier proof for the same certificate. */
export function withLogProof(attachments: readonly Attachment[], proof: LogProof): Attachment[] {
  return [...attachments.filter((attachment) => !isProofOf(attachment, proof.fingerprint)), proof]
}

/** Throws `EVIDENCE_INVALID` unless the proof leads from the certificate to a checkpoint of the issuer's. */
export function verifyLogProof(proof: LogProof, certificate: Certificate, issuer: Certificate): void {
  verifyCheckpoint(proof.checkpoint, issuer)
  const leaf = hashEntry(issuanceEntry(certificate))
  const path = proof.path.map((hash) => fromHex(hash))
  if (!verifyInclusion({ ...headOf(proof.checkpoint), leaf, index: proof.index, path })) {
    throw new XttpsError('EVIDENCE_INVALID', "The inclusion proof does not lead to the checkpoint's root.")
  }
}

/** Handshakes meet the same parsed chain again and again. It is deeply frozen, so its signatures need one check. */
const verified = /* @__PURE__ */ new WeakMap<LogProof, { issuer: Certificate; evidence: LogEvidence }>()

function evidenceIn(proof: LogProof, certificate: Certificate, issuer: Certificate): LogEvidence {
  const known = verified.get(proof)
  if (known?.issuer === issuer) return known.evidence
  verifyLogProof(proof, certificate, issuer)
  const { index, checkpoint } = proof
  const signer = checkpoint.signer && readCertificate(checkpoint.signer)
  const evidence = { index, size: checkpoint.size, witnesses: witnessesOf(checkpoint), signer }
  if (Object.isFrozen(proof)) verified.set(proof, { issuer, evidence })
  return evidence
}

function gatherEvidence({ certificate, issuer, attachments = [] }: Subject): LogEvidence {
  try {
    const proof = findLogProof(attachments, certificate)
    if (!proof) throw new XttpsError('NOT_FOUND', 'The certificate carries none. Add one with `xssl log prove`.')
    return evidenceIn(proof, certificate, issuer)
  } catch (cause) {
    if (!(cause instanceof XttpsError)) throw cause
    throw new XttpsError('POLICY_NOT_MET', `The policy requires a log proof. ${cause.message}`, { cause })
  }
}

/** The `log` rule of a trust policy: throws `POLICY_NOT_MET`, with the reason, unless the attachments satisfy it. */
export function checkLogProof(subject: Subject, { witnesses = [], threshold }: LogRequirement): LogEvidence {
  const needed = threshold ?? new Set(witnesses).size
  const evidence = gatherEvidence(subject)
  const counted = evidence.witnesses.filter((witness) => witnesses.includes(witness))
  if (!(counted.length >= needed)) {
    throw new XttpsError(
      'POLICY_NOT_MET',
      `The log proof is co-signed by ${counted.length} of the policy's witnesses, and needs ${needed}. ` +
        'Have the others run `xssl log witness` on the certificate.',
    )
  }
  return { ...evidence, witnesses: counted }
}
