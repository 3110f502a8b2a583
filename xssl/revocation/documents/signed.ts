import type { Context } from '../../../contexts/index.ts'
import type { Bytes } from '../../../crypto-core/bytes.ts'
import { fromBase64Url, toBase64Url } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { type PublicKey, sign, verify } from '../../../crypto-core/signature.ts'
import { isSignedBy, publicKeyOf } from '../../certificate/certificate.ts'
import { decodeKey, identityHash } from '../../certificate/keys.ts'
import { formatTime, parseTime } from '../../certificate/time.ts'
import type { Certificate } from '../../certificate/types.ts'
import { canonicalize } from '../../json/canonical.ts'
import { CLOCK_SKEW } from '../limits.ts'
import type { EvidenceSigner, RevocationDelta, RevocationList, SignedDocument, StatusResponse } from './types.ts'

export type AnyDocument = RevocationList | RevocationDelta | StatusResponse

const CONTEXT_OF: Readonly<Record<AnyDocument['type'], Context>> = {
  'revocation-list': 'XSSL:rev:crl',
  'revocation-delta': 'XSSL:rev:delta',
  'status-response': 'XSSL:rev:ocsp:resp',
}
const UNDERSTOOD_EXTENSIONS = ['usage', 'revocation', 'metadata']

export function invalidEvidence(why: string, cause?: unknown): XttpsError {
  const remedy = "Get it again from the issuer's service, or export it with `xssl crl`."
  return new XttpsError('EVIDENCE_INVALID', `The revocation evidence ${why}. ${remedy}`, { cause })
}

/** The members that every document starts with. Nothing lasts longer than the certificate that signs it. */
export function headOf(
  { issuer, signer, certificate }: EvidenceSigner,
  { number, now, lifetime }: { number: number; now: number; lifetime: number },
): Omit<SignedDocument, 'signature'> {
  if (!Number.isSafeInteger(number) || number < 0 || !(lifetime >= 1000)) {
    throw new XttpsError('INVALID_ARGUMENT', 'A list needs a whole number from 0, and a life of a second or more.')
  }
  if (identityHash(signer.publicKey) !== (certificate ?? issuer).identity_hash) {
    throw new XttpsError('KEY_INVALID', "The signing key is neither the issuer's nor its status certificate's.")
  }
  if (certificate) checkDelegation(certificate, publicKeyOf(issuer), now)
  return {
    version: 1,
    issuer: issuer.identity_hash,
    issuer_key: issuer.public_key,
    number,
    this_update: formatTime(now),
    next_update: formatTime(Math.min(now + lifetime, certificate ? parseTime(certificate.valid_to) : Infinity)),
    ...(certificate && { signer: certificate }),
  }
}

/** Entries are left out of what is signed: `digest` stands for them. */
function signedBytes(document: object): Bytes {
  const { entries: _entries, signature: _signature, ...head } = document as Record<string, unknown>
  return canonicalize(head)
}

export async function withSignature<T extends { readonly type: AnyDocument['type'] }>(
  document: T,
  { signer }: EvidenceSigner,
): Promise<T & { signature: string }> {
  const signature = await sign(signer, signedBytes(document), { context: CONTEXT_OF[document.type] })
  return { ...document, signature: toBase64Url(signature) }
}

/**
 * Checks that `document.issuer`, or its status signer, signed the document. Whether that issuer matters, and whether
 * it has since revoked its status signer, is for the caller to judge.
 */
export function checkSignature(document: AnyDocument, now: number): void {
  try {
    const issuerKey = decodeKey(document.issuer_key)
    if (identityHash(issuerKey) !== document.issuer) throw invalidEvidence("carries another key than its issuer's")
    if (document.signer) checkDelegation(document.signer, issuerKey, now)
    const key = document.signer ? publicKeyOf(document.signer) : issuerKey
    const context = CONTEXT_OF[document.type]
    if (!verify(key, signedBytes(document), fromBase64Url(document.signature), { context })) {
      throw invalidEvidence('was altered after it was signed')
    }
    if (parseTime(document.next_update) < parseTime(document.this_update))
      throw invalidEvidence('ends before it starts')
  } catch (error) {
    if (error instanceof XttpsError && error.code === 'EVIDENCE_INVALID') throw error
    throw invalidEvidence('holds a malformed key, signature or time', error)
  }
}

function checkDelegation(certificate: Certificate, issuerKey: PublicKey, now: number): void {
  const { usage, critical = [] } = certificate.extensions
  if (!isSignedBy(certificate, issuerKey)) throw invalidEvidence('has a signer that its issuer did not certify')
  if (usage.length !== 1 || usage[0] !== 'status') throw invalidEvidence('has a signer without the usage "status"')
  if (!critical.every((name) => UNDERSTOOD_EXTENSIONS.includes(name))) {
    throw invalidEvidence('has a signer with a critical extension that this release does not know')
  }
  if (now + CLOCK_SKEW < parseTime(certificate.valid_from) || now > parseTime(certificate.valid_to)) {
    throw invalidEvidence(`has a signer that is valid only from ${certificate.valid_from} to ${certificate.valid_to}`)
  }
}
