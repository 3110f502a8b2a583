import { XttpsError } from '../../../crypto-core/error.ts'
import { readCertificate } from '../../certificate/certificate.ts'
import { checkDensity } from '../../json/density.ts'
import { checkSize, parseJson } from '../../json/parse.ts'
import { assertShape } from '../../json/shape.ts'
import { decodeText } from '../../json/text.ts'
import { validate as validateList } from '../../schemas/generated/revocation-list.ts'
import { validate as validateStatus } from '../../schemas/generated/status-response.ts'
import { MAX_LIST_BYTES } from '../limits.ts'
import { invalidEvidence } from './signed.ts'
import type { RevocationDelta, RevocationList, SignedDocument, StatusResponse } from './types.ts'

// Shapes only: nothing that leaves this file has been verified.

export function parseListOrDelta(input: string | Uint8Array): RevocationList | RevocationDelta {
  checkSize(input, MAX_LIST_BYTES)
  const text = decodeText(input)
  checkDensity(text)
  return asListOrDelta(parseCompact(text) ?? parseJson(text, { maxBytes: MAX_LIST_BYTES }))
}

/** If serialising the parsed value gives the same text, it has no duplicate member. For a served list, no check is faster. */
function parseCompact(text: string): unknown {
  try {
    const value: unknown = JSON.parse(text)
    return JSON.stringify(value) === text ? value : undefined
  } catch {
    return undefined
  }
}

export function asListOrDelta(value: unknown): RevocationList | RevocationDelta {
  const list = asDocument<RevocationList | RevocationDelta>(validateList, value, 'The revocation list')
  const isDelta = list.type === 'revocation-delta'
  if (isDelta !== 'base' in list || isDelta !== 'list_signature' in list) {
    throw invalidEvidence('must hold "base" and "list_signature" exactly when it is a delta')
  }
  return list
}

export function asStatusResponse(value: unknown): StatusResponse {
  const response = asDocument<StatusResponse>(validateStatus, value, 'The status response')
  if ((response.status === 'revoked') !== (response.entry !== undefined)) {
    throw invalidEvidence('must hold an entry exactly when its status is "revoked"')
  }
  return response
}

function asDocument<T extends SignedDocument>(validate: typeof validateList, value: unknown, what: string): T {
  const version = (value as Partial<SignedDocument> | null)?.version
  if (typeof version === 'number' && version > 1) {
    throw new XttpsError('UNSUPPORTED', `${what} has version ${version}, and this release reads 1. Upgrade xttps.`)
  }
  const document = assertShape<T>(validate, value, 'EVIDENCE_INVALID', what)
  if (document.signer === undefined) return document
  try {
    return { ...document, signer: readCertificate(document.signer) }
  } catch (error) {
    throw invalidEvidence('has a malformed signer', error)
  }
}
