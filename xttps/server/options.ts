import { checkChoice, checkChoices, checkNames, checkOption, checkRange } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import type { Group } from '../../crypto-core/key-exchange.ts'
import type { PowAlgorithm } from '../../crypto-core/pow.ts'
import type { Identity } from '../../xssl/certificate/identity.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import { type Access, checkAccess } from '../access/access.ts'
import { Difficulty } from '../protocol/handshake/difficulty.ts'
import { CALM_HANDSHAKE_RATE, POW_BITS, resolveLimits } from '../protocol/limits.ts'
import { GROUPS, PROOFS } from '../protocol/wire/algorithms.ts'
import type { Dialled } from '../protocol/wire/terms.ts'
import { MemoryStore } from '../stores/memory-store.ts'
import type { SessionStore } from '../stores/store.ts'
import {
  type Carrier,
  ENDPOINT_OPTIONS,
  type EndpointOptions,
  type EndpointSettings,
  endpointSettings,
  type Peer,
} from '../transport/endpoint.ts'
import { checkIdentity, Provided, type Provider } from '../transport/provided.ts'
import { parseTarget } from '../transport/target.ts'
import { readOuterHeaderNames } from './outer-headers.ts'

/** A Hono app, or anything with the same `fetch`. */
export interface App {
  fetch(request: Request, env?: never, executionCtx?: never): Response | Promise<Response>
}

/** A session as hooks and listings show it. Times are milliseconds since 1970. */
export interface SessionInfo {
  readonly id: string
  readonly carrier: Carrier
  /** Undefined for a client without a certificate. */
  readonly peer: Peer | undefined
  readonly createdAt: number
  readonly lastUsedAt: number
  /** When it stops taking new requests. */
  readonly validUntil: number
}

/** Where a message came from. The address is that of the last hop, and is not authenticated. */
export interface Caller {
  readonly carrier: Carrier
  readonly remoteAddress: string | undefined
}

/** A request that the access file does not allow. */
export interface Denial extends Caller {
  readonly via: 'tunnel' | 'plain'
  /** Undefined for a plain request, and for a client without a certificate. */
  readonly peer: Peer | undefined
  /** `TCP`, with an empty path, for a raw connection through the gateway. */
  readonly method: string
  /** Without its query. */
  readonly path: string
  /** False where the mode `report` has let the request run. */
  readonly enforced: boolean
}

export interface ServerOptions extends EndpointOptions {
  /** The root app, through which each decrypted request is dispatched. */
  app: App
  identity: Provider<Identity>
  /** Who may call what, from `parseAccess`, `loadAccess` or `watchAccess`. Without it, every peer reaches every route. */
  access?: Provider<Access>
  /** Headers that routes get from the outer request, as the proxy set them, in place of the peer's own. */
  outerHeaders?: readonly string[]
  /** With `'optional'`, a client may come without a certificate. A bad certificate is refused either way. */
  clientAuth?: 'required' | 'optional'
  /** The only origins that clients may have dialled, such as `https://api.example.test`. A path names the tunnel. */
  origins?: readonly string[]
  /**
   * Serves clients that dialled a host which the certificate does not name, as those with `acceptServer` do. Unless
   * `origins` is set, the host in a route's URL is then the client's choice.
   */
  anyHost?: boolean
  /** What several instances of one service share. In memory by default. */
  store?: SessionStore
  /** Difficulty in bits, which rises from `min` to `max` once there are more than `calmRate` handshakes a second. */
  pow?: { min?: number; max?: number; calmRate?: number; algorithm?: PowAlgorithm }
  /** With false, every client is challenged, pads no chain and waits for its verdict: two more round trips. */
  shortHandshake?: boolean
  /** The key-exchange groups to allow. */
  groups?: readonly Group[]
  /**
   * Runs when a client has authenticated, before its session exists. Return false to refuse it. It runs again, with
   * `renewal`, when the client brings a new certificate to a connection. False then refuses that certificate alone.
   */
  onHandshake?: (event: Caller & { session: SessionInfo; renewal?: true }) => unknown
  /** Runs when a handshake, a renewal, a record or a plain request is refused. */
  onRefusal?: (event: Caller & { error: XttpsError }) => unknown
  /** Runs for each request that the access file refuses or ends, or would in the mode `report`. */
  onDeny?: (event: Denial) => unknown
  /** Runs when a session ends, on each instance that served it. */
  onClose?: (event: { session: SessionInfo; error: XttpsError }) => unknown
}

