// The caller's half of remote operations. It needs no more than a `fetch` that speaks XTTPS, and so runs anywhere.
import { checkOption } from '../../../crypto-core/arguments.ts'
import { ERROR_CODES, type ErrorCode, XttpsError } from '../../../crypto-core/error.ts'
import { decodeText, printable } from '../../json/text.ts'
import { amend, asError } from '../../runtime/errors.ts'
import { chunksOf } from '../../service-io/fetch.ts'
import { readAtMost } from '../../service-io/transfer.ts'
import type { CertificateRecord, ListFilter, RemoteAuthority } from '../types.ts'
import {
  type Answer,
  type Asked,
  type Given,
  MAX_ANSWER_BYTES,
  OPERATIONS_PATH,
  type OperationName,
} from './messages.ts'

/** An XTTPS session with an authority's service. */
export interface ServiceClient {
  post(path: string, json: string): Promise<Response>
  close(): Promise<void>
}

export interface CallOptions {
  /** For the audit trail. */
  note?: string | undefined
  /** Hears what the authority warns of, beside what a result holds. */
  onWarning?: ((message: string) => void) | undefined
}

export type Call = <Name extends OperationName>(name: Name, asked: Asked<Name>) => Promise<Given<Name>>

async function readAnswer(response: Response): Promise<Record<string, unknown>> {
  const body = await readAtMost(chunksOf(response.body?.getReader()), MAX_ANSWER_BYTES)
  if (!body) throw new XttpsError('LIMIT_EXCEEDED', `The service's answer is longer than ${MAX_ANSWER_BYTES} bytes.`)
  try {
    return Object(JSON.parse(decodeText(body)))
  } catch {
    return {}
  }
}

/** JSON would turn any other number into null, which the service could take for no value. */
function onlyFinite(name: string, value: unknown): unknown {
  checkOption(name, typeof value !== 'number' || Number.isFinite(value), 'a finite number')
  return value
}

/** Infinity is no bound, and JSON cannot hold it. */
function bound(value: number | undefined): number | undefined {
  return value === Number.POSITIVE_INFINITY ? Number.MAX_SAFE_INTEGER : value
}

export function callerOf(client: ServiceClient, { note, onWarning }: CallOptions): Call {
  return async <Name extends OperationName>(name: Name, asked: Asked<Name>) => {
    const response = await client.post(OPERATIONS_PATH + name, JSON.stringify({ ...asked, note }, onlyFinite))
    // A refusal changes nothing. Any other failure may have come after the commit, as when the database's answer is lost.
    const mayHaveExecuted = response.ok || response.status >= 500
    const { version, result, warnings, code, detail } = await readAnswer(response).catch((cause: unknown) => {
      throw amend(asError(cause, 'CONNECTION_FAILED', "The service's answer broke off"), { mayHaveExecuted })
    })
    if (response.ok && version === 1 && Array.isArray(warnings)) {
      for (const warning of warnings) onWarning?.(printable(String(warning)))
      return result as Answer<Name>['result']
    }
    if (!response.ok && typeof detail === 'string' && Object.hasOwn(ERROR_CODES, String(code))) {
      throw new XttpsError(code as ErrorCode, printable(detail), { mayHaveExecuted })
    }
    const message = `The answer (${response.status}) is not that of an authority's service.`
    throw new XttpsError('MALFORMED', message, { mayHaveExecuted })
  }
}

export async function* remotePages(call: Call, filter: ListFilter = {}): AsyncGenerator<CertificateRecord[]> {
  const expiresWithin = bound(filter.expiresWithin)
  let limit = bound(filter.limit)
  for (let after: number | undefined = 0; after !== undefined; ) {
    const { records, next }: Given<'list'> = await call('list', { filter: { ...filter, expiresWithin, limit }, after })
    yield records
    if (limit !== undefined) limit -= records.length
    after = next
  }
}

export function operationsBy(call: Call, client: ServiceClient): RemoteAuthority {
  return {
    operator: () => call('operator', {}),
    async list(filter) {
      const found: CertificateRecord[] = []
      for await (const page of remotePages(call, filter)) found.push(...page)
      return found
    },
    find: (target) => call('find', { target }),
    status: () => call('status', {}),
    audit: (filter = {}) => call('audit', { filter }),
    bars: () => call('bars', {}),
    revoke: (target, options = {}) => call('revoke', { target, options }),
    bar: (subject) => call('bar', { subject }),
    createToken: (options) => call('token', { options }),
    close: () => client.close(),
  }
}
