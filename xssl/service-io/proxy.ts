// What the proxy variables mean, for every carrier and for the authority's client. It is what they mean to curl.

import { BlockList, isIP } from 'node:net'
import { XttpsError } from '../../crypto-core/error.ts'
import { secretIn } from '../json/secrets.ts'

export interface HttpProxy {
  /** Without credentials, so that no error can show them. */
  readonly origin: string
  readonly headers: Readonly<Record<string, string>>
}

type Environment = Readonly<Record<string, string | undefined>>

/** The scheme whose variable serves a WebSocket that has none of its own. */
const UNDER: Record<string, string> = { ws: 'http', wss: 'https' }

export function portOf({ port, protocol }: URL): string {
  return port || (protocol === 'https:' || protocol === 'wss:' ? '443' : '80')
}

export function hostOf({ hostname }: URL): string {
  return hostname.replace(/^\[|\]$/g, '')
}

function isInRange(address: string, entry: string): boolean {
  const version = isIP(address)
  const width = version === 4 ? 32 : 128
  const [, network = '', bits = width] = /^([^/]*)(?:\/(\d{1,3}))?$/.exec(entry) ?? []
  if (isIP(network) !== version || Number(bits) > width) return false
  const [range, family] = [new BlockList(), version === 4 ? 'ipv4' : 'ipv6'] as const
  range.addSubnet(network, Number(bits), family)
  return range.check(address, family)
}

/** An entry is `*`, an address, a range, or a name that also covers those below it. It may end in a port. */
function exempts(entry: string, url: URL): boolean {
  const [, withoutPort = entry, port = portOf(url)] = /^(\[.*\]|[^:]*):(\d+)$/.exec(entry) ?? []
  if (port !== portOf(url)) return false
  if (withoutPort === '*') return true
  const host = hostOf(url)
  if (isIP(host)) return isInRange(host, withoutPort.replace(/[[\]]/g, ''))
  const name = withoutPort.replace(/^\*?\.|\.$/g, '')
  return name !== '' && `.${host.replace(/\.$/, '')}`.endsWith(`.${name}`)
}

/** `%XX` is a byte, whether or not the bytes are UTF-8, and any other `%` stands for itself. */
function basicCredentials(written: string): string {
  const bytes = Buffer.from(written.includes(':') ? written : `${written}:`).toString('latin1')
  const decoded = bytes.replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)))
  return `Basic ${Buffer.from(decoded, 'latin1').toString('base64')}`
}

function parseProxy(variable: string, value: string): HttpProxy {
  const [start = '', scheme] = /^([a-z][a-z0-9+.-]{0,15}):\/\//i.exec(value) ?? []
  if (scheme && !/^https?$/i.test(scheme)) {
    const remedy = 'Name an HTTP proxy there, or list this host in NO_PROXY.'
    throw new XttpsError('INVALID_ARGUMENT', `${variable} names a ${scheme} proxy, which XTTPS cannot use. ${remedy}`)
  }
  // Split as text. A URL parser would take DOMAIN in `DOMAIN\user`, or a user whose password has a `/`, for the host.
  const at = value.lastIndexOf('@')
  const credentials = at < 0 ? '' : value.slice(start.length, at)
  const address = value.slice(Math.max(start.length, at + 1))
  try {
    const url = new URL(`${scheme ?? 'http'}://${address}`)
    // As a host, it would be shown in errors and sent to the name server.
    if (address.includes('\\') || secretIn(address)) throw new RangeError('not a host')
    if (!scheme && !/:\d+\/?$/.test(address)) url.port = '1080'
    return { origin: url.origin, headers: credentials ? { 'proxy-authorization': basicCredentials(credentials) } : {} }
  } catch {
    // The cause would quote the URL, and with it the password.
    throw new XttpsError('INVALID_ARGUMENT', `${variable} must be a URL such as http://proxy:3128.`)
  }
}

/** The proxy for a URL, if it has one. A variable that cannot be used is an error only for the URLs that it is for. */
export function proxyFor(url: URL, env: Environment = process.env): HttpProxy | undefined {
  const scheme = url.protocol.slice(0, -1)
  const variable = [scheme, UNDER[scheme] ?? scheme, 'all']
    .flatMap((prefix) => [`${prefix}_proxy`, `${prefix.toUpperCase()}_PROXY`])
    // Under CGI, a caller's `Proxy` header becomes HTTP_PROXY.
    .find((name) => env[name] && !(name === 'HTTP_PROXY' && env.REQUEST_METHOD))
  if (!variable) return undefined
  const exemptions = (env.no_proxy || env.NO_PROXY || '').toLowerCase().split(/[\s,]+/)
  return exemptions.some((entry) => exempts(entry, url))
    ? undefined
    : parseProxy(variable, (env[variable] as string).trim())
}
