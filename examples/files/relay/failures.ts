import { XttpsError } from 'xttps'
import { codeOf } from '../../kit/cli.ts'

/** For `.catch`: says what a 404 from the relay means. */
export function explainRelay(meaning: string): (error: unknown) => never {
  return (error) => {
    throw codeOf(error) === 'NOT_FOUND' ? new XttpsError('NOT_FOUND', meaning) : error
  }
}

export function explainAbort(cause: unknown): never {
  if (!['CONNECTION_FAILED', 'SESSION_CLOSED'].includes(codeOf(cause) ?? '')) throw cause
  const message = 'The other side aborted, or the connection broke. Sending again, with a new code, resumes.'
  throw new XttpsError('CONNECTION_FAILED', message, { cause })
}
