// The proxy variables, read as the HTTP carrier reads them, so that a client reaches its peer and its CA the same way.
import { XttpsError } from '../../crypto-core/error.ts'

export interface HttpProxy {
  /** Without credentials, so that no error can show them. */
  readonly origin: string
  readonly headers: Readonly<Record<string, string>>
}

type Environment = Readonly<Record<string, string | undefined>>

export function portOf({ port, protocol }: URL): string {
  return port || (protocol === 'https:' ? '443' : '80')
}

/** An entry is `*`, or a host that also covers the names below it, with or without a port. */
function isExempt(url: URL, list: string): boolean {
  return list
    .toLowerCase()
    .split(/[\s,]+/)
    .some((entry) => {
      const bracketed = /^[^[]*:.*:/.test(entry) ? `[${entry}]` : entry
      const [, host, port = portOf(url)] = /^(?:\*?\.)?(.+?)(?::(\d+))?$/.exec(bracketed) ?? []
      return (
        port === portOf(url) && (host === '*' || host === url.hostname || (!!host && url.hostname.endsWith(`.${host}`)))
      )
    })
}

/** The proxy that `HTTPS_PROXY`, `HTTP_PROXY` and `NO_PROXY`, or their lower-case twins, choose for a URL. */
export function proxyFor(url: URL, env: Environment): HttpProxy | undefined {
  const read = (name: string): string => env[name] ?? env[name.toUpperCase()] ?? ''
  const chosen = (url.protocol === 'https:' && read('https_proxy')) || read('http_proxy')
  if (!chosen || isExempt(url, read('no_proxy'))) return undefined
  try {
    const { origin, username, password } = new URL(chosen.includes('://') ? chosen : `http://${chosen}`)
    if (!/^https?:/.test(origin)) throw new RangeError('another scheme')
    const credentials = Buffer.from(decodeURIComponent(`${username}:${password}`)).toString('base64')
    return { origin, headers: username ? { 'proxy-authorization': `Basic ${credentials}` } : {} }
  } catch {
    // The cause would quote the URL, and with it the password.
    throw new XttpsError('INVALID_ARGUMENT', 'HTTPS_PROXY and HTTP_PROXY must be URLs such as http://proxy:3128.')
  }
}
