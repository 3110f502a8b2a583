import { toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { MAX_ENTRIES_PER_PAGE } from './limits.ts'
import type { LogReader } from './reader.ts'

function count(query: URLSearchParams, name: string): number {
  const text = query.get(name) ?? ''
  if (/^\d{1,15}$/.test(text)) return Number(text)
  throw new XttpsError('INVALID_ARGUMENT', `The query needs "${name}", a whole number of at most 15 digits.`)
}

async function listEntries(reader: LogReader, start: number, end: number): Promise<object> {
  if (start > end) throw new XttpsError('INVALID_ARGUMENT', '"start" is past "end".')
  return { entries: await reader.entries(start, Math.min(end, start + MAX_ENTRIES_PER_PAGE)) }
}

async function findIssuance(reader: LogReader, fingerprint: string): Promise<object> {
  if (!/^[0-9a-f]{64}$/i.test(fingerprint)) {
    throw new XttpsError('INVALID_ARGUMENT', 'The query needs "fingerprint", 64 hexadecimal digits.')
  }
  const index = await reader.find(fingerprint.toLowerCase())
  if (index === undefined) throw new XttpsError('NOT_FOUND', 'The log holds no certificate with that fingerprint.')
  return { index }
}

/** The JSON answer to `GET /log/:issuer/:route`. Rejects with `INVALID_ARGUMENT` (400) or `NOT_FOUND` (404). */
export async function answerLogRequest(reader: LogReader, route: string, query: URLSearchParams): Promise<object> {
  switch (route) {
    case 'checkpoint':
      return reader.checkpoint()
    case 'inclusion':
      return { path: (await reader.inclusion(count(query, 'index'), count(query, 'size'))).map((hash) => toHex(hash)) }
    case 'consistency':
      return { path: (await reader.consistency(count(query, 'from'), count(query, 'to'))).map((hash) => toHex(hash)) }
    case 'entries':
      return listEntries(reader, count(query, 'start'), count(query, 'end'))
    case 'find':
      return findIssuance(reader, query.get('fingerprint') ?? '')
    default:
      throw new XttpsError('NOT_FOUND', 'The log serves checkpoint, inclusion, consistency, entries and find.')
  }
}
