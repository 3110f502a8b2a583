// The server's own certificate and clock.
import type { ErrorCode, XttpsError } from '../../../crypto-core/error.ts'
import { validityOf } from '../../../xssl/certificate/time.ts'
import { CLOCK_SKEW } from '../../../xssl/revocation/limits.ts'
import { describeError } from '../../../xssl/terminal/run.ts'
import { formatDuration } from '../../../xssl/terminal/values.ts'
import { type Check, caution, fail, mustRefuse, type Outcome, pass, skip } from './finding.ts'
import { failureOf, type Greeting } from './probe.ts'

const NOTICEABLE_SKEW = 10_000
/** Renewal is due at two thirds of a certificate's life, so with this share left it is not happening. */
const OVERDUE = 0.2
const STALE_BY = 10 * 60_000
const SET_CLOCKS = 'Run NTP on the server and on this machine.'
const DIAL = 'Check that the server runs, and that the scheme, host, port and --path are its own.'

type Fixes = Partial<Record<ErrorCode, string>>

const SERVERS_FAULTS: Fixes = {
  CONNECTION_FAILED: DIAL,
  TIMEOUT: DIAL,
  NOT_XTTPS: `${DIAL} It must mount xttps(), or stand behind \`xttps serve\`.`,
  CERT_UNTRUSTED: "Give --trust the root of the server's authority, or give the server a certificate from yours.",
  CERT_EXPIRED: 'Give the server a new certificate, and keep it fresh with `xssl renew FILE --watch`.',
  CERT_NOT_YET_VALID: `${SET_CLOCKS} Check the authority's machine too.`,
  CERT_REVOKED: 'Issue the server a new identity with `xssl issue`.',
  CERT_NAME_MISMATCH: 'Dial a name that the certificate holds, or issue one with --dns or --ip for this host.',
  CERT_WRONG_USAGE: "Issue the server's certificate with --usage server.",
  REVOCATION_UNAVAILABLE: 'Run `xssl serve` at the URL in the certificate, where the server can reach it.',
  NEGOTIATION_FAILED: "Pass a --group that is among the server's `groups`.",
  STORE_NOT_SHARED: 'Give all instances one session store, such as redisStore(), with the same secret.',
  SESSION_LOST: 'Give all instances one session store, such as redisStore(), with the same secret.',
  ORIGIN_MISMATCH: "Add this URL's origin to the server's `origins` (--origin).",
}

const OUR_FAULTS: Fixes = {
  CERT_REQUIRED: 'Pass --identity FILE, or --ca DIR.',
  CERT_UNTRUSTED: "Pass an --identity from an authority that the server trusts, or add this one to the server's trust.",
  REVOCATION_UNAVAILABLE: SERVERS_FAULTS.REVOCATION_UNAVAILABLE,
  CERT_NOT_YET_VALID: SET_CLOCKS,
}

export function failedHandshake(error: XttpsError): Outcome {
  const fix =
    error.side === 'local'
      ? (OUR_FAULTS[error.code] ?? 'Pass an --identity that the server accepts.')
      : (SERVERS_FAULTS[error.code] ?? `Look up ${error.code} in docs/reference/errors.md, and read the server's log.`)
  return fail(describeError(error), fix)
}

/** Also runs after a failed handshake, which a wrong clock may explain. */
export function clockSkew({ clock, peer }: Greeting): Outcome {
  if (!clock) return skip('The handshake ended before the server stated its time.')
  const distance = Math.abs(clock.offset)
  const certain = distance - clock.error
  if (certain <= NOTICEABLE_SKEW) return pass(`within ${Math.ceil(distance + clock.error)} ms of this machine's`)
  const side = clock.offset > 0 ? 'ahead of' : 'behind'
  const detail = `The server's clock is ${formatDuration(distance)} ${side} this machine's${peer ? '' : ', it claims'}.`
  if (certain <= CLOCK_SKEW) return caution(detail, SET_CLOCKS)
  return fail(`${detail} Past five minutes, new certificates and revocation lists are refused.`, SET_CLOCKS)
}

export const staleRequest: Check = async (probe, { identity }) => {
  const fix = 'Leave `limits.timestampTolerance` at its default of one minute.'
  let outcome = skip('Nothing was sent.')
  for (const skew of [-STALE_BY, STALE_BY]) {
    const session = await probe.connect(identity)
    const dated = `${formatDuration(STALE_BY)} ${skew < 0 ? 'ago' : 'ahead'}`
    const accepted = fail(`A request dated ${dated} was answered, so one can be held back and delivered late.`, fix)
    outcome = mustRefuse(await failureOf(session.request({ skew })), ['REQUEST_STALE'], accepted)
    if (outcome.status !== 'pass') break
  }
  return outcome
}

export const serverExpiry: Check = async (_probe, _materials, { peer }) => {
  const now = Date.now()
  const path = peer ? [...peer.chain, peer.root] : []
  const lives = path.map((certificate) => ({ certificate, ...validityOf(certificate) }))
  const overdue = lives.find(({ validFrom, validTo }) => validTo - now < (validTo - validFrom) * OVERDUE)
  if (!overdue)
    return pass(`valid for another ${formatDuration(Math.min(...lives.map(({ validTo }) => validTo)) - now)}`)
  const { certificate, validTo } = overdue
  const fix =
    certificate === path[0]
      ? 'Renew it with `xssl renew FILE`, and add --watch to keep it fresh.'
      : 'Replace this issuer in good time; see docs/guides/authority.md.'
  return caution(`The certificate of "${certificate.subject}" expires in ${formatDuration(validTo - now)}.`, fix)
}

export const serverRevocation: Check = async ({ settings }, _materials, { peer, terms }) => {
  const url = peer?.chain[0]?.extensions.revocation?.url
  if (!url) {
    const fix = 'Issue it from an authority made with `xssl init --url URL`, or give clients each list from `xssl crl`.'
    return caution(
      "The server's certificate names no revocation service, so clients will not hear if it is revoked.",
      fix,
    )
  }
  if (settings.options.revocation?.softFail) return skip('--soft-fail accepts a lack of evidence.', 'Leave it out.')
  if (terms?.staples.length) return pass('not revoked, with evidence in the handshake')
  const fix = `Let the server reach ${url}, and drop \`network: 'none'\` from its \`revocation\`.`
  return caution('It is not revoked, but the server staples no evidence: each client must reach the service.', fix)
}
