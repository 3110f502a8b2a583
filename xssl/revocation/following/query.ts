import { toHex } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { randomBytes } from '../../../crypto-core/random.ts'
import { fingerprint, isIssuedBy } from '../../certificate/certificate.ts'
import type { Certificate } from '../../certificate/types.ts'
import { canonicalize } from '../../json/canonical.ts'
import { parseJson } from '../../json/parse.ts'
import type { PathEntry } from '../../path/condition.ts'
import { wallClock } from '../../runtime/clock.ts'
import { awaited } from '../../runtime/timers.ts'
import { asStatusResponse } from '../documents/read.ts'
import { checkStatus } from '../documents/status.ts'
import type { StatusRequest, StatusResponse } from '../documents/types.ts'
import { REQUEST_TIMEOUT } from '../limits.ts'
import { ServiceClient } from './service-client.ts'

/** The request without a nonce, whose answer anyone can check and so can be stapled. */
export function requestFor(entry: Pick<PathEntry, 'issuerHash' | 'serial' | 'fingerprint'>): StatusRequest {
  return { version: 1, issuer: entry.issuerHash, serial: entry.serial, fingerprint: entry.fingerprint }
}

export function withNonce(request: StatusRequest): StatusRequest {
  return { ...request, nonce: toHex(randomBytes(16)) }
}

export async function askStatus(
  service: ServiceClient,
  request: StatusRequest,
  signal?: AbortSignal,
): Promise<StatusResponse> {
  const response = asStatusResponse(parseJson(await service.status(canonicalize(request), signal)))
  checkStatus(response, request, wallClock())
  return response
}

/**
 * Asks the issuer's service about one certificate, with a nonce, so that the answer cannot be a replay.
 *
 * @example
 * const { status, entry } = await queryStatus(certificate, root)
 */
export async function queryStatus(
  certificate: Certificate,
  issuer: Certificate,
  options: { url?: string | undefined; fetch?: typeof globalThis.fetch | undefined; timeout?: number | undefined } = {},
): Promise<StatusResponse> {
  const { url = certificate.extensions.revocation?.url, fetch, timeout = REQUEST_TIMEOUT } = options
  if (!isIssuedBy(certificate, issuer)) {
    throw new XttpsError('CERT_UNTRUSTED', 'This issuer did not sign the certificate. Give the one that did.')
  }
  if (url === undefined) {
    throw new XttpsError('INVALID_ARGUMENT', 'The certificate names no revocation service. Give its URL.')
  }
  const entry = { issuerHash: issuer.identity_hash, serial: certificate.serial, fingerprint: fingerprint(certificate) }
  return awaited(askStatus(new ServiceClient(url, { fetch, timeout }), withNonce(requestFor(entry))))
}
