import { XttpsError } from '../../crypto-core/error.ts'
import type { Target } from '../transport/target.ts'

/** Failures of a first connection which suggest that the port speaks another protocol than the URL's scheme. */
const HINTS: readonly (readonly [scheme: RegExp, failure: RegExp, hint: string])[] = [
  [
    /^(https|wss):/,
    /wrong version number|packet length too long/,
    'That port does not speak TLS: use http://, ws:// or xttps://.',
  ],
  [/^(http|ws):/, /Expected HTTP\//, 'That port does not speak HTTP: for a TCP listener, use xttps://.'],
  [/^xttps:/, /speaks HTTP/, 'Use http:// or ws:// for that port.'],
  [
    /^(http|ws|xttps):/,
    /(side|end) closed|hang up|ECONNRESET|speaks TLS/,
    'If that port speaks TLS, use https:// or wss://.',
  ],
]

/** The error of a connection or of its first message, with a hint about the URL's scheme where that is a likely cause. */
export function suggestScheme(error: unknown, { origin }: Target): unknown {
  if (!(error instanceof XttpsError)) return error
  const hint = HINTS.find(([scheme, failure]) => scheme.test(origin) && failure.test(error.message))?.[2]
  return hint ? new XttpsError(error.code, `${error.message.trimEnd().replace(/[.:]$/, '')}. ${hint}`, error) : error
}
