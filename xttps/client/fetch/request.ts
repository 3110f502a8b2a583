// Reads the arguments of `fetch`. Building a native Request costs more than a whole round trip, so none is built.
import { utf8 } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { HEADER_NAME, HEADER_VALUE, headerOf, METHOD, toHeaderList, withoutHeaders } from '../../wire/heads.ts'
import type { OutgoingRequest } from '../call.ts'
import { parseTarget } from '../target.ts'

export interface FetchRequest extends OutgoingRequest {
  readonly redirect: RequestRedirect
}

interface Content {
  body: OutgoingRequest['body']
  type?: string | null
}

const NORMALIZED_METHODS = /^(?:delete|get|head|options|post|put)$/i

function readMethod(method: string): string {
  if (!METHOD.test(method) || method.length > 255) {
    throw new XttpsError('INVALID_ARGUMENT', `${JSON.stringify(method)} is not a method that fetch allows.`)
  }
  return NORMALIZED_METHODS.test(method) ? method.toUpperCase() : method
}

/** The common case, or undefined where `Headers` has something to normalise or refuse. */
function readPlainHeaders(record: object): string[] | undefined {
  const list: string[] = []
  for (const [name, value] of Object.entries(record)) {
    const lower = name.toLowerCase()
    if (typeof value !== 'string' || !HEADER_NAME.test(lower) || !HEADER_VALUE.test(value)) return undefined
    list.push(lower, value)
  }
  return list
}

export function readHeaders(headers: HeadersInit | undefined): string[] {
  if (headers === undefined) return []
  if (headers instanceof Headers) return toHeaderList(headers)
  const plain = Object.getPrototypeOf(headers ?? 0) === Object.prototype ? readPlainHeaders(headers) : undefined
  try {
    return plain ?? toHeaderList(new Headers(headers))
  } catch {
    // The platform's message would quote the value, which may be a secret.
    throw new XttpsError('INVALID_ARGUMENT', 'A header has a name or a value that HTTP does not allow.')
  }
}

function readBody(body: BodyInit | null | undefined): Content {
  if (body === null || body === undefined) return { body: undefined }
  if (typeof body === 'string') return { body: utf8(body), type: 'text/plain;charset=UTF-8' }
  if (body instanceof ArrayBuffer) return { body: new Uint8Array(body.slice(0)) }
  if (ArrayBuffer.isView(body)) return { body: new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice() }
  if (body instanceof Blob) return { body, type: body.type }
  if (body instanceof URLSearchParams) {
    return { body: utf8(body.toString()), type: 'application/x-www-form-urlencoded;charset=UTF-8' }
  }
  if (body instanceof ReadableStream) {
    if (body.locked) throw new XttpsError('INVALID_ARGUMENT', 'The request body has been read already.')
    return { body }
  }
  const encoded = new Response(body)
  return { body: encoded.body ?? undefined, type: encoded.headers.get('content-type') }
}

export function readRequest(input: RequestInfo | URL, init: RequestInit | undefined): FetchRequest {
  const source = typeof input === 'object' && 'url' in input ? input : undefined
  const method = readMethod(init?.method ?? source?.method ?? 'GET')
  const { body, type } = readBody(init?.body ?? source?.body)
  const bodiless = method === 'GET' || method === 'HEAD'
  if (body && bodiless) throw new XttpsError('INVALID_ARGUMENT', `A ${method} request cannot have a body.`)

  let headers = readHeaders(init?.headers ?? source?.headers)
  if (type && headerOf(headers, 'content-type') === undefined) headers.push('content-type', type)
  if (headerOf(headers, 'accept') === undefined) headers.push('accept', '*/*')
  if (!(body instanceof ReadableStream)) {
    headers = withoutHeaders(headers, ['content-length'])
    if (body) headers.push('content-length', String(body instanceof Blob ? body.size : body.length))
  }
  return {
    target: parseTarget(source?.url ?? (input as string | URL)),
    method,
    headers,
    body,
    signal: (init?.signal === undefined ? source?.signal : init.signal) ?? undefined,
    redirect: init?.redirect ?? source?.redirect ?? 'follow',
  }
}
