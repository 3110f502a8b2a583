import { ERROR_CODES, type ErrorCode, XttpsError } from '../../crypto-core/error.ts'
import { isIssuedBy, readCertificate } from '../certificate/certificate.ts'
import { parseChain } from '../certificate/chain.ts'
import { normalizeServiceUrl } from '../certificate/issuing.ts'
import type { Certificate } from '../certificate/types.ts'
import { parseJson } from '../json/parse.ts'
import { assertShape } from '../json/shape.ts'
import { printable } from '../json/text.ts'
import { pause } from '../runtime/timers.ts'
import { validate } from '../schemas/generated/enrolment-reply.ts'
import { callService } from '../service-io/call.ts'
import { parseTrust, type Trust } from '../trust/trust.ts'
import { validateChain } from '../trust/validate.ts'
import type { VerifiedChain } from '../trust/verified.ts'
import type { KeyRequest } from './messages.ts'

const MAX_REPLY_BYTES = 1024 * 1024
const ATTEMPT_TIMEOUT = 15_000
/** Every request is safe to repeat, so a lost reply is asked for again after each of these pauses. */
const RETRY_PAUSES = [200, 1000]
const OUTAGES: readonly ErrorCode[] = [
  'SERVICE_UNAVAILABLE',
  'OVERLOADED',
  'STORE_UNAVAILABLE',
  'CONNECTION_FAILED',
  'TIMEOUT',
  'REVOCATION_UNAVAILABLE',
  'INTERNAL',
]

export interface ExchangeOptions {
  /** The service, where it is not at the URL in the token or the certificate. */
  url?: string | undefined
  fetch?: typeof fetch | undefined
  signal?: AbortSignal | undefined
  now?: (() => number) | undefined
}

/** Nothing in it is believed before it has been checked against a key that the caller knew beforehand. */
export interface Reply {
  chain?: unknown[]
  roots?: unknown[]
  endorsement?: object
}

interface Answer {
  address: string
  status: number
  body: Uint8Array
}

export function exchange(url: string, route: string, request: KeyRequest, options: ExchangeOptions): Promise<Reply> {
  return withRetries(options, async () => readReply(await ask(url, route, request, options)))
}

/** Whether nobody could give an answer, as opposed to a refusal. */
export function isOutage(error: unknown): error is XttpsError {
  return error instanceof XttpsError && OUTAGES.includes(error.code)
}

export async function withRetries<T>({ signal }: ExchangeOptions, work: () => Promise<T>): Promise<T> {
  for (let attempt = 0; ; attempt++) {
    try {
      return await work()
    } catch (error) {
      const delay = RETRY_PAUSES[attempt]
      const isTransient = ['SERVICE_UNAVAILABLE', 'OVERLOADED'].includes((error as XttpsError).code)
      if (delay === undefined || !isTransient || signal?.aborted) throw error
      await pause(delay)
    }
  }
}

/** Posts the request to a route of the service, or without one gets that route. */
export async function ask(
  url: string,
  route: string,
  request: object | undefined,
  { fetch, signal }: ExchangeOptions,
): Promise<Answer> {
  const address = `${normalizeServiceUrl(url).replace(/\/$/, '')}/${route}`
  const limits = { maxBytes: MAX_REPLY_BYTES, timeout: ATTEMPT_TIMEOUT }
  const json = request && JSON.stringify(request)
  return { address, ...(await callService({ url: address, json, ...limits, fetch, signal })) }
}

export function readReply(answer: Answer): Reply {
  if (answer.status !== 200) throw refusal(answer)
  return assertShape<Reply>(validate, parseJson(answer.body), 'MALFORMED', "The service's reply")
}

function remedyFor(status: number): string {
  if (status === 407) return "Check the user and password in the proxy's URL."
  return status >= 500 ? 'The service may be down.' : "Check the service's URL."
}

/** A refusal is not signed. It explains a failure, and must never make a caller give up or change anything. */
export function refusal({ address, status, body }: Answer): XttpsError {
  try {
    const { code, detail } = parseJson(body) as { code: ErrorCode; detail: string }
    if (typeof code === 'string' && Object.hasOwn(ERROR_CODES, code) && typeof detail === 'string') {
      const side = code.startsWith('CERT_') ? 'local' : undefined
      return new XttpsError(code, `The authority refused: ${printable(detail.slice(0, 500))}`, { side })
    }
  } catch {
    // Something else answered, such as a proxy.
  }
  return new XttpsError('SERVICE_UNAVAILABLE', `${printable(address)} answered ${status}. ${remedyFor(status)}`)
}

/** The roots in a reply that carry one of the known keys, and are signed by it. */
export function knownRoots(reply: Reply, known: readonly string[]): Certificate[] {
  const roots = (reply.roots ?? []).map((root) => readCertificate(root))
  return known.flatMap((hash) => roots.find((root) => root.identity_hash === hash && isIssuedBy(root, root)) ?? [])
}

/** Validates an issued chain up to one of `roots`, and checks that it is for the key that was sent. */
export function checkIssued(reply: Reply, roots: readonly Certificate[], keyHash: string, now: number): VerifiedChain {
  if (roots.length === 0) {
    throw new XttpsError(
      'CERT_UNTRUSTED',
      'The reply does not come from the expected root. Check the URL and the network.',
    )
  }
  const trust: Trust = parseTrust([...roots])
  const verified = validateChain(parseChain(reply.chain ?? []), { trust, now })
  if (verified.identityHash !== keyHash) throw wrongReply('another key')
  return verified
}

export function wrongReply(what: string): XttpsError {
  return new XttpsError(
    'EVIDENCE_INVALID',
    `The reply is for ${what} than was asked for. Check the URL and the network.`,
  )
}
