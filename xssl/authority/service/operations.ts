// Answers the requests that arrive through XTTPS, once it has proved whose key their sender holds.
import { XttpsError } from '../../../crypto-core/error.ts'
import { fingerprint } from '../../certificate/certificate.ts'
import type { Certificate } from '../../certificate/types.ts'
import { parseJson } from '../../json/parse.ts'
import { steadyClockOf } from '../../runtime/clock.ts'
import { type Asked, MAX_REQUEST_BYTES, OPERATIONS_PATH, type OperationName } from '../operators/messages.ts'
import { changesAuthority, isOperation, perform } from '../operators/perform.ts'
import type { Core } from '../state/core.ts'
import { limitsFrom, rateLimiter, readBody } from './limits.ts'
import { refusalRecorder } from './refusals.ts'
import { problem, respondJson } from './responses.ts'

export type AnswerOperation = (request: Request, caller: Certificate) => Promise<Response>

export function operationsService(core: Core, report: (error: unknown) => void): AnswerOperation {
  const { requestsPerSecond, writesPerSecond } = limitsFrom()
  const admitRequest = rateLimiter(requestsPerSecond, steadyClockOf(core.now))
  const admitWrite = rateLimiter(writesPerSecond, steadyClockOf(core.now))
  const recordRefusal = refusalRecorder(core)

  async function answer(request: Request, caller: Certificate, name: string): Promise<Response> {
    // By the whole certificate, since another issuer below the root can copy an operator's subject and serial.
    const client = fingerprint(caller)
    admitRequest(client)
    if (request.method !== 'POST' || !isOperation(name)) {
      throw new XttpsError('POLICY_NOT_MET', 'This service does that for no remote operator.')
    }
    if (changesAuthority(name)) admitWrite(client)
    const asked = parseJson(await readBody(request, MAX_REQUEST_BYTES)) as Asked<OperationName>
    return respondJson(await perform(core, caller, name, asked))
  }

  return async (request, caller) => {
    const { pathname } = new URL(request.url)
    const name = pathname.startsWith(OPERATIONS_PATH) ? pathname.slice(OPERATIONS_PATH.length) : pathname
    try {
      return await answer(request, caller, name)
    } catch (error) {
      const response = problem(error, report)
      if (response.status === 403) {
        const { code, message } = error as XttpsError
        // It may be nobody's operator, and the trail must not call it one.
        const actor = { kind: 'holder', name: caller.subject, serial: caller.serial } as const
        await recordRefusal(actor, { details: { operation: name, code, reason: message } }).catch(report)
      }
      return response
    }
  }
}
