// A provider's signing keys. What is fetched depends on the rule alone, and never on a token.
import { createLocalJWKSet, errors, type JSONWebKeySet, type JWTVerifyGetKey } from 'jose'
import { XttpsError } from '../../../crypto-core/error.ts'
import { providerUrl } from '../../enrolment/oidc/provider-url.ts'
import { parseJson } from '../../json/parse.ts'
import { printable, quote } from '../../json/text.ts'
import { steadyClockOf } from '../../runtime/clock.ts'
import { MINUTE } from '../../runtime/durations.ts'
import { callService } from '../../service-io/call.ts'
import type { Core } from '../state/core.ts'
import type { Provider } from '../types.ts'
import { MAX_PROVIDERS } from './providers.ts'

const FRESH_FOR = 10 * MINUTE
/** While the provider is down, the keys that it last published are believed this long. */
const KEPT_FOR = 60 * MINUTE
/** Anybody can name an unknown key, so a provider is asked at most once in this time. */
const FETCH_PAUSE = 5000
const LIMITS = { maxBytes: 256 * 1024, timeout: 5000 }

async function fetchJson(url: string): Promise<Record<string, unknown>> {
  const { status, body } = await callService({ url, ...LIMITS })
  if (status !== 200) throw new XttpsError('SERVICE_UNAVAILABLE', `${printable(url)} answered ${status}.`)
  return Object(parseJson(body))
}

async function discover(issuer: string): Promise<JWTVerifyGetKey> {
  const document = await fetchJson(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`)
  if (document.issuer !== issuer) {
    throw new XttpsError('MALFORMED', `Its discovery document is of the issuer ${quote(String(document.issuer))}.`)
  }
  return createLocalJWKSet((await fetchJson(providerUrl(document.jwks_uri, issuer).href)) as unknown as JSONWebKeySet)
}

function publishedKeys(core: Core, issuer: string): JWTVerifyGetKey {
  const now = steadyClockOf(core.now)
  let held: { keys: JWTVerifyGetKey; at: number } | undefined
  let asked: { done: Promise<void>; at: number } | undefined
  let fault: XttpsError | undefined
  const isWithin = (time: number, since: { at: number } | undefined): boolean =>
    since !== undefined && now() - since.at < time

  async function fetchKeys(): Promise<void> {
    try {
      held = { keys: await discover(issuer), at: now() }
      fault = undefined
    } catch (cause) {
      const message = `The keys of ${issuer} cannot be fetched. ${printable((cause as Error).message)}`
      fault = new XttpsError('CONNECTION_FAILED', message, { cause })
      core.warn(message)
    }
    if (asked) asked.at = now()
  }

  async function refreshed(): Promise<JWTVerifyGetKey> {
    if (!isWithin(FETCH_PAUSE, asked)) asked = { done: fetchKeys(), at: now() }
    await asked?.done
    if (held && isWithin(KEPT_FOR, held)) return held.keys
    throw fault
  }

  return async (header, token) => {
    try {
      return await (held && isWithin(FRESH_FOR, held) ? held.keys : await refreshed())(header, token)
    } catch (error) {
      if (!(error instanceof errors.JWKSNoMatchingKey)) throw error
      const keys = await refreshed()
      if (fault) throw fault
      return keys(header, token)
    }
  }
}

const caches = new WeakMap<Core, Map<string, JWTVerifyGetKey>>()

export function keysOf(core: Core, { jwks, oidcIssuer }: Provider): JWTVerifyGetKey {
  const cache = caches.get(core) ?? new Map<string, JWTVerifyGetKey>()
  const source = jwks ? JSON.stringify(jwks) : oidcIssuer
  const keys = cache.get(source) ?? (jwks ? createLocalJWKSet(jwks as JSONWebKeySet) : publishedKeys(core, oidcIssuer))
  if (cache.size > MAX_PROVIDERS) cache.clear()
  caches.set(core, cache.set(source, keys))
  return keys
}
