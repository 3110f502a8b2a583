import { XttpsError } from '../../../crypto-core/error.ts'
import { MAX_REDIRECTS } from '../../protocol/limits.ts'
import { headerOf, type ResponseHead, withoutHeaders } from '../../protocol/wire/heads.ts'
import { innerOrigin, parseTarget, type Target } from '../../transport/target.ts'
import { isStream } from '../call.ts'
import type { FetchRequest } from './request.ts'

const REDIRECTS = [301, 302, 303, 307, 308]
const BODY_HEADERS = ['content-encoding', 'content-language', 'content-length', 'content-location', 'content-type']
const CREDENTIALS = ['authorization', 'cookie', 'proxy-authorization']

function refused({ target }: FetchRequest, problem: string, cause?: unknown): XttpsError {
  const message = `${target.origin} answered with a redirect, but ${problem}.`
  return new XttpsError('REDIRECT_REFUSED', message, { mayHaveExecuted: true, cause })
}

/** Routes see their origin as `https://` on every carrier. A location in that origin keeps the scheme that was dialled. */
function locate(from: Target, header: string): Target {
  // A header holds bytes, and those of a location are UTF-8.
  const location = new TextDecoder().decode(Uint8Array.from(header, (byte) => byte.charCodeAt(0)))
  const inner = innerOrigin(from)
  const url = new URL(location, inner + from.path)
  // A `blob:` URL has the origin of the URL inside it.
  const within = url.protocol === 'https:' && url.origin === inner
  if (!within || url.username || url.password) return parseTarget(location, from.href)
  return parseTarget(from.origin + url.pathname + url.search)
}

/** The request that a response redirects to, by the rules of `fetch`, or undefined if the response is the answer. */
export function redirectOf(request: FetchRequest, head: ResponseHead, followed: number): FetchRequest | undefined {
  const { status } = head
  if (status < 301 || !REDIRECTS.includes(status) || request.redirect === 'manual') return undefined
  if (request.redirect === 'error') throw refused(request, "the request has `redirect: 'error'`")
  const location = headerOf(head.headers, 'location')
  if (location === undefined) return undefined
  if (followed === MAX_REDIRECTS) throw refused(request, `${MAX_REDIRECTS} have been followed already`)
  let target: Target
  try {
    target = locate(request.target, location)
  } catch (cause) {
    throw refused(request, 'its location is not a URL that XTTPS can call', cause)
  }

  let { method, headers, body } = request
  if (status !== 303 && isStream(body)) throw refused(request, 'a streamed body cannot be sent again')
  if (status === 303 ? method !== 'GET' && method !== 'HEAD' : status < 303 && method === 'POST') {
    method = 'GET'
    body = undefined
    headers = withoutHeaders(headers, BODY_HEADERS)
  }
  if (target.origin !== request.target.origin) headers = withoutHeaders(headers, CREDENTIALS)
  return { ...request, target, method, headers, body }
}
