import type { IncomingMessage } from 'node:http'
import { XttpsError } from '../../../crypto-core/error.ts'
import { mayLeavePrefix, pathOf } from '../../../xssl/http/ambiguity.ts'
import { decide } from '../../../xssl/runtime/callbacks.ts'

/** Paths such as `/health` and `/assets/*`, or a function that returns true for a public request. */
export type PublicRoutes = readonly string[] | ((request: IncomingMessage) => boolean)

function matcherOf(entry: string): (path: string) => boolean {
  if (typeof entry !== 'string' || !/^(?:\/[^*?#\s]*|(?:\/[^*?#\s]*)?\/\*)$/.test(entry)) {
    const message = `public takes paths such as /health and /assets/*, not ${JSON.stringify(entry)}.`
    throw new XttpsError('INVALID_ARGUMENT', message)
  }
  if (!entry.endsWith('*')) return (path) => path === entry
  return (path) => path.startsWith(entry.slice(0, -1)) && !mayLeavePrefix(path)
}

export function compilePublic(routes: PublicRoutes = []): (request: IncomingMessage) => boolean {
  if (typeof routes === 'function') return (request) => decide('public', routes, request)
  const matchers = [routes].flat().map(matcherOf)
  return ({ url = '' }) => matchers.some((matches) => matches(pathOf(url)))
}

/** Health checks often send no host. An app that joins host and target would then take `/health` for the host. */
export function supplyHost({ headers }: IncomingMessage): void {
  if (!headers[':authority']) headers.host ||= 'localhost'
}
