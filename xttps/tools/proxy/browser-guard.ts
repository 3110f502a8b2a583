// Whoever reaches the proxy acts with its identity, and any web page can make a browser call loopback.
import type { IncomingHttpHeaders } from 'node:http'
import type { Socket } from 'node:net'
import { XttpsError } from '../../../crypto-core/error.ts'

/** Names that no DNS answer can redirect, and to which browsers send `Sec-Fetch-*`. `0.0.0.0` is not one. */
const LOOPBACK = /^(?:localhost|127(?:\.\d{1,3}){3}|\[::1\])$/
/** What browsers without `Sec-Fetch-*` are known by. A page cannot change it without a preflight, which has `Origin`. */
const BROWSER_ENGINE = /\b(?:AppleWebKit|Gecko|Trident)\//

export function isLoopback(host: string): boolean {
  return LOOPBACK.test(host)
}

/** Even `Sec-Fetch-Site: none` counts: a typed address keeps it through a hostile site's redirect. */
function signOfBrowser(headers: IncomingHttpHeaders): string | undefined {
  if (headers.origin !== undefined) return 'Origin'
  // Node's own fetch and WebSocket send this one alone. In a browser, those modes come with Sec-Fetch-Site or Origin.
  const isNodes = (name: string): boolean =>
    name === 'sec-fetch-mode' && /^(?:cors|websocket)$/.test(`${headers[name]}`)
  if (Object.keys(headers).some((name) => name.startsWith('sec-fetch-') && !isNodes(name))) return 'Sec-Fetch'
  if (headers.referer !== undefined && !`${headers.referer}/`.startsWith(`http://${headers.host}/`)) return 'Referer'
  return BROWSER_ENGINE.test(headers['user-agent'] ?? '') ? 'User-Agent' : undefined
}

/** Why a request may not use the proxy's identity, if it may not. */
export function objectionTo(headers: IncomingHttpHeaders, allowedHosts: readonly string[]): XttpsError | undefined {
  // A page whose own name has been rebound to this machine is same-origin with the proxy, but still sends that name.
  const host = (headers.host ?? '').toLowerCase().replace(/:\d{1,5}$/, '')
  if (!isLoopback(host) && !allowedHosts.includes(host)) {
    return new XttpsError('ORIGIN_MISMATCH', 'The proxy answers only to localhost, 127.0.0.1, [::1] and --allow-host.')
  }
  const sign = signOfBrowser(headers)
  if (!sign) return undefined
  return new XttpsError('REFUSED', `The proxy lends its identity to no web browser, and the ${sign} header shows one.`)
}

const MAX_HEAD = 16 * 1024
const SMALLEST_PIECE = 512
/** How every request of a browser begins. */
const REQUEST_START = /^[!-~]+ \//

/** The headers that a connection opens with: undefined if it is not HTTP/1, and 'more' if it is too early to say. */
function openingHeaders(text: string): IncomingHttpHeaders | 'more' | undefined {
  if (!REQUEST_START.test(text)) return undefined
  const [line = '', ...rest] = text.split('\n')
  // A browser writes its head at once, so only a long first line arrives in pieces.
  if (rest.length === 0) return text.length < SMALLEST_PIECE ? undefined : 'more'
  if (!/ HTTP\/1\.[01]\r$/.test(line)) return undefined
  const end = rest.indexOf('\r')
  if (end < 0) return 'more'
  const fields = rest.slice(0, end).map((field) => field.split(':'))
  return Object.fromEntries(fields.map(([name = '', ...value]) => [name.toLowerCase(), value.join(':').trim()]))
}

/**
 * Holds a raw connection to the same rules, since a page can send its request to any port, and many services obey the
 * lines in its body. Resolves once the first bytes have passed, and leaves them unread.
 */
export async function refuseBrowsers(socket: Socket, allowedHosts: readonly string[]): Promise<void> {
  let start = Buffer.alloc(0)
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    start = Buffer.concat([start, chunk])
    const headers = openingHeaders(start.toString('latin1'))
    if (headers === 'more' && start.length <= MAX_HEAD) continue
    if (headers === 'more') throw new XttpsError('REFUSED', `A request's head may have ${MAX_HEAD} bytes.`)
    const objection = headers && objectionTo(headers, allowedHosts)
    if (objection) throw objection
    return socket.unshift(start)
  }
  if (start.length > 0) throw new XttpsError('REFUSED', "The connection ended within a request's head.")
}
