import { type Bytes, utf8 } from '../../../crypto-core/bytes.ts'
import { sha3_256 } from '../../../crypto-core/digest.ts'
import { toHex } from '../../../crypto-core/encoding.ts'
import { canonicalize } from '../../json/canonical.ts'
import { parseJson } from '../../json/parse.ts'
import { assertShape } from '../../json/shape.ts'
import { validate } from '../../schemas/generated/status-request.ts'
import { MAX_STATUS_REQUEST_BYTES, STATUS_LIFETIME } from '../limits.ts'
import { inCanonicalOrder } from './entries.ts'
import { asStatusResponse } from './read.ts'
import { checkSignature, headOf, invalidEvidence, withSignature } from './signed.ts'
import type { EvidenceSigner, RevocationEntry, StatusRequest, StatusResponse } from './types.ts'

export interface SignStatusOptions {
  signer: EvidenceSigner
  request: StatusRequest
  now: number
  /** The issuer's current list number. */
  number: number
  status: StatusResponse['status']
  entry?: RevocationEntry | undefined
  /** How long the response lasts, if less than five minutes. */
  lifetime?: number | undefined
}

export function parseStatusRequest(input: string | Uint8Array): StatusRequest {
  const value = parseJson(input, { maxBytes: MAX_STATUS_REQUEST_BYTES })
  return assertShape<StatusRequest>(validate, value, 'MALFORMED', 'The status request')
}

/**
 * Signs the answer to a status request. It lasts five minutes.
 *
 * @example
 * const body = await signStatus({ signer, request: parseStatusRequest(bytes), now, number, status: 'good' })
 */
export async function signStatus({
  signer,
  request,
  now,
  number,
  status,
  entry,
  lifetime = STATUS_LIFETIME,
}: SignStatusOptions): Promise<Bytes> {
  if (request.issuer !== signer.issuer.identity_hash) throw invalidEvidence('was asked of another issuer')
  const response = {
    type: 'status-response',
    ...headOf(signer, { number, now, lifetime: Math.min(lifetime, STATUS_LIFETIME) }),
    fingerprint: request.fingerprint,
    request: requestDigest(request),
    status,
    ...(entry && { entry: inCanonicalOrder(entry) }),
  } as const
  return utf8(JSON.stringify(asStatusResponse(await withSignature(response, signer))))
}

/** Checks that the response is the issuer's answer to this very request, nonce included. */
export function checkStatus(response: StatusResponse, request: StatusRequest, now: number): void {
  if (response.issuer !== request.issuer) throw invalidEvidence('comes from another issuer')
  if (response.fingerprint !== request.fingerprint || response.request !== requestDigest(request)) {
    throw invalidEvidence('answers another request')
  }
  checkSignature(response, now)
}

function requestDigest(request: StatusRequest): string {
  return toHex(sha3_256(canonicalize(request), 'XSSL:rev:ocsp:req'))
}
