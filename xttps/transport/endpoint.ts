import { platform } from '#platform'
import type { AeadAlgorithm } from '../../crypto-core/aead.ts'
import { checkChoices, checkRange } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { quote } from '../../xssl/json/text.ts'
import { callNow } from '../../xssl/runtime/callbacks.ts'
import type { Trust } from '../../xssl/trust/trust.ts'
import type { VerifiedChain } from '../../xssl/trust/verified.ts'
import { type RevocationOptions, Verifier } from '../../xssl/verifier.ts'
import { type KeyLog, warnOfKeyLog } from '../protocol/handshake/key-log.ts'
import { type Limits, resolveLimits } from '../protocol/limits.ts'
import { AEADS } from '../protocol/wire/algorithms.ts'
import { MemoryBudget } from './budget.ts'
import { checkTrust, Provided, type Provider } from './provided.ts'
import { type Warn, warner } from './warnings.ts'

/** The authenticated other end of a session. */
export type Peer = VerifiedChain

/** What carries a session. Any byte stream counts as `tcp`. */
export type Carrier = 'http' | 'websocket' | 'tcp'

const DEFAULT_PATH = '/.well-known/xttps'
export const DEFAULT_PORT = 8088

/** The options that clients and servers have in common. */
export interface EndpointOptions {
  /** Whom to accept as a peer. */
  trust: Provider<Trust>
  /** How revocation is checked. By default a certificate that names a service needs fresh evidence from it. */
  revocation?: RevocationOptions
  /** The ciphers to allow. The client's order decides. */
  ciphers?: readonly AeadAlgorithm[]
  /** Pads each record that this side sends to a multiple of this many bytes, to hide exact lengths. */
  padding?: number
  limits?: Partial<Limits>
  /** Takes the secrets of each session, for `xttps inspect --keylog`. For debugging only. */
  keyLog?: KeyLog
  /** Hears that this endpoint's own certificate nears its end, has ended or is revoked. By default `console.warn`. */
  onWarning?: (warning: XttpsError) => unknown
}

export const ENDPOINT_OPTIONS = [
  'identity',
  'trust',
  'revocation',
  'ciphers',
  'padding',
  'limits',
  'keyLog',
  'pow',
  'onWarning',
]

export interface EndpointSettings {
  readonly trust: Provided<Trust>
  readonly verifier: Verifier
  readonly aeads: readonly AeadAlgorithm[]
  readonly padding: number
  readonly limits: Readonly<Required<Limits>>
  readonly budget: MemoryBudget
  readonly keyLog: KeyLog | undefined
  readonly warn: Warn
}

export function endpointSettings(options: EndpointOptions): EndpointSettings {
  const { keyLog } = options
  if (keyLog) warnOfKeyLog()
  const limits = resolveLimits(options.limits)
  return {
    trust: new Provided('trust', options.trust, checkTrust, limits),
    budget: new MemoryBudget(options.limits?.memory ?? platform.heapLimit() / 2),
    aeads: checkChoices('ciphers', AEADS, options.ciphers),
    padding: checkRange('padding', options.padding ?? 0, 0, 2 ** 20),
    limits,
    keyLog: keyLog ? (line): void => void callNow('keyLog', keyLog, line) : undefined,
    warn: warner(options.onWarning),
    verifier: new Verifier(options.revocation),
  }
}

/** Without a `path` option, the tunnel is found under any base path. */
export function isTunnelPath(path: string, chosen: string | undefined): boolean {
  return chosen ? path === chosen : path.endsWith(DEFAULT_PATH)
}

export function checkPath(path: string = DEFAULT_PATH): string {
  if (/^(?:\/(?!\.\.?(?:\/|$))[\w.~-]+){1,32}$/.test(path) && path.length <= 1024) return path
  throw new XttpsError('INVALID_ARGUMENT', `path must look like ${DEFAULT_PATH}, not ${quote(path)}.`)
}
