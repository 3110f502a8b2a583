import { Buffer } from 'node:buffer'
import { HEADER_NAME, HEADER_VALUE, toHeaderList } from '../../protocol/wire/heads.ts'
import { inPlaceOf, toRepeatedHeaders } from '../copying-response.ts'
import type { ResponseParts } from '../platform.ts'
import { readResponse as readRealResponse } from '../web-objects.ts'

type Unbuilt = [status: number, body: unknown, headers: HeadersInit | undefined]

let unbuiltKey: symbol | undefined

/**
 * The constructor's arguments, which the Response of Hono's Node adapter keeps until somebody needs a real one. They
 * are not public, so anything but the expected shape takes the slow and certain way.
 */
function unbuilt(response: Response): Unbuilt | undefined {
  if (!unbuiltKey || !(unbuiltKey in response)) {
    unbuiltKey = Object.getOwnPropertySymbols(response).find(({ description }) => description === 'cache') ?? unbuiltKey
  }
  const parts: unknown = unbuiltKey && Reflect.get(response, unbuiltKey)
  return Array.isArray(parts) && parts.length === 3 && Number.isInteger(parts[0]) ? (parts as Unbuilt) : undefined
}

/** The common case of a plain object, or undefined where `Headers` has something to normalise or refuse. */
function plainHeaderList(headers: HeadersInit): string[] | undefined {
  if (Object.getPrototypeOf(headers ?? 0) !== Object.prototype) return undefined
  const list: string[] = []
  for (const name of Object.keys(headers)) {
    const value: unknown = (headers as Record<string, unknown>)[name]
    const lower = name.toLowerCase()
    if (typeof value !== 'string' || !HEADER_NAME.test(lower) || !HEADER_VALUE.test(value)) return undefined
    list.push(lower, value)
  }
  return list
}

const NO_STATUS_TEXT = Symbol('no status text')

/** The adapter shows the status text only by building a real Response. A copy without a body is the cheapest one. */
function statusTextOf(response: Response): string {
  if (NO_STATUS_TEXT in response) return ''
  try {
    return new Response(null, response).statusText
  } catch {
    // Version 1 of the adapter cannot copy a Response that was made without options.
    return response.statusText
  }
}

/** The adapter's Response, with a mark on those that were made without a status text, which spares them that copy. */
export function markingResponse(Adapter: typeof Response): typeof Response {
  const marked = (response: Response & { [NO_STATUS_TEXT]?: true }, init?: ResponseInit): Response => {
    if (!(init instanceof Adapter) && !init?.statusText) response[NO_STATUS_TEXT] = true
    return response
  }
  const Marking = class Response extends Adapter {
    constructor(body?: BodyInit | null, init?: ResponseInit) {
      super(body, init)
      marked(this, init)
    }

    static override json(data: unknown, init?: ResponseInit): globalThis.Response {
      return marked(Adapter.json(data, init), init)
    }
  }
  return inPlaceOf(Adapter, Marking)
}

export function readUnbuilt(response: Response): ResponseParts {
  const parts = unbuilt(response)
  if (!parts) return readRealResponse(response)
  const [status, given, init] = parts
  const body = typeof given === 'string' ? Buffer.from(given) : (given ?? undefined)
  if (body !== undefined && !(body instanceof Uint8Array)) return readRealResponse(response)
  const headers =
    plainHeaderList(init ?? {}) ?? toHeaderList(init instanceof Headers ? init : toRepeatedHeaders(init ?? {}))
  return { status, statusText: status >= 200 && status <= 599 ? statusTextOf(response) : '', headers, body }
}