const HOOKS = ['onHandshake', 'onRefusal', 'onDeny', 'onClose'] as const

export const SERVER_OPTIONS = [
  ...ENDPOINT_OPTIONS,
  'app',
  'access',
  'outerHeaders',
  'clientAuth',
  'origins',
  'anyHost',
  'store',
  'groups',
  'shortHandshake',
  ...HOOKS,
]

export interface ServerSettings extends EndpointSettings {
  readonly app: App
  readonly identity: Provided<Identity>
  readonly access: Provided<Access> | undefined
  readonly outerHeaders: readonly string[]
  readonly needsCertificate: boolean
  readonly origins: readonly Dialled[] | undefined
  readonly anyHost: boolean
  readonly store: SessionStore
  readonly powAlgorithm: PowAlgorithm
  readonly difficulty: Difficulty
  readonly shortHandshake: boolean
  readonly groups: readonly Group[]
  /** The options as given, for the hooks. */
  readonly source: ServerOptions
}

function difficultyFrom(pow: NonNullable<ServerOptions['pow']>): Difficulty {
  checkNames('pow', pow, ['min', 'max', 'calmRate', 'algorithm'])
  const min = checkRange('pow.min', pow.min ?? Math.min(POW_BITS.rest, pow.max ?? POW_BITS.rest), 0, POW_BITS.ceiling)
  const max = checkRange('pow.max', pow.max ?? Math.max(POW_BITS.loaded, min), min, POW_BITS.ceiling)
  return new Difficulty({ min, max, calmRate: checkRange('pow.calmRate', pow.calmRate ?? CALM_HANDSHAKE_RATE, 1, 1e9) })
}

function parseOrigin(origin: string): Dialled {
  const { host, port, path } = parseTarget(origin)
  return { host, port, path: path === '/' ? '' : path }
}

/** Whatever its code, a provider's failure is the operator's to read, and says nothing about the client that met it. */
function keptPrivate<T>(name: string, source: Provider<T>): Provider<T> {
  if (typeof source !== 'function') return source
  return async () => {
    try {
      return await (source as () => T | Promise<T>)()
    } catch (cause) {
      throw new XttpsError('INTERNAL', `The \`${name}\` provider failed. ${asError(cause).message}`, { cause })
    }
  }
}

export function serverSettings(options: ServerOptions): ServerSettings {
  checkOption(
    '`app`',
    typeof options.app?.fetch === 'function',
    'the root Hono app, through which requests are dispatched',
  )
  checkOption('`origins`', Array.isArray(options.origins ?? []), "a list such as ['https://api.example.test']")
  const clientAuth = checkChoice('clientAuth', ['required', 'optional'], options.clientAuth ?? 'required')
  const limits = resolveLimits(options.limits)
  const own = {
    app: options.app,
    identity: new Provided('identity', keptPrivate('identity', options.identity), checkIdentity, limits),
    // An `access` that is there but undefined is more likely an unset variable than a wish to admit every peer.
    access:
      'access' in options
        ? new Provided('access', keptPrivate('access', options.access as Access), checkAccess, limits)
        : undefined,
    outerHeaders: readOuterHeaderNames(options.outerHeaders),
    needsCertificate: clientAuth === 'required',
    origins: options.origins?.map(parseOrigin),
    anyHost: options.anyHost === true,
    powAlgorithm: checkChoice('pow.algorithm', PROOFS, options.pow?.algorithm ?? 'hashcash'),
    difficulty: difficultyFrom(options.pow ?? {}),
    shortHandshake: options.shortHandshake !== false,
    groups: checkChoices('groups', GROUPS, options.groups),
    source: options,
  }
  const shared = endpointSettings({ ...options, trust: keptPrivate('trust', options.trust) })
  return { ...own, ...shared, store: options.store ?? new MemoryStore(shared.budget) }
}
