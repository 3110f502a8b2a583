// Real Request and Response objects: the plain twins of the stand-ins in fast/.
import { toHeaderList, toHeaders } from '../protocol/wire/heads.ts'
import type { IncomingBody } from './bodies.ts'
import type { ReceivedRequest, ReceivedResponse, ResponseParts } from './platform.ts'

export const BODILESS_STATUSES: readonly number[] = [204, 205, 304]

let abandoned: FinalizationRegistry<WeakRef<IncomingBody>> | undefined

function cancelUnread(reference: WeakRef<IncomingBody>): void {
  const inbox = reference.deref()
  if (inbox && !inbox.reading) inbox.cancel()
}

/** A body that nobody can read any more gives its stream back, as with `fetch`. A later call replaces the holder. */
export function cancelWhenCollected(holder: object, inbox: IncomingBody): void {
  if (!inbox.open || !globalThis.FinalizationRegistry) return
  abandoned ??= new FinalizationRegistry(cancelUnread)
  abandoned.unregister(inbox)
  // Weakly: the stack of an inbox's failure can lead back to the holder, and then neither would ever be collected.
  abandoned.register(holder, new WeakRef(inbox), inbox)
}

/** With `used`, the body has been read by other means, and an empty one stands for it. */
export function requestInit(exchange: ReceivedRequest, used: boolean): RequestInit & { duplex: 'half' } {
  const body = used ? new Uint8Array(0) : exchange.hasBody ? exchange.inbox.stream() : null
  return { method: exchange.head.method, body, signal: exchange.signal, duplex: 'half' }
}

export function createRequest(exchange: ReceivedRequest): Request {
  const request = new (nativeClass(Request))(exchange.url, requestInit(exchange, false))
  toHeaders(exchange.headers, request.headers)
  exchange.request = request
  return request
}

export function located(response: Response, url: string, redirected: boolean): Response {
  const { clone } = response
  return Object.defineProperties(response, {
    type: { value: 'basic' },
    url: { value: url },
    redirected: { value: redirected },
    clone: { value: () => located(clone.call(response), url, redirected) },
  })
}

/** Whether the answer to this method has a body at all, even an empty one. */
export function allowsBody(method: string, status: number): boolean {
  return method !== 'HEAD' && !BODILESS_STATUSES.includes(status)
}

export function bodyOf({ body }: ReceivedResponse): ReadableStream<Uint8Array> | null {
  if (!body) return null
  if (!('takeWhole' in body)) return body
  // Not the stream itself: a browser may collect that object while its reader lives on.
  return body.stream((pull) => cancelWhenCollected(pull, body))
}

export function createResponse(received: ReceivedResponse): Response {
  const { status, statusText, headers } = received.head
  const response = new (nativeClass(Response))(bodyOf(received), { status, statusText })
  toHeaders(headers, response.headers)
  return located(response, received.url, received.redirected)
}

export function readResponse(response: Response): ResponseParts {
  // The headers first: the Response of Hono's Node adapter then has the type that it has over plain HTTP.
  const { headers, status, statusText, body } = response
  return { status, statusText, headers: toHeaderList(headers), body: body ?? undefined }
}

/** Whether a sample shows all through its prototype, as Node's own objects do and those of DOM shims do not. */
export function hasOnlyAccessors(sample: object): boolean {
  return Object.getOwnPropertyNames(sample).length === 0
}

const natives = /* @__PURE__ */ new WeakMap<object, object>()

/** The runtime's own Request or Response, under any that an adapter has put in its place. A DOM shim's class stays. */
export function nativeClass<Class extends new (input: string) => object>(global: Class): Class {
  const known = natives.get(global)
  if (known) return known as Class
  let base = global
  while (Object.getPrototypeOf(base)?.prototype) base = Object.getPrototypeOf(base)
  try {
    if (!hasOnlyAccessors(new base('https://localhost/'))) base = global
  } catch {
    base = global
  }
  natives.set(global, base)
  return base
}
