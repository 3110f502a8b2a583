import { type Bytes, concat } from '../../crypto-core/bytes.ts'
import { sha3_256, sha3_512 } from '../../crypto-core/digest.ts'
import { fromBase64Url, toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { type PublicKey, verify } from '../../crypto-core/signature.ts'
import { canonicalize, copyJson, deepFreeze } from '../json/canonical.ts'
import { assertShape, checkAt } from '../json/shape.ts'
import { validate } from '../schemas/generated/certificate.ts'
import { normalizeConstraints } from './constraints.ts'
import { checkEncodedKey, decodeKey, identityHash } from './keys.ts'
import { normalizeDnsName, normalizeIp, normalizeSubject } from './names.ts'
import { parseTime } from './time.ts'
import type { Certificate, Extensions, Statement } from './types.ts'

/** What has been computed about a certificate. The clock and revocation have no place here. */
interface Facts {
  tbs?: Bytes
  fingerprint?: string
  signed?: boolean
}

/** Keyed by frozen objects that passed `adoptCertificate`, and never by fingerprint, which omits the signature. */
const checked = /* @__PURE__ */ new WeakMap<object, Facts>()

const WHAT = 'The certificate is malformed'

/** Runs a check of one field, and reports its failure as CERT_MALFORMED with the field's place. */
export type FieldCheck = (pointer: string, check: () => unknown) => void

function need(holds: boolean, message: string): void {
  if (!holds) throw new XttpsError('MALFORMED', message)
}

function checkText(text: string): void {
  need(normalizeSubject(text) === text, 'It must be in Unicode form NFC.')
}

/** The rules, beyond their schemas, that certificates and endorsements share. */
export function checkStatement(statement: Statement, field: FieldCheck): void {
  const { subject, issuer, valid_from, valid_to, signature } = statement
  field('/subject', () => checkText(subject))
  field('/issuer', () => checkText(issuer))
  field('/valid_from', () => parseTime(valid_from))
  field('/valid_to', () => need(parseTime(valid_to) >= parseTime(valid_from), 'It lies before valid_from.'))
  field('/signature', () => fromBase64Url(signature))
}

/** The rules for names, beyond their schemas, that certificates and requests share. */
export function checkClaims({ dns, ip, roles }: Omit<Extensions, 'usage'>, field: FieldCheck): void {
  field('/extensions/dns', () => dns?.map(normalizeDnsName))
  field('/extensions/ip', () => ip?.map(normalizeIp))
  field('/extensions/roles', () => roles?.map(checkText))
}

/** Checks and freezes a value that the caller alone holds, such as a parser's result. */
export function adoptCertificate(value: unknown, what: string = WHAT): Certificate {
  const certificate = assertShape<Certificate>(validate, value, 'CERT_MALFORMED', what)
  const { public_key, identity_hash, extensions } = certificate
  const field: FieldCheck = (pointer, check) => checkAt('CERT_MALFORMED', what, pointer, check)
  checkStatement(certificate, field)
  checkClaims(extensions, field)
  field('/extensions/constraints', () => normalizeConstraints(extensions.constraints ?? {}))
  field('/public_key', () => checkEncodedKey(public_key))
  field('/identity_hash', () => need(identityHash(public_key) === identity_hash, 'It is not the hash of public_key.'))
  checked.set(deepFreeze(certificate), {})
  return certificate
}

/**
 * A frozen copy of a value that follows the certificate format. Its signature is not checked.
 *
 * @example
 * const certificate = readCertificate(JSON.parse(row.certificate))
 */
export function readCertificate(value: unknown): Certificate {
  if (checked.has(value as object)) return value as Certificate
  return adoptCertificate(checkAt('CERT_MALFORMED', WHAT, '', () => copyJson(value)))
}

/** The 128 bytes that the issuer signs: the digests of the body, the extensions and the issuer's key. */
export function toBeSigned(certificate: Omit<Certificate, 'signature'> & { readonly signature?: string }): Bytes {
  const { extensions, issuer_bind, signature: _, ...body } = certificate
  return concat(
    sha3_256(canonicalize(body), 'XSSL:cert:body'),
    sha3_512(canonicalize(extensions), 'XSSL:cert:ext'),
    sha3_256(canonicalize(issuer_bind), 'XSSL:issuer:bind'),
  )
}

/**
 * The digest that names a certificate. It leaves the signature out, because ECDSA gives each signature a twin.
 *
 * @example
 * fingerprint(identity.chain[0]) // 64 hex digits
 */
export function fingerprint(certificate: Certificate): string {
  const facts = checked.get(certificate) ?? {}
  facts.tbs ??= toBeSigned(certificate)
  facts.fingerprint ??= toHex(sha3_256(facts.tbs, 'XSSL:cert:id'))
  return facts.fingerprint
}

/** The certified key. */
export function publicKeyOf(certificate: Certificate): PublicKey {
  return decodeKey(certificate.public_key)
}

/** Whether a statement names this certificate's key as its signer. */
export function isBoundTo({ issuer_bind }: Statement, issuer: Certificate): boolean {
  return issuer_bind.identity_hash === issuer.identity_hash && issuer_bind.algorithm === issuer.public_key.algorithm
}

/** The caller has matched the key to `issuer_bind`. Only one key matches, so the verdict can be kept. */
function signatureHolds(certificate: Certificate, boundKey: () => PublicKey): boolean {
  const facts = checked.get(certificate) ?? {}
  facts.tbs ??= toBeSigned(certificate)
  facts.signed ??= verify(boundKey(), facts.tbs, fromBase64Url(certificate.signature), { context: 'XSSL:cert:chain' })
  return facts.signed
}

/** Whether a key, or a certificate's key, is the one that the certificate names and that signed it. */
export function isSignedBy(certificate: Certificate, issuer: PublicKey | Certificate): boolean {
  const own = readCertificate(certificate)
  if ('bytes' in issuer) {
    const { algorithm, identity_hash } = own.issuer_bind
    return algorithm === issuer.algorithm && identity_hash === identityHash(issuer) && signatureHolds(own, () => issuer)
  }
  const signer = readCertificate(issuer)
  return isBoundTo(own, signer) && signatureHolds(own, () => publicKeyOf(signer))
}

/** Whether the issuer's name and key match and its signature holds. It says nothing of usage, time or trust. */
export function isIssuedBy(certificate: Certificate, issuer: Certificate): boolean {
  return certificate.issuer === issuer.subject && isSignedBy(certificate, issuer)
}

/** Whether the certificate was issued by its own key, as a root is. */
export function isSelfSigned(certificate: Certificate): boolean {
  return isIssuedBy(certificate, certificate)
}
