// Real Request and Response objects. The globals are looked up on each call, since Hono's Node adapter replaces them.
import { Inbox } from '../body/inbox.ts'
import type { Exchange } from '../server/exchange.ts'
import { toHeaderList, toHeaders } from '../wire/heads.ts'
import type { ReceivedResponse, ResponseParts } from './platform.ts'

export const BODILESS_STATUSES: readonly number[] = [204, 205, 304]

/** A body that nobody can read any more gives its stream back, as with `fetch`. */
const abandoned =
  /* @__PURE__ */ globalThis.FinalizationRegistry && new FinalizationRegistry<Inbox>((inbox) => inbox.cancel())

export function cancelWhenCollected(holder: object, inbox: Inbox): void {
  if (inbox.open) abandoned?.register(holder, inbox, inbox)
}

export function createRequest(exchange: Exchange): Request {
  const init = {
    method: exchange.head.method,
    headers: toHeaders(exchange.headers),
    body: exchange.hasBody ? exchange.inbox.stream() : null,
    signal: exchange.signal,
    duplex: 'half',
  }
  return new Request(exchange.url, init)
}

function located(response: Response, url: string, redirected: boolean): Response {
  const { clone } = response
  return Object.defineProperties(response, {
    url: { value: url },
    redirected: { value: redirected },
    clone: { value: () => located(clone.call(response), url, redirected) },
  })
}

export function bodyOf({ head, body }: ReceivedResponse): ReadableStream<Uint8Array> | null {
  if (head.end || BODILESS_STATUSES.includes(head.status)) {
    void body.cancel()
    return null
  }
  if (!(body instanceof Inbox)) return body
  const stream = body.stream()
  abandoned?.unregister(body)
  cancelWhenCollected(stream, body)
  return stream
}

export function createResponse(received: ReceivedResponse): Response {
  const { status, statusText, headers } = received.head
  const response = new Response(bodyOf(received), { status, statusText, headers: toHeaders(headers) })
  return located(response, received.url, received.redirected)
}

export function readResponse(response: Response): ResponseParts {
  const { status, statusText, headers, body } = response
  return { status, statusText, headers: toHeaderList(headers), body: body ?? undefined }
}
