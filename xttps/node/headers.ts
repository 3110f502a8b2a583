// What must not pass from one hop of HTTP/1.1 to the next.
import { folded } from '../../xssl/http/header-names.ts'

const HOP_BY_HOP = [
  ...['connection', 'keep-alive', 'proxy-connection', 'proxy-authenticate', 'proxy-authorization'],
  ...['te', 'trailer', 'transfer-encoding', 'upgrade', 'http2-settings', 'expect', 'host'],
]

/** For `maxHeadersCount`: no limit, since Node would drop the surplus without an error. The head's size bounds them. */
export const ALL_HEADERS = 0

export type Pairs = [name: string, value: string][]

/** Node's raw headers, which keep their order and repeats. */
export function pairsOf(raw: readonly string[]): Pairs {
  return raw.flatMap((name, at): Pairs => (at % 2 === 0 ? [[name.toLowerCase(), raw[at + 1] ?? '']] : []))
}

/** Leaves out the headers of the connection: the standard ones, and those that `Connection` names. */
export function endToEnd(headers: Pairs): Pairs {
  const named = headers.flatMap(([name, value]) => (name === 'connection' ? value.split(',') : []))
  const dropped = new Set([...HOP_BY_HOP, ...named.map((name) => folded(name.trim()))])
  return headers.filter(([name]) => !dropped.has(folded(name)))
}

/** Node undoes only chunking. Any other transfer coding would pass for the content once its header is gone. */
export function hasForeignCoding(transferEncoding: string | undefined): boolean {
  return transferEncoding !== undefined && transferEncoding.toLowerCase() !== 'chunked'
}

export const WEBSOCKET: Pairs = [
  ['connection', 'Upgrade'],
  ['upgrade', 'websocket'],
]

export function isWebSocket({ upgrade }: { upgrade?: string | undefined }): boolean {
  return upgrade?.toLowerCase() === 'websocket'
}
