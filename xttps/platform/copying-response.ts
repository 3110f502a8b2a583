// The standard's Response takes its body and headers as they are when it is made. That of Hono's Node adapter reads them
// when it is sent, and by then the route may have filled the same buffer or object for another caller.

/** A list stands for a header that is sent once for each entry, as in Node's own `writeHead`. */
export function toRepeatedHeaders(headers: HeadersInit): Headers {
  if (Symbol.iterator in headers) return new Headers(headers)
  const repeated = new Headers()
  for (const [name, values] of Object.entries(headers)) {
    for (const value of [values].flat()) repeated.append(name, value)
  }
  return repeated
}

/** A plain object of strings stays one, since the adapter sends that without building `Headers`. */
function copyOfHeaders(headers: HeadersInit | undefined): HeadersInit | undefined {
  if (headers === undefined || headers === null) return headers
  const isPlain = !(Symbol.iterator in headers) && Object.values(headers).every((value) => typeof value === 'string')
  return isPlain ? { ...headers } : toRepeatedHeaders(headers)
}

function isImmutable(body: BodyInit | null | undefined): boolean {
  return typeof body !== 'object' || body === null || 'getReader' in body || body instanceof Blob
}

/** The adapter's Response, but holding nothing that its maker can still change. */
export function copyingResponse(Adapter: typeof Response): typeof Response {
  function copyOfInit(init: ResponseInit | undefined, staysUnbuilt: boolean): ResponseInit | undefined {
    // The adapter copies another response's headers itself, but loses changes to them if it must build a real Response.
    if (!init || (init instanceof Adapter && staysUnbuilt)) return init
    return { status: init.status, statusText: init.statusText, headers: copyOfHeaders(init.headers) } as ResponseInit
  }
  const Copying = class Response extends Adapter {
    constructor(body?: BodyInit | null, init?: ResponseInit) {
      const isBytes = body instanceof Uint8Array
      const staysUnbuilt = isBytes || typeof (body ?? '') === 'string' || 'getReader' in Object(body)
      super(isBytes ? new Uint8Array(body) : body, copyOfInit(init, staysUnbuilt))
      // Asking for the body builds the runtime's own Response, which copies every other kind.
      if (!isBytes && !isImmutable(body)) void this.body
    }
  }
  return inPlaceOf(Adapter, Copying)
}

/** As for the adapter's class, the runtime's own responses count as instances, but not of a user's subclass. */
export function inPlaceOf(Base: typeof Response, Subclass: typeof Response): typeof Response {
  function isInstance(this: object, value: unknown): boolean {
    return this === Subclass ? value instanceof Base : Function.prototype[Symbol.hasInstance].call(this, value)
  }
  return Object.defineProperty(Subclass, Symbol.hasInstance, { value: isInstance })
}
