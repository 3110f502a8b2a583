import type { Bytes } from '../../crypto-core/bytes.ts'

/** A GET, or a POST where there is a body. Aborting the signal frees the connection, also after the answer came. */
export interface ServiceRequest {
  readonly url: string
  readonly accept: string
  readonly body?: Bytes | string | undefined
  /** The body's media type. By default `text/plain`, which browsers send without a preflight. */
  readonly type?: string | undefined
  /** On Node, goes past any proxy. */
  readonly direct?: boolean | undefined
  readonly signal: AbortSignal
}

export interface ServiceAnswer {
  readonly status: number
  readonly body: AsyncIterable<Uint8Array>
}

/** How a runtime reaches a service. On Node, none of it keeps the process alive. */
export interface ServiceIo {
  /** Never follows a redirect. */
  send(request: ServiceRequest): Promise<ServiceAnswer>
  /** Whether a connection can be spared for an event stream just now. */
  mayListen(): boolean
}
