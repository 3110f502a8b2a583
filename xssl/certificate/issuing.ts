import { toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { randomBytes } from '../../crypto-core/random.ts'
import type { Signer } from '../../crypto-core/signature.ts'
import { quote } from '../json/text.ts'
import { DAY, MINUTE } from '../runtime/durations.ts'
import { findExcess, findForeignSubject, namesPeer } from './constraints.ts'
import { identityHash } from './keys.ts'
import { normalizeSerial } from './names.ts'
import { formatTime, validityOf } from './time.ts'
import type { Certificate, IssuerBind } from './types.ts'

/** Lets a verifier whose clock is behind accept what was just issued. */
const BACKDATE = 5 * MINUTE
const DEFAULT_LIFETIME = 90 * DAY

/** A key that signs, with the certificates that entitle it to. */
export interface Issuer {
  readonly signer: Signer
  /** Its own certificate first, then those above it, with the root if it is known. None for a self-signed one. */
  readonly chain?: readonly Certificate[] | undefined
}

export interface IssuingOptions {
  /** The lifetime in milliseconds from now; 90 days by default. It is cut short where the issuer's ends. */
  validFor?: number | undefined
  /** Exact bounds in milliseconds since 1970, in place of the defaults. */
  validFrom?: number | undefined
  validTo?: number | undefined
  /** Where verifiers find the issuer's revocation list. Without it, the result cannot be revoked. */
  revocationUrl?: string | undefined
  /** Random by default. */
  serial?: string | undefined
  now?: number | undefined
}

interface Terms {
  readonly serial: string
  readonly valid_from: string
  readonly valid_to: string
  readonly issuer_bind: IssuerBind
  readonly revocation: { readonly url: string } | undefined
  readonly clamped: boolean
}

function invalid(message: string): never {
  throw new XttpsError('INVALID_ARGUMENT', message)
}

/** A service's base URL without a trailing slash. Routes are appended to it, and every peer gets to see it. */
export function normalizeServiceUrl(text: string): string {
  const url = /^https?:\/\/[^?#@]+$/i.test(text.trim()) && URL.canParse(text) ? new URL(text) : undefined
  if (url) return url.href.replace(/(?<!\/)\/+$/, '')
  return invalid('The revocation URL must be http:// or https://, without credentials, query or fragment.')
}

/** The serial, dates and signer of a new certificate or endorsement. */
export function settleTerms(options: IssuingOptions, { signer, chain = [] }: Issuer): Terms {
  const { now = Date.now(), validFor = DEFAULT_LIFETIME, revocationUrl } = options
  const issuer_bind = { algorithm: signer.publicKey.algorithm, identity_hash: identityHash(signer.publicKey) }
  if (chain[0] && chain[0].identity_hash !== issuer_bind.identity_hash) {
    throw new XttpsError(
      'KEY_INVALID',
      `The signing key does not belong to ${quote(chain[0].subject)}. Use its own key.`,
    )
  }
  const expired = chain.find((certificate) => validityOf(certificate).validTo < now)
  if (expired) {
    throw new XttpsError(
      'CERT_EXPIRED',
      `${quote(expired.subject)} expired at ${expired.valid_to}. Renew or rotate it.`,
    )
  }
  if (!(validFor > 0)) invalid('The lifetime must be a positive number of milliseconds.')

  const wanted = options.validTo ?? now + validFor
  const limit = Math.min(...chain.map((certificate) => validityOf(certificate).validTo))
  const from = options.validFrom ?? Math.max(0, now - BACKDATE)
  const to = Math.min(wanted, limit)
  if (!(from <= to)) invalid("The validity would end before it begins. Check the dates against the issuer's.")
  const serial = options.serial === undefined ? toHex(randomBytes(16)) : normalizeSerial(options.serial)
  return {
    serial: serial ?? invalid('A serial is 32 hex digits.'),
    valid_from: formatTime(from),
    valid_to: formatTime(to),
    issuer_bind,
    revocation: revocationUrl === undefined ? undefined : { url: normalizeServiceUrl(revocationUrl) },
    clamped: wanted > limit,
  }
}

/** Refuses to sign what verifiers would refuse, so that the mistake shows where it is made. */
export function checkEntitlement(
  { subject: claimed, extensions }: Pick<Certificate, 'subject' | 'extensions'>,
  chain: readonly Certificate[],
): void {
  const isPeer = namesPeer(extensions)
  for (const [below, { subject, extensions: own }] of chain.entries()) {
    if (!own.constraints) continue
    const { max_depth = Infinity } = own.constraints
    const tooDeep = below + Number(extensions.usage.includes('issuer')) > max_depth
    const excess = tooDeep
      ? `an issuer beyond a depth of ${max_depth}`
      : (findExcess(own.constraints, extensions) ?? (isPeer ? findForeignSubject(own.constraints, claimed) : undefined))
    if (excess === undefined) continue
    throw new XttpsError(
      'CERT_CONSTRAINT_VIOLATED',
      `${quote(subject)} may not vouch for ${excess}. Use another issuer.`,
    )
  }
}
