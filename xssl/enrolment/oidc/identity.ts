import { checkNames } from '../../../crypto-core/arguments.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { generateKey, type SignatureAlgorithm, type Signer } from '../../../crypto-core/signature.ts'
import { leafOf } from '../../certificate/chain.ts'
import type { Identity } from '../../certificate/identity.ts'
import { normalizeServiceUrl } from '../../certificate/issuing.ts'
import { contained } from '../../runtime/callbacks.ts'
import { within } from '../../runtime/timers.ts'
import { policyOf, type Trust } from '../../trust/trust.ts'
import type { RenewingIdentity } from '../provider.ts'
import { RenewalLoop } from '../renewal-loop.ts'
import { timeLeft } from '../schedule.ts'
import { enrollWithOidc } from './enroll.ts'

const TOKEN_TIMEOUT = 30_000
/** Without a certificate nothing works, so tries are paced as if this much time were left. */
const URGENCY = 60_000

export interface OidcOptions {
  /** Gives a current ID token. It is called for each enrolment, and has 30 seconds. */
  token: () => string | Uint8Array | Promise<string | Uint8Array>
  /** The authority's service. */
  url: string
  /** The token is sealed only to a key that an issuer under these roots has signed. */
  trust: Trust | (() => Trust | Promise<Trust>)
  /** The rule to be judged by. By default the first that admits the token. */
  provider?: string | undefined
  /** The key of every certificate, such as one that cannot be extracted. Without it, each gets a new one. */
  key?: Signer | undefined
  algorithm?: SignatureAlgorithm | undefined
  /** Gets each new identity before it is used. If it fails, so has that enrolment. After a call that was overtaken, it gets the newer one again. */
  onEnroll?: ((identity: Identity) => void | Promise<void>) | undefined
  /** Hears of the failures that no caller sees. */
  onError?: ((error: Error) => void) | undefined
  /** Hears at each enrolment that `trust` lacks the authority's current root. The default is the console. */
  onWarning?: ((message: string) => void) | undefined
  fetch?: typeof fetch | undefined
  now?: (() => number) | undefined
}

/**
 * An identity provider that trades OpenID Connect tokens for certificates: on first use, and again at two thirds of
 * each life. Unless `key` is given, each has a new key, which stays in memory. It rejects only while it has
 * no valid certificate.
 *
 * @example
 * const identity = oidcIdentity({ token: () => readFile('/var/run/secrets/xssl/token'), url, trust })
 * const client = createClient({ identity, trust })
 */
export function oidcIdentity(options: OidcOptions): RenewingIdentity {
  const names = [
    'token',
    'url',
    'trust',
    'provider',
    'key',
    'algorithm',
    'onEnroll',
    'onError',
    'onWarning',
    'fetch',
    'now',
  ]
  checkNames('oidcIdentity', options, names)
  const { token, trust, provider, key, fetch, now = Date.now } = options
  const onError = contained(options.onError ?? ((error): void => console.error(`xssl enrolment: ${error.message}`)))
  const onWarning = contained(options.onWarning ?? ((message): void => console.warn(`xssl enrolment: ${message}`)))
  if (typeof token !== 'function' || typeof options.url !== 'string') {
    throw new XttpsError('INVALID_ARGUMENT', "oidcIdentity needs the service's url, and a function that gives a token.")
  }
  if (key !== undefined && (typeof key?.sign !== 'function' || !key.publicKey?.bytes || options.algorithm)) {
    const message = "oidcIdentity's key is a signer, { publicKey, sign }, and takes the place of algorithm."
    throw new XttpsError('INVALID_ARGUMENT', message)
  }
  if (typeof trust !== 'function') policyOf(trust)
  const url = normalizeServiceUrl(options.url)
  let closed = false
  let current: Identity | undefined
  let failure: unknown
  /** Identities are numbered as they arrive. */
  let [arrived, inUse] = [0, 0]

  /** One that was overtaken in `onEnroll` may have expired, and may have been saved over the newer one. */
  async function adopt(identity: Identity): Promise<void> {
    const number = ++arrived
    await options.onEnroll?.(identity)
    if (current && number < inUse) return options.onEnroll?.(current)
    current = identity
    inUse = number
  }

  async function renew(): Promise<boolean> {
    try {
      const service = {
        url,
        provider,
        fetch,
        now,
        onWarning,
        trust: typeof trust === 'function' ? await trust() : trust,
      }
      const idToken = await within(TOKEN_TIMEOUT, 'The token function', Promise.resolve(token()))
      const identity = await enrollWithOidc(service, idToken, key ?? generateKey(options.algorithm))
      if (closed) return false
      await adopt(identity)
      failure = undefined
      return true
    } catch (error) {
      fail(error)
      return false
    }
  }

  function fail(error: unknown): void {
    failure = error
    if (current && !closed) onError(error instanceof Error ? error : new Error('It failed.', { cause: error }))
  }

  const loop = new RenewalLoop({ now, urgency: URGENCY, current: () => current, renew, onStall: fail })

  async function provide(): Promise<Identity> {
    await loop.poll()
    if (current && timeLeft(leafOf(current), now()) > 0) return current
    if (closed) throw new XttpsError('SESSION_CLOSED', 'The identity provider is closed. Make a new one.')
    throw failure ?? new XttpsError('CERT_EXPIRED', 'The certificate expired on arrival. Check the clocks.')
  }

  return Object.assign(provide, {
    close(): void {
      closed = true
      loop.close()
    },
  })
}
