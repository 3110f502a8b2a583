import type { XttpsError } from '../../crypto-core/error.ts'
import { leafOf } from '../../xssl/certificate/chain.ts'
import type { Identity } from '../../xssl/certificate/identity.ts'
import { validityOf } from '../../xssl/certificate/time.ts'
import { family, type Sample } from '../../xssl/dashboard/prometheus.ts'
import type { Trust } from '../../xssl/trust/trust.ts'
import { endingOf, ownPath } from '../transport/ending.ts'

function timestamp(labels: Sample[0], milliseconds: number): Sample {
  return [labels, Math.floor(milliseconds / 1000)]
}

/** What readiness names, also where it only warns: this is how an outage shows while the evidence still counts. */
export function problemMetric(problem: XttpsError | undefined): string {
  const samples: Sample[] = problem ? [[{ code: problem.code }, 1]] : []
  return family('xttps_problem', 'gauge', 'Why it is not ready, or soon will not be.', samples)
}

export function listMetric(endsByIssuer: ReadonlyMap<string, number>): string {
  const ends = [...endsByIssuer].map(([issuer, end]) => timestamp({ issuer }, end))
  return family(
    'xttps_revocation_list_expiry_timestamp_seconds',
    'gauge',
    "When each issuer's list stops counting.",
    ends,
  )
}

/** When an endpoint's own certificates end. The time of the warning lets one alert fit lives of an hour and of a year. */
export function expiryMetrics(identity: Identity, trust: Trust): string {
  const { at, warnFrom } = endingOf(identity, trust)
  const own = { subject: leafOf(identity).subject }
  const issuers = ownPath(identity, trust)
    .slice(1)
    .map((issuer) => timestamp({ subject: issuer.subject, issuer: issuer.identity_hash }, validityOf(issuer).validTo))
  return [
    family('xttps_certificate_expiry_timestamp_seconds', 'gauge', 'When the first of its chain expires.', [
      timestamp(own, at),
    ]),
    family('xttps_certificate_warning_timestamp_seconds', 'gauge', 'When its renewal is overdue.', [
      timestamp(own, warnFrom),
    ]),
    family('xttps_issuer_expiry_timestamp_seconds', 'gauge', 'When each issuer of its chain expires.', issuers),
  ].join('')
}
