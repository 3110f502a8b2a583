// Reads the entries of `allow` and `plain`, such as "GET /orders/:id", and those of tests, such as "GET /orders/7".
import { XttpsError } from '../../crypto-core/error.ts'
import { quote } from '../../xssl/json/text.ts'
import { type AccessRequest, ambiguityOf, GATEWAY_PREFIX, type HttpRequest, segmentsOf } from './request.ts'

export const MAX_SEGMENTS = 32

/** Any other word is more likely a slip than a method. `*` covers methods that are not listed. */
const METHODS = [
  ...['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS', 'QUERY', 'SEARCH', 'PURGE', 'LINK', 'UNLINK'],
  ...['PROPFIND', 'PROPPATCH', 'MKCOL', 'MKCALENDAR', 'COPY', 'MOVE', 'LOCK', 'UNLOCK', 'REPORT'],
]

/** Stands for `:name`. No segment of a path can be equal to it. */
export const ANY_SEGMENT = '/'

export interface Pattern {
  /** Its one spelling. */
  readonly text: string
  /** `*` for every method. */
  readonly method: string
  readonly segments: readonly string[]
  /** Whether `/*` follows the segments. */
  readonly isPrefix: boolean
}

function refuse(text: string, mistake: string): never {
  throw new XttpsError('INVALID_ARGUMENT', `${quote(text)} ${mistake}`)
}

/** A request as people write one. Letters outside ASCII are escaped, as `fetch` sends them. */
export function parseRequest(text: string): AccessRequest {
  const [word = '', path = '', ...more] = text.trim().split(/\s+/)
  const method = word.toUpperCase()
  if (method === 'TCP' && !path) return method
  if (!path.startsWith('/') || more.length > 0 || /[\p{Cc}\p{Cf}\p{Cs}]/u.test(path)) {
    refuse(text, 'must be a method and a path, such as "GET /orders", or "TCP". Write a space in a path as %20.')
  }
  if (method !== '*' && !METHODS.includes(method)) {
    refuse(text, `has an unknown method. Use * or one of: ${METHODS.join(', ')}.`)
  }
  return { method, path: path.normalize('NFC').replace(/[^ -~]+/gu, encodeURIComponent) }
}

function checkCanMatch(text: string, request: HttpRequest): void {
  if (/[?#]/.test(request.path)) refuse(text, 'can match nothing: only paths are matched, without "?" or "#".')
  if (/[{}<>"`]/.test(request.path)) refuse(text, 'can match nothing. Write a parameter as :name.')
  const ambiguity = ambiguityOf(request)
  if (ambiguity) refuse(text, `can match nothing, since ${ambiguity}.`)
  if (request.path.startsWith(GATEWAY_PREFIX)) {
    refuse(
      text,
      'can match nothing: that path is the gateway\'s own. Allow "TCP", or the path that its callers ask for.',
    )
  }
}

function readSegment(text: string, segment: string): string {
  if (segment.includes('*')) refuse(text, 'may have * only as its last segment. Write :name for one segment.')
  if (!segment.startsWith(':')) return segment
  return /^:\w+$/.test(segment)
    ? ANY_SEGMENT
    : refuse(text, 'must have :name as a whole segment, with nothing after it.')
}

export function parsePattern(text: string): Pattern | 'TCP' {
  const request = parseRequest(text)
  if (request === 'TCP') return request
  checkCanMatch(text, request)
  const segments = segmentsOf(request.path)
  if (segments.length > MAX_SEGMENTS) refuse(text, `has more than ${MAX_SEGMENTS} segments.`)
  const isPrefix = segments.at(-1) === '*'
  if (isPrefix) segments.pop()
  const { method, path } = request
  return { text: `${method} ${path}`, method, segments: segments.map((each) => readSegment(text, each)), isPrefix }
}
