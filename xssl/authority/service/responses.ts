import type { Bytes } from '../../../crypto-core/bytes.ts'
import { type ErrorCode, XttpsError } from '../../../crypto-core/error.ts'
import { KeyUnavailable } from '../state/keyring.ts'

/** Everything served is public or proves its own right, and no route reads a cookie: any origin may ask. */
const COMMON = {
  'access-control-allow-origin': '*',
  'access-control-expose-headers': 'etag, retry-after',
  'cache-control': 'no-cache',
  'x-content-type-options': 'nosniff',
}

/** The errors that are the caller's to know. Any other is the operator's. */
const REFUSALS: Partial<Record<ErrorCode, number>> = {
  INVALID_ARGUMENT: 400,
  MALFORMED: 400,
  CERT_MALFORMED: 400,
  WRONG_FILE_KIND: 400,
  UNSUPPORTED: 400,
  KEY_INVALID: 400,
  TOKEN_INVALID: 403,
  CERT_KEY_NOT_PROVEN: 403,
  CERT_REVOKED: 403,
  CERT_EXPIRED: 403,
  CERT_UNTRUSTED: 403,
  CERT_WRONG_USAGE: 403,
  CERT_CONSTRAINT_VIOLATED: 403,
  POLICY_NOT_MET: 403,
  NOT_FOUND: 404,
  LIMIT_EXCEEDED: 413,
  OVERLOADED: 429,
  BODY_CONSUMED: 500,
  CONNECTION_FAILED: 502,
}

type Body = Bytes | string | ReadableStream<Uint8Array> | null

export function respond(body: Body, headers: Record<string, string> = {}, status: number = 200): Response {
  const type = body === null ? undefined : { 'content-type': 'application/json' }
  return new Response(body, { status, headers: { ...COMMON, ...type, ...headers } })
}

export function respondJson(value: unknown): Response {
  return respond(JSON.stringify(value))
}

export function preflight(): Response {
  const allowed = {
    'access-control-allow-methods': 'GET, POST',
    'access-control-allow-headers': 'content-type, if-none-match, cache-control, last-event-id',
    'access-control-max-age': '86400',
  }
  return respond(null, allowed, 204)
}

/** An RFC 9457 problem document, with the error's code. */
export function describeProblem(
  error: unknown,
  report: (error: unknown) => void,
): { status: number; code: string; detail: string } {
  const refusal = error instanceof XttpsError && !(error instanceof KeyUnavailable) ? error : undefined
  const known = refusal && REFUSALS[refusal.code]
  if (!known) report(error)
  const status = known ?? 503
  const { code, message } = (known && refusal) || {
    code: 'SERVICE_UNAVAILABLE',
    message: "The authority cannot do this now. The cause is in the service's log.",
  }
  return { status, code, detail: message }
}

export function problem(error: unknown, report: (error: unknown) => void): Response {
  const document = describeProblem(error, report)
  const { status } = document
  const headers = { 'content-type': 'application/problem+json', 'cache-control': 'no-store' }
  const retry = status === 429 || status === 503 ? { 'retry-after': '1' } : undefined
  return respond(JSON.stringify(document), { ...headers, ...retry }, status)
}

/** Compares weakly, as RFC 9110 has it: a compressing proxy marks the tag as weak. */
export function matchesTag(header: string | undefined, tag: string): boolean {
  return (header ?? '').split(',').some((given) => ['*', tag].includes(given.trim().replace(/^W\//, '')))
}
