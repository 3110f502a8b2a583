import { XttpsError } from '../../crypto-core/error.ts'
import { normalizeServiceUrl } from '../certificate/issuing.ts'
import type { Certificate } from '../certificate/types.ts'
import { parseJson } from '../json/parse.ts'
import { printable } from '../json/text.ts'
import { callService } from '../service-io/call.ts'
import { serviceOfRoot } from './kinship.ts'
import { type RootStatement, readStatements, STATEMENT_LIMITS } from './statement.ts'

export interface StatementSource {
  /** Asked in place of the URL in a root, unless it does not know that root. */
  readonly url?: string | undefined
  /** Asked beside it. A holder's certificate names a later URL than its root does, or an intermediate's service. */
  readonly alsoAsk?: string | undefined
  readonly fetch?: typeof fetch | undefined
  readonly signal?: AbortSignal | undefined
}

const TIMEOUT = 5000

/**
 * The statements from number `from` on, none of them verified, of each service that knows the root. One of an earlier release
 * knows none. Throws only where no service answers.
 */
export async function fetchStatements(
  root: Certificate,
  from: number,
  source: StatementSource,
): Promise<RootStatement[][]> {
  const given = source.url === undefined ? undefined : await askFor(source.url, root, from, source)
  if (given) return [given]
  const urls = [...new Set([serviceOfRoot(root), source.alsoAsk])].flatMap((url) => url ?? [])
  const answers = await Promise.allSettled(urls.map((url) => askFor(url, root, from, source)))
  const known = answers.flatMap((answer) => (answer.status === 'fulfilled' && answer.value ? [answer.value] : []))
  const [first] = answers
  if (first?.status === 'rejected' && answers.every(({ status }) => status === 'rejected')) throw first.reason
  return known
}

async function askFor(
  service: string,
  root: Certificate,
  from: number,
  { fetch, signal }: StatementSource,
): Promise<RootStatement[] | undefined> {
  const url = `${normalizeServiceUrl(service).replace(/\/$/, '')}/roots/${root.identity_hash}?from=${from}`
  const { status, body } = await callService({ url, maxBytes: STATEMENT_LIMITS.bytes, timeout: TIMEOUT, fetch, signal })
  if (status === 404) return undefined
  if (status !== 200) throw new XttpsError('SERVICE_UNAVAILABLE', `${printable(service)} answered ${status}.`)
  return readStatements(parseJson(body))
}
