import type { Bytes } from '../../crypto-core/bytes.ts'
import { sha3_256 } from '../../crypto-core/digest.ts'
import { fromBase64Url, toHex } from '../../crypto-core/encoding.ts'
import { verify } from '../../crypto-core/signature.ts'
import { canonicalize, deepFreeze } from '../json/canonical.ts'
import { assertShape, checkAt } from '../json/shape.ts'
import { validate } from '../schemas/generated/endorsement.ts'
import { adoptCertificate, checkStatement, isBoundTo, publicKeyOf, readCertificate } from './certificate.ts'
import type { Attachment, Certificate, Endorsement } from './types.ts'

/** Keyed by frozen objects that passed `adoptEndorsement`. */
const checked = /* @__PURE__ */ new WeakMap<Endorsement, { fingerprint?: string; signed?: boolean }>()
const claimDigests = /* @__PURE__ */ new WeakMap<Certificate, string>()

const WHAT = 'An endorsement is malformed'

/** Whether an attachment is an endorsement that this release reads. Ignoring a later version only costs a vote. */
export function isEndorsement(attachment: Attachment): attachment is Endorsement {
  return attachment.type === 'endorsement' && attachment.version === 1
}

/** Checks and freezes an endorsement that the caller alone holds. */
export function adoptEndorsement(value: unknown): Endorsement {
  const endorsement = assertShape<Endorsement>(validate, value, 'CERT_MALFORMED', WHAT)
  checkStatement(endorsement, (pointer, check) => checkAt('CERT_MALFORMED', WHAT, pointer, check))
  for (const certificate of endorsement.chain) adoptCertificate(certificate, "An endorser's certificate is malformed")
  checked.set(deepFreeze(endorsement), {})
  return endorsement
}

/**
 * The digest of what an endorser vouches for. Serial, dates, issuer and revocation URL are left out, so that an
 * endorsement outlasts a renewal which changes nothing else.
 */
export function claimsOf(certificate: Certificate): string {
  const own = readCertificate(certificate)
  let claims = claimDigests.get(own)
  if (claims === undefined) {
    const { subject, public_key } = own
    const bytes = canonicalize({ subject, public_key, extensions: { ...own.extensions, revocation: undefined } })
    claims = toHex(sha3_256(bytes, 'XSSL:cert:endorse'))
    claimDigests.set(own, claims)
  }
  return claims
}

/** Whether an endorsement is about this certificate. Its signature is not checked. */
export function endorses(endorsement: Endorsement, certificate: Certificate): boolean {
  return endorsement.identity_hash === certificate.identity_hash && endorsement.claims === claimsOf(certificate)
}

/** The bytes that an endorser signs. */
export function endorsementBody(endorsement: Partial<Endorsement>): Bytes {
  return canonicalize({ ...endorsement, signature: undefined, chain: undefined })
}

/** The digest that names an endorsement in status requests. */
export function endorsementFingerprint(endorsement: Endorsement): string {
  const facts = checked.get(endorsement) ?? {}
  facts.fingerprint ??= toHex(sha3_256(endorsementBody(endorsement), 'XSSL:cert:endorse'))
  return facts.fingerprint
}

/** Whether the certificate's key is the one that the endorsement names and that signed it. */
export function isEndorsedBy(endorsement: Endorsement, endorser: Certificate): boolean {
  const signer = readCertificate(endorser)
  if (!isBoundTo(endorsement, signer)) return false
  const facts = checked.get(endorsement) ?? {}
  facts.signed ??= verify(publicKeyOf(signer), endorsementBody(endorsement), fromBase64Url(endorsement.signature), {
    context: 'XSSL:cert:endorse',
  })
  return facts.signed
}
