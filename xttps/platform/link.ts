import type { XttpsError } from '../../crypto-core/error.ts'
import { asError } from '../../xssl/runtime/errors.ts'

export interface LinkEvents {
  /** A borrowed chunk is good only until this call returns. */
  data(chunk: Uint8Array, borrowed?: boolean): void
  closed(error: XttpsError): void
}

/** An ordered, reliable pipe of bytes: a socket, a WebSocket or a pair of streams. */
export interface Link {
  /** The bytes written and not yet sent. */
  readonly buffered: number
  listen(events: LinkEvents): void
  /** The link owns the parts from here on, and may free them. */
  write(parts: Uint8Array[]): void
  /** Resolves when there is room to write again, or the link has closed. */
  drained(): Promise<void>
  /** Whether the link keeps a Node process alive. */
  hold(held: boolean): void
  /** True where the link keeps its process alive whatever `hold` says. */
  readonly holdsProcess?: boolean
  /** Closes once what was written has been sent. A peer that has said goodbye need not be waited for. */
  close(peerLeft?: boolean): void
  destroy(): void
}

export function linkBroke(cause: unknown = 'the other end closed it'): XttpsError {
  return asError(cause, 'CONNECTION_FAILED', 'The connection ended')
}
