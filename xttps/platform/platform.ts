import type { HeaderList, RequestHead, ResponseHead } from '../protocol/wire/heads.ts'
import type { IncomingBody, OutgoingBody } from './bodies.ts'
import type { Decoders } from './decoders.ts'
import type { Link } from './link.ts'
import type { Poster } from './poster.ts'

/** What a route's request is made from. */
export interface ReceivedRequest {
  readonly url: string
  readonly head: Pick<RequestHead, 'method' | 'path'>
  readonly headers: HeaderList
  readonly hasBody: boolean
  readonly inbox: IncomingBody
  readonly signal: AbortSignal
  /** A Request follows a signal only while something holds the Request. */
  request: Request | undefined
}

/** A route's response, taken apart. */
export interface ResponseParts {
  status: number
  statusText: string
  headers: HeaderList
  body: OutgoingBody | undefined
}

/** What a client's response is made from. */
export interface ReceivedResponse {
  head: ResponseHead
  /** Undefined for a null body. */
  body: IncomingBody | ReadableStream<Uint8Array> | undefined
  url: string
  redirected: boolean
}

/** All that differs between Node and the web's runtimes. The `#platform` import picks one. */
export interface Platform {
  readonly decoders: Decoders
  /** The bytes that the heap may grow to, or a guess. */
  heapLimit(): number
  /** Runs a task once the work of this tick is done. On Node it has its own async context and its own microtasks. */
  defer(task: () => void): void
  createPoster(): Promise<Poster>
  connectTcp(host: string, port: number, signal: AbortSignal): Promise<Link>
  connectWebSocket(url: string, signal: AbortSignal): Promise<Link>
  /** Whether that WebSocket would go around a proxy that the environment names for it. */
  skipsProxy?(url: string): Promise<boolean>
  createRequest(exchange: ReceivedRequest): Request
  createResponse(received: ReceivedResponse): Response
  readResponse(response: Response): ResponseParts
}
