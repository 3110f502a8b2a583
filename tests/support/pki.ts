// A certificate hierarchy in memory, for tests that need no authority and no service.
import { toBase64Url } from '../../crypto-core/encoding.ts'
import {
  generateKey,
  type PrivateKey,
  type SignatureAlgorithm,
  type Signer,
  sign,
} from '../../crypto-core/signature.ts'
import { toBeSigned } from '../../xssl/certificate/certificate.ts'
import { addEndorsement, signEndorsement } from '../../xssl/certificate/endorsement.ts'
import type { Identity } from '../../xssl/certificate/identity.ts'
import type { IssuingOptions } from '../../xssl/certificate/issuing.ts'
import { type CertificateOptions, signCertificate } from '../../xssl/certificate/sign.ts'
import type { Certificate, ChainLike } from '../../xssl/certificate/types.ts'
import { parseTrust, type Trust } from '../../xssl/trust/trust.ts'

export const DAY = 86_400_000

export interface TestOptions extends Partial<CertificateOptions> {
  algorithm?: SignatureAlgorithm
  /** Certifies this key in place of a new one. */
  key?: PrivateKey
  /** For an authority: the revocation URL in all that it signs. An intermediate inherits it. */
  url?: string
}

export interface TestIdentity extends Identity {
  certificate: Certificate
  signer: PrivateKey
}

export interface TestAuthority extends TestIdentity {
  root: Certificate
  trust: Trust
  issue(options?: TestOptions): Promise<TestIdentity>
  intermediate(options?: TestOptions): Promise<TestAuthority>
  endorse<T extends ChainLike>(target: T, options?: IssuingOptions): Promise<T>
}

const claimsOf = ({ algorithm: _algorithm, key: _key, url: _url, ...claims }: TestOptions) => claims

/** `lineage` runs from the authority's own certificate to the root. */
function authority(lineage: Certificate[], signer: PrivateKey, { url, now }: TestOptions): TestAuthority {
  const certificate = lineage[0] as Certificate
  const root = lineage.at(-1) as Certificate
  const issue = async (options: TestOptions = {}): Promise<TestIdentity> => {
    const key = options.key ?? generateKey(options.algorithm)
    const all = { subject: 'leaf', publicKey: key.publicKey, revocationUrl: url, now, ...claimsOf(options) }
    const { certificate: leaf } = await signCertificate(all, { signer, chain: lineage })
    return { certificate: leaf, chain: [leaf, ...lineage.slice(0, -1)], attachments: [], signer: key }
  }
  return {
    certificate,
    signer,
    root,
    chain: lineage.length > 1 ? lineage.slice(0, -1) : lineage,
    trust: parseTrust(root),
    issue,
    async intermediate(options = {}) {
      const issued = await issue({ subject: 'Test Intermediate', usage: ['issuer'], validFor: 1825 * DAY, ...options })
      return authority([issued.certificate, ...lineage], issued.signer, { url, now, ...options })
    },
    endorse: (target, options) => endorse(target, { signer, chain: lineage }, { revocationUrl: url, now, ...options }),
  }
}

export async function createRoot(options: TestOptions = {}): Promise<TestAuthority> {
  const root = await selfSigned({ subject: 'Test Root', usage: ['issuer'], validFor: 3650 * DAY, ...options })
  return authority([root.certificate], root.signer, options)
}

export async function selfSigned(options: TestOptions = {}): Promise<TestIdentity> {
  const signer = options.key ?? generateKey(options.algorithm)
  const { certificate } = await signCertificate(
    { subject: 'peer', publicKey: signer.publicKey, ...claimsOf(options) },
    { signer },
  )
  return { certificate, chain: [certificate], attachments: [], signer }
}

/** The target with the endorsement of any identity or authority. */
export async function endorse<T extends ChainLike>(
  target: T,
  endorser: Identity,
  options?: IssuingOptions,
): Promise<T> {
  const { endorsement } = await signEndorsement(target.chain[0] as Certificate, endorser, options)
  return { ...target, ...addEndorsement(target, endorsement, endorser.attachments) }
}

/** Signs a changed certificate with none of an issuer's checks, as a careless or stolen authority would. */
export async function forge(certificate: Certificate, changes: object, signer: Signer): Promise<Certificate> {
  const changed = { ...certificate, ...changes }
  return { ...changed, signature: toBase64Url(await sign(signer, toBeSigned(changed), { context: 'XSSL:cert:chain' })) }
}
