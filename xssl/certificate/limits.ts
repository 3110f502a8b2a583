import { XttpsError } from '../../crypto-core/error.ts'
import { canonicalize } from '../json/canonical.ts'
import { parseJson } from '../json/parse.ts'

/** Every bound on chains and on the work of validating them. */
export const CHAIN_LIMITS = {
  /** A chain with its attachments, as compact JSON. */
  maxBytes: 131_072,
  maxCertificates: 8,
  maxAttachments: 32,
  /** The extensions of a certificate being issued: small enough that any chain of such certificates can be read. */
  maxExtensionBytes: 32_768,
  maxExtensionDepth: 16,
  /** For each rule of a policy: steps taken in the search for paths, paths kept, and signatures checked. */
  maxSteps: 4096,
  maxPaths: 128,
  maxSignatures: 64,
} as const

/** Keeps an issuer from signing a certificate that would be too large or too deep to present. */
export function checkClaimsSize(extensions: object): void {
  const bytes = canonicalize(extensions)
  if (bytes.length > CHAIN_LIMITS.maxExtensionBytes) {
    throw new XttpsError(
      'LIMIT_EXCEEDED',
      `Names, roles and metadata take more than ${CHAIN_LIMITS.maxExtensionBytes} bytes. Shorten them.`,
    )
  }
  parseJson(bytes, { maxDepth: CHAIN_LIMITS.maxExtensionDepth })
}
