import type { Bytes } from '../../crypto-core/bytes.ts'
import { fromHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import type { Certificate } from '../certificate/types.ts'
import { parseJson } from '../json/parse.ts'
import { assertShape } from '../json/shape.ts'
import { printable } from '../json/text.ts'
import { validate } from '../schemas/generated/log-answer.ts'
import { callService } from '../service-io/call.ts'
import { type Checkpoint, parseCheckpoint } from './checkpoint.ts'
import type { LogEntry } from './entry.ts'
import { MAX_ANSWER_BYTES, REQUEST_TIMEOUT } from './limits.ts'

/** One issuer's log, in a database or behind a URL. Nothing that it says is trusted until it has been verified. */
export interface LogReader {
  checkpoint(): Promise<Checkpoint>
  /** Rejects with `NOT_FOUND` for a size that the log has not reached, as `consistency` does. */
  inclusion(index: number, size: number): Promise<Bytes[]>
  consistency(from: number, to: number): Promise<Bytes[]>
  /** The entries from `start` up to, but without, `end`, or the first few of them. */
  entries(start: number, end: number): Promise<LogEntry[]>
  /** The index of a certificate's issuance. */
  find(fingerprint: string): Promise<number | undefined>
}

export interface RemoteLogOptions {
  /** The service's base URL: a certificate's `revocation.url`. */
  url: string
  /** The issuer's identity hash. */
  log: string
  fetch?: typeof fetch | undefined
  signal?: AbortSignal | undefined
}

interface Answer {
  path: string[]
  entries: LogEntry[]
  index: number
}

async function get({ url: base, log, fetch, signal }: RemoteLogOptions, route: string): Promise<unknown> {
  const url = `${base.replace(/\/$/, '')}/log/${log}/${route}`
  const { status, body } = await callService({
    url,
    maxBytes: MAX_ANSWER_BYTES,
    timeout: REQUEST_TIMEOUT,
    fetch,
    signal,
  })
  if (status === 200) return parseJson(body)
  const code = status === 404 ? 'NOT_FOUND' : 'SERVICE_UNAVAILABLE'
  throw new XttpsError(code, `${printable(url)} answered ${status}. Check the URL and the issuer.`)
}

/** Reads a log over HTTP, with limits on size and time, following no redirect. */
export function remoteLog(options: RemoteLogOptions): LogReader {
  if (!/^https?:\/\/[^?#]+$/i.test(options.url)) {
    throw new XttpsError('INVALID_ARGUMENT', "Give the service's URL in the form http://HOST:PORT, without a query.")
  }
  async function ask<Member extends keyof Answer>(route: string, member: Member): Promise<Answer[Member]> {
    const answer = assertShape<Partial<Answer>>(validate, await get(options, route), 'MALFORMED', "The log's answer")
    const value = answer[member]
    if (value === undefined) throw new XttpsError('MALFORMED', `The log's answer has no "${member}".`)
    return value
  }
  const askPath = async (route: string): Promise<Bytes[]> => (await ask(route, 'path')).map((hash) => fromHex(hash))
  return {
    checkpoint: async () => parseCheckpoint(await get(options, 'checkpoint')),
    inclusion: (index, size) => askPath(`inclusion?index=${index}&size=${size}`),
    consistency: (from, to) => askPath(`consistency?from=${from}&to=${to}`),
    entries: (start, end) => ask(`entries?start=${start}&end=${end}`, 'entries'),
    find: (fingerprint) => ask(`find?fingerprint=${fingerprint}`, 'index').catch(undefinedIfMissing),
  }
}

export function undefinedIfMissing(error: unknown): undefined {
  if (error instanceof XttpsError && error.code === 'NOT_FOUND') return undefined
  throw error
}

/** A reader, or the URL of the service that holds the issuer's log. */
export type LogSource = LogReader | string

export function openSource(source: LogSource, issuer: Certificate): LogReader {
  return typeof source === 'string' ? remoteLog({ url: source, log: issuer.identity_hash }) : source
}
