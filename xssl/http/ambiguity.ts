// Could an app read this request's host or path in another way than its guard does? Apps join `Host` to the target, trust
// forwarding headers, and decode a path before or after they resolve it. A guard cannot know which, so it refuses.
// Each answer names the cause and quotes nothing, so that it can be shown to the caller.

/** Names, in any letter case, and their values in turn. */
type RawHeaders = readonly string[]

/** Node's request, as far as it is read here. */
export interface NodeRequest {
  readonly url?: string | undefined
  /** Express keeps the target here, where it takes the path of a mount from `url`. */
  readonly originalUrl?: string | undefined
  readonly rawHeaders: RawHeaders
  readonly socket?: object | null
}

/** Node's own `maxHeadersCount`. */
const MAX_NODE_HEADERS = 1000

const HOST = /^(?:[\w.~-]+|\[[\da-f:.]+\])(?::\d{0,5})?$/i
const SCHEME = /^[a-z][a-z\d+.-]*$/i
const PORT = /^\d{1,5}$/

/** The headers from which apps put a URL together. Each proxy on the way may add an entry. */
const URL_PARTS = /* @__PURE__ */ new Map([
  [':authority', HOST],
  [':scheme', SCHEME],
  ['x-forwarded-host', HOST],
  ['x-forwarded-proto', SCHEME],
  ['x-forwarded-protocol', SCHEME],
  ['x-forwarded-scheme', SCHEME],
  ['x-forwarded-port', PORT],
])
const CHECKED_INITIALS = /* @__PURE__ */ new Set(
  /* @__PURE__ */ Array.from('hHfFxX:', (letter) => letter.charCodeAt(0)),
)
/** Wherever they stand in `Forwarded`, since few apps parse its quotes. */
const FORWARDED_PARTS = /(host|proto)=([^;,]*)/gi

/** Servlet containers end a segment at a semicolon, and C at NUL. A URL ends it at `?` or `#`, and trims its own end. */
const DOT_SEGMENT = /[/\\]\.\.?(?:[/\\;\0?#]|[\0- ]*$)/
const MAY_LEAVE_PREFIX = /(?:\.|%2e){2}|\\|%2f|%5c|%25/i

export function pathOf(target: string): string {
  const query = target.indexOf('?')
  return query < 0 ? target : target.slice(0, query)
}

/** Byte by byte, and leaving what is no escape, where `decodeURIComponent` would throw. */
function percentDecoded(text: string): string {
  return text.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)))
}

/** An app may put a decoded path into a URL, as in `fetch(backend + c.req.path)`. That drops tabs and line breaks. */
function decodedOnce(path: string): string {
  return percentDecoded(path).replace(/[\t\n\r]/g, '')
}

/** A proxy, a framework and a route may each decode a path. */
function fullyDecoded(path: string): string {
  return path.includes('%') ? decodedOnce(decodedOnce(decodedOnce(path))) : path
}

/** Whether an app that decodes this path would find more segments in it than a guard that does not. */
export function hidesSeparator(path: string): boolean {
  return path.includes('%') && /[/\\]/.test(fullyDecoded(path.replaceAll('/', ' ')))
}

/** Why a request's target might not lead to the path that it seems to name. */
export function ambiguityInTarget(target: string): string | undefined {
  const path = pathOf(target)
  if (!path.startsWith('/') || path.startsWith('//')) return 'its target does not begin with a single slash'
  if (/[#\\]/.test(path)) return 'its path holds "#" or a backslash'
  return DOT_SEGMENT.test(fullyDecoded(path)) ? 'its path has a segment "." or ".."' : undefined
}

/** The stricter test for a path that is admitted by how it begins: nothing in it may pass for a step or a separator. */
export function mayLeavePrefix(path: string): boolean {
  return MAY_LEAVE_PREFIX.test(path)
}

function isPlainForwarded(value: string): boolean {
  return [...value.matchAll(FORWARDED_PARTS)].every(([, name = '', part = '']) =>
    (name.toLowerCase() === 'host' ? HOST : SCHEME).test(part.trim().replace(/^"(.*)"$/, '$1')),
  )
}

function isPlainUrlPart(name: string, value: string): boolean {
  if (name === 'host') return value === '' || HOST.test(value)
  if (name === 'forwarded') return isPlainForwarded(value)
  const pattern = URL_PARTS.get(name)
  return !pattern || value.split(',').every((entry) => pattern.test(entry.trim()))
}

/**
 * Why a URL that is put together from these headers might have another host or path. `Host` may be missing or empty, as
 * health checks send it. The guard must then supply one, since `http://` and `/health` join to a URL whose path is `/`.
 */
export function ambiguityInHost(headers: RawHeaders): string | undefined {
  let hosts = 0
  for (let index = 0; index < headers.length; index += 2) {
    // No other name begins like one that is checked. Skipping those saves most of the work on each request.
    if (!CHECKED_INITIALS.has((headers[index] as string).charCodeAt(0))) continue
    // CGI and its heirs take an underscore for a hyphen.
    const name = (headers[index] as string).toLowerCase().replaceAll('_', '-')
    if (name === 'host' && ++hosts > 1) return 'it has two host headers'
    if (!isPlainUrlPart(name, headers[index + 1] as string)) return `its ${name} header is malformed`
  }
  return undefined
}

/** Node drops the headers past its server's count without an error, and a proxy adds its own last. */
export function mayHaveLostHeaders({ rawHeaders, socket }: NodeRequest): boolean {
  const { server } = (socket ?? {}) as { server?: { maxHeadersCount?: number | null } }
  const limit = server?.maxHeadersCount ?? MAX_NODE_HEADERS
  return limit > 0 && rawHeaders.length >= 2 * limit
}

/** The target as the caller sent it. */
export function sentTarget({ originalUrl, url }: NodeRequest): string {
  return originalUrl ?? url ?? ''
}

/** All of the above but `mayLeavePrefix`, for a request as Node has parsed it. */
export function ambiguityIn(request: NodeRequest): string | undefined {
  if (mayHaveLostHeaders(request)) return 'it has too many headers'
  return ambiguityInTarget(request.url ?? '') ?? ambiguityInHost(request.rawHeaders)
}
