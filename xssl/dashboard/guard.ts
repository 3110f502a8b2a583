// The one door to everything that an operator can look at: the console, an endpoint's page, and their metrics.
import { type Context, Hono } from 'hono'
import { equalBytes, utf8 } from '../../crypto-core/bytes.ts'
import { sha256 } from '../../crypto-core/digest.ts'
import { toBase64Url } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { randomBytes } from '../../crypto-core/random.ts'
import { readIp } from '../certificate/address.ts'
import { mayHaveLostHeaders, type NodeRequest } from '../http/ambiguity.ts'
import { SingleFlight } from '../runtime/single-flight.ts'
import { type Page, thePage } from './page.ts'
import type { View } from './view.ts'

const TOKEN = /^[\w.~+/=-]{16,512}$/
/** Names that no DNS answer can redirect. */
const LOOPBACK_HOST = /^(?:localhost|127(?:\.\d{1,3}){3}|\[::1\])$/
/** A proxy on this machine makes every caller look local. */
const PROXY_HEADER = /^(?:forwarded|via|x-forwarded-.*|x-real-ip|(?:cf-connecting|true-client|x-client)-ip)$/

/** A request, with what its runtime gave it. */
interface Arrival {
  request?: Request | undefined
  env?: { incoming?: Partial<NodeRequest> } | undefined
}

type Answer = (c: Context) => Response | Promise<Response>

export interface Door {
  token: string
  /** Further names in `Host`, under which callers may come from any address. */
  hosts?: readonly string[] | undefined
  /** Callers may come from any address, under any name: a kubelet or a scraper dials an address that nobody could list. */
  anyCaller?: boolean | undefined
  /** The caller's address, where the server is not Node's. */
  addressOf?: ((c: Context) => string | undefined) | undefined
  /** The request that carried this one, where it came through a tunnel. */
  outerOf?: ((c: Context) => Arrival | undefined) | undefined
}

export interface Rooms {
  /** What the page shows. Without it there is no page. */
  view?: (query: URLSearchParams) => Promise<View>
  metrics?: () => Promise<string>
  /** Asked without a token, since few health checks can send one. They learn only yes or no. */
  isHealthy?: () => Promise<boolean>
}

export function newToken(): string {
  return toBase64Url(randomBytes(32))
}

export function checkToken(token: string): string {
  if (typeof token === 'string' && TOKEN.test(token)) return token
  const rule = '16 to 512 letters, digits or ._~+/=- on one line, as from `openssl rand -hex 32`'
  throw new XttpsError('INVALID_ARGUMENT', `The token must be ${rule}.`)
}

function checkHosts(hosts: readonly string[] = []): string[] {
  const isHost = (host: string): boolean => typeof host === 'string' && /^(?:[\w.-]+|\[[\da-f:.]+\])$/i.test(host)
  if (Array.isArray(hosts) && hosts.every(isHost)) return hosts.map((host) => host.toLowerCase())
  throw new XttpsError('INVALID_ARGUMENT', "`hosts` lists names without scheme or port, as in ['ops.example.test'].")
}

function socketAddress(c: Context): string | undefined {
  return c.env?.incoming?.socket?.remoteAddress
}

/** A page whose own name has been rebound to this machine is same-origin with it, but still sends that name. */
function hostOf({ headers, url }: Request): string {
  return (headers.get('host') ?? new URL(url).host).toLowerCase().replace(/:\d{1,5}$/, '')
}

/** Why a request may not come in, whatever its token. */
function objectionTo(
  c: Context,
  hosts: readonly string[],
  { anyCaller, addressOf = socketAddress, outerOf }: Door,
): string | undefined {
  if (anyCaller) return undefined
  // In a tunnel, the caller writes the whole request, and only the outer one shows the way that it came.
  const outer = outerOf?.(c)
  const requests = [c.req.raw, outer?.request ?? c.req.raw]
  if (requests.some((request) => hosts.includes(hostOf(request)))) return undefined
  if (!requests.every((request) => LOOPBACK_HOST.test(hostOf(request)))) {
    return 'This answers only to localhost, 127.0.0.1, [::1] and its listed hosts.'
  }
  const incoming = (outer ?? c).env?.incoming
  if (incoming?.rawHeaders && mayHaveLostHeaders(incoming)) return 'This request has too many headers.'
  const isLocal = /^(?:127\.|::1$)/.test(readIp(addressOf(c) ?? '') ?? '')
  if (isLocal && !requests.some(({ headers }) => [...headers.keys()].some((name) => PROXY_HEADER.test(name))))
    return undefined
  return 'This answers only to callers on its own machine, with no proxy between, unless their host is listed.'
}

