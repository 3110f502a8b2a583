import { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'

/** The cause of a connection that was refused with an HTTP status, by the server or by a proxy. */
export class RefusedWithStatus extends Error {
  readonly status: number

  constructor(status: number, message: string = `Status ${status}.`) {
    super(message)
    this.status = status
  }
}

/** Anything can be thrown, even an object that `String` throws for. */
export function messageOf(cause: unknown): string {
  try {
    return cause instanceof Error ? cause.message : String(cause)
  } catch {
    return 'a value that cannot be shown'
  }
}

/** Passes our own errors through, and wraps any other. */
export function asError(cause: unknown, code: ErrorCode = 'INTERNAL', what: string = 'Unexpected fault'): XttpsError {
  if (cause instanceof XttpsError) return cause
  const inner = cause instanceof Error && cause.cause instanceof Error ? cause.cause : cause
  const detail = inner instanceof Error ? inner.message || (inner as { code?: string }).code || inner.name : inner
  return new XttpsError(code, `${what}: ${messageOf(detail)}`, { cause })
}

/** The same error, with what the caller knows about its certificate or its request. */
export function amend(error: XttpsError, details: Partial<Pick<XttpsError, 'side' | 'mayHaveExecuted'>>): XttpsError {
  const { code, message, side, mayHaveExecuted, cause } = error
  return new XttpsError(code, message, { side, mayHaveExecuted, cause, ...details })
}
