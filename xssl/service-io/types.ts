import type { Bytes } from '../../crypto-core/bytes.ts'

/** A GET, or a POST where there is a body. Aborting the signal frees the connection, also after the answer came. */
export interface ServiceRequest {
  readonly url: string
  readonly accept: string
  readonly body?: Bytes | string | undefined
  /** The body's media type. By default `text/plain`, which browsers send without a preflight. */
  readonly type?: string | undefined
  readonly signal: AbortSignal
}

export interface ServiceAnswer {
  readonly status: number
  readonly body: AsyncIterable<Uint8Array>
}

/** What revocation needs from a runtime. Only `hold` keeps a process alive. */
export interface ServiceIo {
  /** Never follows a redirect. */
  send(request: ServiceRequest): Promise<ServiceAnswer>
  /** Runs once after a delay, unless the returned function is called first. */
  later(delay: number, run: () => void): () => void
  /** Keeps the process alive until the returned function is called. */
  hold(): () => void
  /** Whether timers, promises and streams outlive the request that made them. */
  hasBackground(): boolean
  /** Whether a connection can be spared for an event stream just now. */
  mayListen(): boolean
}
