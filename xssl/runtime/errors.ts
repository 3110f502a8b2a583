import { type ErrorCode, XttpsError } from '../../crypto-core/error.ts'

/** Passes our own errors through, and wraps any other. */
export function asError(cause: unknown, code: ErrorCode = 'INTERNAL', what: string = 'Unexpected fault'): XttpsError {
  if (cause instanceof XttpsError) return cause
  const inner = cause instanceof Error && cause.cause instanceof Error ? cause.cause : cause
  const detail = inner instanceof Error ? inner.message || (inner as { code?: string }).code || inner.name : inner
  return new XttpsError(code, `${what}: ${String(detail)}`, { cause })
}

/** The same error, with what the caller knows about its certificate or its request. */
export function amend(error: XttpsError, details: Partial<Pick<XttpsError, 'side' | 'mayHaveExecuted'>>): XttpsError {
  const { code, message, side, mayHaveExecuted, cause } = error
  return new XttpsError(code, message, { side, mayHaveExecuted, cause, ...details })
}
