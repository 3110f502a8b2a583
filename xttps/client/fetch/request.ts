// Reads the arguments of `fetch`. Building a native Request costs more than a whole round trip, so none is built.
import { checkChoice } from '../../../crypto-core/arguments.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { unlessAborted } from '../../../xssl/runtime/abort.ts'
import type { Awaitable } from '../../../xssl/runtime/async.ts'
import { headerOf, METHOD, toHeaderList, withoutHeaders } from '../../protocol/wire/heads.ts'
import { innerOrigin, parseTarget, type Target } from '../../transport/target.ts'
import { lengthOf, type OutgoingRequest } from '../call.ts'
import { type Content, contentOf, NO_CONTENT, readContent } from './content.ts'
import { type Integrity, parseIntegrity } from './integrity.ts'

export interface FetchRequest extends OutgoingRequest {
  readonly redirect: RequestRedirect
  readonly credentials: RequestCredentials | undefined
  readonly integrity: Integrity | undefined
}

const REDIRECT_MODES = ['follow', 'manual', 'error']
/** These state a length even when they have no body. */
const BODY_METHODS = ['POST', 'PUT', 'PATCH']
const NORMALIZED_METHODS = /^(?:delete|get|head|options|post|put)$/i

function readMethod(method: string): string {
  if (method === 'GET' || method === 'POST') return method
  if (!METHOD.test(method) || method.length > 255) {
    throw new XttpsError('INVALID_ARGUMENT', `${JSON.stringify(method)} is not a method that fetch allows.`)
  }
  return NORMALIZED_METHODS.test(method) ? method.toUpperCase() : method
}

export function readHeaders(headers: HeadersInit | undefined): string[] {
  if (headers === undefined) return []
  try {
    return toHeaderList(headers instanceof Headers ? headers : new Headers(headers))
  } catch {
    // The platform's message would quote the value, which may be a secret.
    throw new XttpsError('INVALID_ARGUMENT', 'A header has a name or a value that HTTP does not allow.')
  }
}

function addDefault(headers: string[], name: string, value: string): void {
  if (headerOf(headers, name) === undefined) headers.push(name, value)
}

/** What a browser would put in `Origin`, which `csrf()` needs. For a page of the same origin, it is the one that routes see. */
function pageOrigin(target: Target): string | undefined {
  const page = globalThis.location?.origin
  return page === target.origin.replace(/^ws/, 'http') ? innerOrigin(target) : page
}

function completeHeaders(given: string[], method: string, { body, type }: Content, decompress: boolean): string[] {
  const length = lengthOf(body)
  const streamed = length === undefined
  const headers = streamed || given.length === 0 ? given : withoutHeaders(given, ['content-length'])
  if (type) addDefault(headers, 'content-type', type)
  addDefault(headers, 'accept', '*/*')
  // A range counts encoded bytes, which cannot be decoded on their own.
  if (decompress) addDefault(headers, 'accept-encoding', headerOf(headers, 'range') ? 'identity' : 'gzip, deflate')
  if (!streamed && (body || BODY_METHODS.includes(method))) {
    headers.push('content-length', String(length))
  }
  return headers
}

export function readRequest(
  input: string | URL | Request,
  init: RequestInit | undefined,
  decompress: boolean,
): Awaitable<FetchRequest> {
  const source = typeof input === 'object' && input !== null && 'url' in input ? input : undefined
  const target = parseTarget(source?.url ?? (input as string | URL))
  const method = readMethod(init?.method ?? source?.method ?? 'GET')
  const given = readHeaders(init?.headers ?? source?.headers)
  const signal = (init?.signal === undefined ? source?.signal : init.signal) ?? undefined
  const credentials = init?.credentials ?? source?.credentials
  const metadata = init?.integrity ?? source?.integrity
  const integrity = metadata ? parseIntegrity(metadata) : undefined
  const redirect = init?.redirect ?? source?.redirect ?? 'follow'
  checkChoice('`redirect`', REDIRECT_MODES, redirect)
  const bodiless = method === 'GET' || method === 'HEAD'
  const origin = bodiless ? undefined : pageOrigin(target)
  if (origin) addDefault(given, 'origin', origin)

  const complete = (content: Content): FetchRequest => {
    const { body } = content
    if (body && bodiless) throw new XttpsError('INVALID_ARGUMENT', `A ${method} request cannot have a body.`)
    const headers = completeHeaders(given, method, content, decompress)
    return { target, method, headers, body, signal, redirect, credentials, integrity }
  }
  const body = init?.body ?? null
  const content = body !== null ? readContent(body) : source ? contentOf(source) : NO_CONTENT
  return content instanceof Promise ? unlessAborted(content, signal).then(complete) : complete(content)
}
