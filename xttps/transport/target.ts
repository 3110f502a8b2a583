import { XttpsError } from '../../crypto-core/error.ts'
import { normalizeHost } from '../../xssl/certificate/names.ts'
import { withheld } from '../../xssl/json/secrets.ts'
import { printable } from '../../xssl/json/text.ts'
import { authorityOf } from '../protocol/wire/terms.ts'
import { type Carrier, DEFAULT_PORT } from './endpoint.ts'

const SCHEMES: Record<string, readonly [carrier: Carrier, defaultPort: number]> = {
  'http:': ['http', 80],
  'https:': ['http', 443],
  'ws:': ['websocket', 80],
  'wss:': ['websocket', 443],
  'xttps:': ['tcp', DEFAULT_PORT],
}

/** A URL, taken apart for dialling. */
export interface Target {
  /** The whole URL, without its fragment. */
  readonly href: string
  /** Scheme, host and port: requests with the same origin share a session. */
  readonly origin: string
  readonly carrier: Carrier
  /** As certificates name it. */
  readonly host: string
  readonly port: number
  /** The path and query. */
  readonly path: string
}

/** The origin by which the target's routes know themselves, whichever carrier brings the request. */
export function innerOrigin(target: Target): string {
  return `https://${authorityOf(target)}`
}

function badUrl(problem: string): XttpsError {
  return new XttpsError('INVALID_ARGUMENT', `${problem}. Give an absolute http, https, ws, wss or xttps URL.`)
}

/** By position, since a pattern takes quadratic time on a run of slashes, which a redirect can hold. */
function withoutCredentials(text: string): string {
  const [start, end] = [text.indexOf('//'), text.lastIndexOf('@')]
  return start >= 0 && end > start ? text.slice(0, start + 2) + text.slice(end + 1) : text
}

const verbatimPaths = /* @__PURE__ */ new WeakMap<object, string>()

/** A URL whose path and query are sent as they are spelled here, and not as the URL standard respells them. */
export function verbatimUrl(origin: string, path: string): URL {
  const url = new URL(origin)
  verbatimPaths.set(url, path)
  return url
}

export function parseTarget(input: string | URL, base: string | undefined = globalThis.location?.href): Target {
  let url: URL
  let web: URL
  try {
    url = new URL(input, base)
    // The URL standard treats an unknown scheme's host and path as opaque; these are parsed as the web's are.
    web = url.protocol === 'xttps:' ? new URL(`http://${url.hostname || ':'}${url.pathname}${url.search}`) : url
  } catch {
    throw badUrl(`${printable(withheld(withoutCredentials(String(input))).slice(0, 200))} is not a URL`)
  }
  const scheme = SCHEMES[url.protocol]
  if (!scheme) throw badUrl(`${url.protocol} cannot carry XTTPS`)
  if (url.username || url.password) {
    throw new XttpsError('INVALID_ARGUMENT', 'A URL may not hold credentials. Send an Authorization header.')
  }
  const origin = `${url.protocol}//${web.hostname}${url.port && `:${url.port}`}`
  const path = verbatimPaths.get(input as URL) ?? web.pathname + web.search
  const [carrier, defaultPort] = scheme
  return {
    href: origin + path,
    origin,
    carrier,
    host: normalizeHost(web.hostname),
    port: Number(url.port || defaultPort),
    path,
  }
}
