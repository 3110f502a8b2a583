// A provider's signing keys. What is fetched depends on the rule alone, and never on a token.
import { createLocalJWKSet, errors, type JSONWebKeySet, type JWTVerifyGetKey } from 'jose'
import { XttpsError } from '../../../crypto-core/error.ts'
import { isLoopback, providerUrl } from '../../enrolment/oidc/provider-url.ts'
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
/** Kubernetes answers 406 unless the media type of key sets is named. */
const ACCEPT = 'application/json, application/jwk-set+json'
const LIMITS = { maxBytes: 256 * 1024, timeout: 5000 }

/** Runs a verification with the provider's keys. If that finds none of them right, it may run again with newer ones. */
type KeySource = <T>(verify: (keys: JWTVerifyGetKey) => Promise<T>) => Promise<T>

async function fetchJson(url: string): Promise<Record<string, unknown>> {
  // Plain HTTP is believed on loopback because it never leaves the host. A proxy that carried it would choose the keys.
  const direct = isLoopback(new URL(url))
  const { status, body } = await callService({ url, accept: ACCEPT, direct, ...LIMITS })
  if (status === 200) return Object(parseJson(body))
  const remedy = status === 401 || status === 403 ? ' Give the rule a --jwks-url that needs no credentials.' : ''
  throw new XttpsError('SERVICE_UNAVAILABLE', `${printable(url)} answered ${status}.${remedy}`)
}

async function discoverKeysUrl(issuer: string): Promise<string> {
  const document = await fetchJson(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`)
  if (document.issuer !== issuer) {
    throw new XttpsError('MALFORMED', `Its discovery document is of the issuer ${quote(String(document.issuer))}.`)
  }
  return providerUrl(document.jwks_uri, issuer).href
}

function publishedKeys(core: Core, { oidcIssuer: issuer, jwksUrl }: Provider): KeySource {
  const now = steadyClockOf(core.now)
  let held: { keys: JWTVerifyGetKey; at: number } | undefined
  let asked: { done: Promise<void>; at: number } | undefined
  let fault: XttpsError | undefined
  const isWithin = (time: number, since: { at: number } | undefined): boolean =>
    since !== undefined && now() - since.at < time

  async function fetchKeys(): Promise<void> {
    try {
      const document = await fetchJson(jwksUrl ?? (await discoverKeysUrl(issuer)))
      held = { keys: createLocalJWKSet(document as unknown as JSONWebKeySet), at: now() }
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

  return async (verify) => {
    try {
      return await verify(held && isWithin(FRESH_FOR, held) ? held.keys : await refreshed())
    } catch (error) {
      // A wrong signature can mean a new key too, where a provider gives its keys no names or reuses them.
      const mayBeNew =
        error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWSSignatureVerificationFailed
      if (!mayBeNew) throw error
      const keys = await refreshed()
      if (fault) throw fault
      return verify(keys)
    }
  }
}

function fixedKeys(jwks: object): KeySource {
  const keys = createLocalJWKSet(jwks as JSONWebKeySet)
  return (verify) => verify(keys)
}

/** By the keyring, which is one for an open authority whoever acts on it. */
const caches = new WeakMap<Core['keys'], Map<string, KeySource>>()

export function keysOf(core: Core, rule: Provider): KeySource {
  const { oidcIssuer, jwksUrl, jwks } = rule
  const cache = caches.get(core.keys) ?? new Map<string, KeySource>()
  const name = JSON.stringify([oidcIssuer, jwksUrl, jwks])
  const source = cache.get(name) ?? (jwks && !jwksUrl ? fixedKeys(jwks) : publishedKeys(core, rule))
  if (cache.size > MAX_PROVIDERS) cache.clear()
  caches.set(core.keys, cache.set(name, source))
  return source
}
