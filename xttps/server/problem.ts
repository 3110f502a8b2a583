import type { XttpsError } from '../../crypto-core/error.ts'

const TITLES = {
  400: 'Bad Request',
  401: 'Unauthorized',
  403: 'Forbidden',
  426: 'Upgrade Required',
  503: 'Service Unavailable',
} as const

/** An RFC 9457 problem document. */
export function problem(status: keyof typeof TITLES, { code, message }: XttpsError): Response {
  const document = { type: 'about:blank', title: TITLES[status], status, code, detail: message }
  return new Response(JSON.stringify(document), { status, headers: { 'content-type': 'application/problem+json' } })
}
