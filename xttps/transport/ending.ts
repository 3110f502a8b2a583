// When an endpoint's own identity stops working.
import { XttpsError } from '../../crypto-core/error.ts'
import type { Identity } from '../../xssl/certificate/identity.ts'
import { validityOf } from '../../xssl/certificate/time.ts'
import type { Certificate } from '../../xssl/certificate/types.ts'
import { quote } from '../../xssl/json/text.ts'
import { CLOCK_SKEW } from '../../xssl/revocation/limits.ts'
import { DAY } from '../../xssl/runtime/durations.ts'
import type { Trust } from '../../xssl/trust/trust.ts'

const LONGEST_NOTICE = 30 * DAY

/** Of the certificates that an identity depends on, the one that expires first. */
export interface Ending {
  readonly certificate: Certificate
  /** Its last valid millisecond. */
  readonly at: number
  /** The last sixth of its life, or 30 days. Renewal comes at two thirds, so only one that is overdue gets here. */
  readonly warnFrom: number
}

/** From a certificate up to a root of `trust`. A link from there to a former root is not needed, and may end unnoticed. */
function pathFrom(certificate: Certificate, rest: readonly Certificate[], trust: Trust): Certificate[] {
  const isIssuer = ({ identity_hash }: Certificate): boolean => identity_hash === certificate.issuer_bind.identity_hash
  const roots = trust.roots.filter(isIssuer)
  if (roots.length > 0)
    return [certificate, roots.reduce((one, other) => (one.valid_to < other.valid_to ? other : one))]
  const issuer = rest.find(isIssuer)
  const above = rest.filter((other) => other !== issuer)
  return issuer ? [certificate, ...pathFrom(issuer, above, trust)] : [certificate]
}

/** The certificates that an identity depends on, leaf first. */
export function ownPath({ chain: [leaf, ...rest] }: Identity, trust: Trust): Certificate[] {
  return pathFrom(leaf as Certificate, rest, trust)
}

export function endingOf(identity: Identity, trust: Trust): Ending {
  // Of two that end together, the issuer is the cause: it cuts short whatever it signs.
  const certificate = ownPath(identity, trust).reduce((lower, higher) =>
    lower.valid_to < higher.valid_to ? lower : higher,
  )
  const { validFrom, validTo } = validityOf(certificate)
  // Certificates are backdated, and the time before they were issued does not count as lifetime.
  const life = validTo - validFrom - (validTo - validFrom > CLOCK_SKEW ? CLOCK_SKEW : 0)
  return { certificate, at: validTo, warnFrom: validTo - Math.min(life / 6, LONGEST_NOTICE) }
}

/** `CERT_EXPIRING` once the end is near, and `CERT_EXPIRED` after it. */
export function noticeOf({ certificate, at, warnFrom }: Ending, now: number): XttpsError | undefined {
  if (now < warnFrom) return undefined
  const { subject, valid_to, extensions } = certificate
  const [whose, remedy] = extensions.usage.includes('issuer')
    ? ["The certificate of this endpoint's issuer", 'The authority needs a new issuer, and this endpoint a certificate']
    : ["This endpoint's certificate for", now > at ? 'Issue a new one' : 'Renew it, as `xssl renew FILE` does']
  const [code, ends] = now > at ? (['CERT_EXPIRED', 'expired'] as const) : (['CERT_EXPIRING', 'expires'] as const)
  const outcome = now > at ? 'and peers refuse it' : 'and peers will then refuse it'
  const message = `${whose} ${quote(subject)} ${ends} at ${valid_to}, ${outcome}. ${remedy}.`
  return new XttpsError(code, message, { side: 'local' })
}
