// Request bodies, with the type and the length that `fetch` would give them.

import { utf8 } from '../../../crypto-core/bytes.ts'
import { toHex } from '../../../crypto-core/encoding.ts'
import { randomBytes } from '../../../crypto-core/random.ts'
import { type Awaitable, ignore } from '../../../xssl/runtime/async.ts'
import { asError } from '../../../xssl/runtime/errors.ts'
import { type Chunks, peek, pulled } from '../../platform/chunks.ts'
import { nativeClass } from '../../platform/web-objects.ts'
import { isArrayBuffer } from '../../transport/body/outbox.ts'
import { isStream, type OutgoingRequest, type SizedBody, usedAlready } from '../call.ts'

export interface Content {
  body: OutgoingRequest['body']
  type?: string | null
}

/** A Request shows its body only as a stream, and that may be a huge file. Past this size it stays a stream. */
const MAX_COLLECTED = 32 * 1024 * 1024

export const NO_CONTENT: Content = { body: undefined }

/** Objects of other packages and realms are known by their tag, as `fetch` knows them. */
function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1)
}

function isBlob(body: unknown): body is Blob {
  return body instanceof Blob || (['Blob', 'File'].includes(kindOf(body)) && typeof (body as Blob).size === 'number')
}

async function* chunksOf(part: Uint8Array | Blob): AsyncGenerator<Uint8Array> {
  if (part instanceof Uint8Array) yield part
  else if (!part.stream) yield new Uint8Array(await part.arrayBuffer())
  else {
    const stream = part.stream()
    if (!isStream(stream)) return yield* stream as AsyncIterable<Uint8Array>
    const reader = stream.getReader()
    try {
      for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value
    } finally {
      reader.cancel().catch(ignore)
    }
  }
}

/** Reads the parts in turn, because the runtime's `new Blob(parts)` would turn another package's blob into text. */
function joinBlobs(given: (string | Blob)[]): SizedBody {
  const parts = given.map((part) => (typeof part === 'string' ? utf8(part) : part))
  async function* all(): AsyncGenerator<Uint8Array, undefined> {
    for (const part of parts) yield* chunksOf(part)
  }
  return {
    size: parts.reduce((sum, part) => sum + (part instanceof Uint8Array ? part.length : part.size), 0),
    stream() {
      const chunks = all()
      return pulled(
        async () => (await chunks.next()).value,
        () => chunks.return(undefined),
      )
    },
  }
}

/** Encodes a form as a series of blobs, so that it has a length, can be sent again, and leaves files on disk until they are sent. */
function encodeForm(form: FormData): Content {
  const boundary = `----xttps-${toHex(randomBytes(16))}`
  const lines = (text: string): string => text.replace(/\r\n?|\n/g, '\r\n')
  const quoted = (text: string): string => `"${text.replace(/[\r\n"]/g, encodeURIComponent)}"`
  const parts: (string | Blob)[] = []
  for (const [name, value] of form) {
    const start = `--${boundary}\r\nContent-Disposition: form-data; name=${quoted(lines(name))}`
    if (typeof value === 'string') parts.push(`${start}\r\n\r\n${lines(value)}\r\n`)
    else {
      const type = value.type || 'application/octet-stream'
      parts.push(`${start}; filename=${quoted(value.name ?? 'blob')}\r\nContent-Type: ${type}\r\n\r\n`, value, '\r\n')
    }
  }
  return { body: joinBlobs([...parts, `--${boundary}--\r\n`]), type: `multipart/form-data; boundary=${boundary}` }
}

export function readContent(body: BodyInit): Content {
  if (typeof body === 'string') return { body: utf8(body), type: 'text/plain;charset=UTF-8' }
  if (isArrayBuffer(body)) return { body: new Uint8Array(body.slice(0)) }
  if (ArrayBuffer.isView(body)) return { body: new Uint8Array(body.buffer, body.byteOffset, body.byteLength).slice() }
  if (isBlob(body)) return { body: joinBlobs([body]), type: body.type }
  if (kindOf(body) === 'URLSearchParams') {
    return { body: utf8(body.toString()), type: 'application/x-www-form-urlencoded;charset=UTF-8' }
  }
  if (isStream(body) && body.locked) throw usedAlready()
  if (kindOf(body) === 'FormData' || body instanceof FormData) return encodeForm(body as FormData)
  if (!isStream(body) && !(Symbol.asyncIterator in Object(body))) return readContent(String(body))
  try {
    // The runtime refuses a stream that has been read from, and makes one of any other source.
    return { body: new (nativeClass(Response))(body).body ?? undefined }
  } catch {
    throw usedAlready()
  }
}

/** Undefined for a request made from a stream. The only way to tell is that the Fetch standard refuses it `no-cors`. */
function takeUnlessStreamed(source: Request): Request | undefined {
  try {
    return new Request(source, { method: 'POST', mode: 'no-cors', signal: null })
  } catch {
    return undefined
  }
}

let detectsStreams: boolean | undefined

function runtimeDetectsStreams(): boolean {
  const init = { method: 'POST', body: new ReadableStream(), duplex: 'half' }
  detectsStreams ??= !takeUnlessStreamed(new Request('https://localhost/', init))
  return detectsStreams
}

async function collect(request: Request): Promise<Content> {
  try {
    // Firefox has no `Request.body`, and no requests made from streams.
    if (!request.body) return { body: new Uint8Array(await request.arrayBuffer()) }
    const { start, whole } = await peek(request.body as Chunks, MAX_COLLECTED)
    return { body: whole ?? start }
  } catch (cause) {
    throw asError(cause, 'INVALID_ARGUMENT', 'The request body cannot be read')
  }
}

/** The body of a Request. One that was made from anything but a stream has a length, and can be sent again. */
export function contentOf(source: Request): Awaitable<Content> {
  const { body, method } = source
  if (body === null || method === 'GET' || method === 'HEAD') return NO_CONTENT
  if (source.bodyUsed || body?.locked) throw usedAlready()
  if (!body) return collect(source)
  const taken = runtimeDetectsStreams() ? takeUnlessStreamed(source) : undefined
  return taken ? collect(taken) : { body }
}
