import { checkChoice, checkChoices, checkNames, checkOption, checkRange } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import type { Group } from '../../crypto-core/key-exchange.ts'
import type { SignatureAlgorithm } from '../../crypto-core/signature.ts'
import type { Identity } from '../../xssl/certificate/identity.ts'
import { scopesToRequests } from '../../xssl/runtime/request-scope.ts'
import type { OuterFetch } from '../platform/poster.ts'
import type { ClientOffer } from '../protocol/handshake/client.ts'
import { POW_BITS, resolveLimits } from '../protocol/limits.ts'
import { GROUPS, SIGNATURES } from '../protocol/wire/algorithms.ts'
import {
  checkPath,
  ENDPOINT_OPTIONS,
  type EndpointOptions,
  type EndpointSettings,
  endpointSettings,
  type Peer,
} from '../transport/endpoint.ts'
import type { ByteLink } from '../transport/hamming/link.ts'
import { checkIdentity, Provided, type Provider } from '../transport/provided.ts'
import { type RelayOptions, relayFetch } from './relay-fetch.ts'

/** A step of a handshake that has just ended: a message sent or received, or the work before one. */
export interface HandshakeStep {
  step: 'connect' | 'HPW' | 'HPR' | 'work' | 'HSK' | 'HSR' | 'verify' | 'HSF' | 'verdict'
  origin: string
  /** Milliseconds since this handshake began. */
  elapsed: number
  /** The size of the message, or the bits of the work. */
  size: number | undefined
}

export interface ClientOptions extends EndpointOptions {
  /** Leave it out only for servers with `clientAuth: 'optional'`. */
  identity?: Provider<Identity>
  /**
   * For peers that have no host name: says which server to accept, in place of the rule that its certificate must name
   * the URL's host. It sees a chain that has passed every other check, before the client reveals its own. The server
   * needs `anyHost`.
   */
  acceptServer?: (server: Peer) => boolean
  /** The tunnel's path on the HTTP and WebSocket carriers, as the client must ask for it. */
  path?: string
  /** The carrier for `http(s)://` URLs, by default `'http'`. `'auto'` takes the WebSocket wherever that works. */
  carrier?: 'http' | 'websocket' | 'auto'
  /** The key-exchange group. There is no fallback to another. */
  group?: Group
  /** The algorithms that a server may sign its handshake with. */
  signatures?: readonly SignatureAlgorithm[]
  /** The hardest proof of work to solve, in bits. */
  pow?: { max?: number }
  /** Makes the outer requests of the HTTP carrier, in place of the built-in client. */
  fetch?: OuterFetch
  /** Sends every outer request through a `relay()` route, which another client calls. */
  relay?: RelayOptions
  /** Opens the byte stream for `xttps://` URLs, in place of TCP. */
  connect?: (url: URL) => ByteLink | Promise<ByteLink>
  /** Says which requests, beyond GET, HEAD and OPTIONS, may be sent again although they may have run. */
  resend?: (request: { method: string; url: string; headers: Headers }) => boolean
  /** Over HTTP, an unsafe request on a session idle for longer than this many milliseconds is preceded by a ping. */
  pingAfter?: number
  /** Keeps the cookies that routes set, and sends them back. Without a jar, none is kept. */
  cookieJar?: CookieJar
  /** With false, no compression is asked for and bodies are left encoded, as a proxy needs them. */
  decompress?: boolean
  onHandshakeStep?: (step: HandshakeStep) => void
}

export const CLIENT_OPTIONS = [
  ...ENDPOINT_OPTIONS,
  ...['path', 'group', 'signatures', 'fetch', 'connect', 'resend', 'pingAfter', 'onHandshakeStep'],
  ...['relay', 'cookieJar', 'decompress', 'acceptServer', 'carrier'],
]

export interface ClientSettings extends EndpointSettings {
  readonly identity: Provided<Identity> | undefined
  readonly path: string
  readonly carrier: NonNullable<ClientOptions['carrier']>
  readonly offer: ClientOffer
  readonly pingAfter: number
  readonly decompress: boolean
  /** The caller's own outer `fetch`, or that of its relay. */
  readonly outerFetch: OuterFetch | undefined
  readonly options: ClientOptions
}

function carrierOf({ relay, fetch, carrier = 'http' }: ClientOptions): ClientSettings['carrier'] {
  if (checkChoice('carrier', ['http', 'websocket', 'auto'], carrier) === 'websocket' && (relay || fetch)) {
    throw new XttpsError(
      'INVALID_ARGUMENT',
      "`relay` and `fetch` serve the HTTP carrier, so they cannot go with `carrier: 'websocket'`.",
    )
  }
  // A WebSocket would go around the relay or the outer `fetch`, and on workerd it would die with its request.
  return carrier === 'auto' && (relay || fetch || scopesToRequests()) ? 'http' : carrier
}

function checkExtras({ relay, fetch, connect, cookieJar }: ClientOptions): void {
  if (relay && (fetch || connect)) {
    throw new XttpsError('INVALID_ARGUMENT', "With `relay`, give `fetch` and `connect` to the relay's client instead.")
  }
  if (cookieJar !== undefined && typeof cookieJar?.getCookieString !== 'function') {
    throw new XttpsError('INVALID_ARGUMENT', "`cookieJar` must come from createCookieJar(), or be tough-cookie's.")
  }
}

export function clientSettings(options: ClientOptions): ClientSettings {
  checkExtras(options)
  checkNames('pow', options.pow ?? {}, ['max'])
  const { pingAfter = 1000 } = options
  checkOption('pingAfter', pingAfter >= 0, '0 or more milliseconds, or Infinity')
  const own = {
    identity:
      options.identity === undefined
        ? undefined
        : new Provided('identity', options.identity, checkIdentity, resolveLimits(options.limits)),
    path: checkPath(options.path),
    carrier: carrierOf(options),
    pingAfter,
    decompress: options.decompress !== false,
    outerFetch: options.relay === undefined ? options.fetch : relayFetch(options.relay),
    options,
  }
  const group = checkChoice('group', GROUPS, options.group ?? 'x25519-mlkem768')
  const signatures = checkChoices('signatures', SIGNATURES, options.signatures)
  const maxBits = checkRange('pow.max', options.pow?.max ?? POW_BITS.accepted, 0, POW_BITS.ceiling)
  const shared = endpointSettings(options)
  return { ...own, ...shared, offer: { group, signatures, maxBits, aeads: shared.aeads, packet: shared.limits.packet } }
}

/** Where a client keeps cookies. A `CookieJar` of the tough-cookie package is one. */
export interface CookieJar {
  getCookieString(url: string): string | Promise<string>
  setCookie(cookie: string, url: string, options: { ignoreError: true }): unknown
}