function isWildcardEmpty({ req }: Context): boolean {
  return req.path.endsWith('/') && req.path.split('/').length === req.routePath.split('/').length
}

function respond(status: number, type: string, body: string, policy: Page['policy'] = "default-src 'none'"): Response {
  const headers = {
    'content-type': `${type}; charset=utf-8`,
    'content-security-policy': `${policy}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'`,
    'cache-control': 'no-store',
    'referrer-policy': 'no-referrer',
    'x-content-type-options': 'nosniff',
    'cross-origin-opener-policy': 'same-origin',
    'cross-origin-resource-policy': 'same-origin',
    ...(status === 401 && { 'www-authenticate': 'Bearer' }),
  }
  return new Response(body, { status, headers })
}

/**
 * Serves `/`, `/view`, `/metrics`, and `/health` with `/live`, as far as they are given, and to GET alone. The token
 * travels only in `Authorization`: never in a cookie, which every port of a host would get, nor in a query, which logs keep.
 */
export function guardedApp(door: Door, { view, metrics, isHealthy }: Rooms): Hono {
  const hosts = checkHosts(door.hosts)
  // Digests have one length, so the comparison does not tell the token's.
  const expected = sha256(utf8(checkToken(door.token)))
  const hasToken = (c: Context): boolean =>
    equalBytes(sha256(utf8(/^Bearer +(\S+)$/i.exec(c.req.header('authorization') ?? '')?.[1] ?? '')), expected)
  const app = new Hono()

  /** Each route has its own guard, since middleware would spread to the app that mounts this one. */
  function guarded(answer: Answer): Answer {
    return (c) => {
      const objection = objectionTo(c, hosts, door)
      return objection ? respond(403, 'text/plain', `${objection}\n`) : answer(c)
    }
  }

  function local(path: string, answer: Answer): void {
    app.get(path, guarded(answer))
  }

  function secret(path: string, type: string, read: (c: Context) => Promise<string>): void {
    local(path, async (c) => {
      if (!hasToken(c)) return respond(401, 'text/plain', 'Send the token as "Authorization: Bearer TOKEN".\n')
      try {
        return respond(200, type, await read(c))
      } catch (error) {
        if (!(error instanceof XttpsError)) throw error
        return respond(error.code === 'INVALID_ARGUMENT' ? 400 : 503, 'text/plain', `${error.message}\n`)
      }
    })
  }

  if (view) {
    // The page holds no data. A browser shows it under a 401 too, and it then sends the token from its URL's fragment.
    const page = guarded((c) => respond(hasToken(c) ? 200 : 401, 'text/html', thePage().html, thePage().policy))
    app.get('/', page)
    // Mounted at `/admin`, only a wildcard matches `/admin/`. All else that it matches is left to the app around this one.
    app.get('/*', (c, next) => (isWildcardEmpty(c) ? page(c) : next()))
    secret('/view', 'application/json', async (c) => JSON.stringify(await view(new URL(c.req.url).searchParams)))
  }
  if (metrics) secret('/metrics', 'text/plain; version=0.0.4', metrics)
  if (isHealthy) {
    const ok = (): Response => respond(200, 'text/plain', 'ok\n')
    // Strangers may ask, and must not be able to pile up work on a store or a database.
    const checking = new SingleFlight<boolean>()
    local('/health', async () => ((await checking.run(isHealthy)) ? ok() : respond(503, 'text/plain', 'not ready\n')))
    // It asks nothing, since a restart mends no outage of an authority or a store.
    local('/live', ok)
  }
  return app
}
