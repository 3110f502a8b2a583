// What access rules are asked about: a request, as every app would read it.

import { ambiguityInHost, ambiguityInTarget, hidesSeparator, pathOf } from '../../xssl/http/ambiguity.ts'
import { folded } from '../../xssl/http/header-names.ts'

/** The gateway pair carries raw connections, WebSockets and `Expect` requests on channels to paths below this one. */
export const GATEWAY_PREFIX = '/.well-known/xttps-gateway/'

/** Frameworks take another method from these. */
const METHOD_OVERRIDES = ['x-http-method-override', 'x-http-method', 'x-method-override']

/** Without dots, escapes or empty segments, a path has one reading. Most are such, and this spares them the other checks. */
const ORDINARY_PATH = /^(?:\/[\w-]+)+(?:\?|$)/

export interface HttpRequest {
  readonly method: string
  /** The path as it was sent, with or without its query. */
  readonly path: string
  /** Names and values in turn. */
  readonly headers?: readonly string[] | undefined
  /** Whether its carrier knows of a second reading that these members do not show. */
  readonly isAmbiguous?: boolean | undefined
}

/** A request, or a raw connection through the gateway. */
export type AccessRequest = HttpRequest | 'TCP'

/** The request's own method, and every other that a header asks the app to use. */
export function methodsOf({ method, headers = [] }: HttpRequest): string[] {
  const methods = [method.toUpperCase()]
  for (let at = 0; at < headers.length; at += 2) {
    const name = headers[at] as string
    if ((name[0] !== 'x' && name[0] !== 'X') || !METHOD_OVERRIDES.includes(folded(name))) continue
    for (const other of (headers[at + 1] as string).split(','))
      if (other.trim()) methods.push(other.trim().toUpperCase())
  }
  return methods
}

/** Why an app could take the request for one to another path, if it could. */
export function ambiguityOf({ path, headers = [] }: HttpRequest): string | undefined {
  if (ORDINARY_PATH.test(path)) return ambiguityInHost(headers)
  if (hidesSeparator(pathOf(path))) return 'its path holds an encoded slash or backslash'
  return ambiguityInTarget(path) ?? ambiguityInHost(headers)
}

/**
 * A target's path, as patterns are compared with it. Escapes are not decoded, since some routers decode them and some do
 * not: `/%61dmin` is `/admin` to one and a value of `/:name` to another. Only the case of their hex digits is evened out.
 */
export function comparablePath(target: string): string {
  const path = pathOf(target)
  return path.includes('%') ? path.replace(/%[\da-f]{2}/gi, (escaped) => escaped.toUpperCase()) : path
}

export function segmentsOf(target: string): string[] {
  return comparablePath(target).slice(1).split('/')
}
