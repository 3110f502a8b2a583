// Signing in on another device (RFC 8628). The library's own polling ends at the first fault, and wastes the code.
import * as oidc from 'openid-client'
import { XttpsError } from '../../../crypto-core/error.ts'
import { isOutage, withRetries } from '../../enrolment/exchange.ts'
import type { Login } from '../../enrolment/oidc/offer.ts'
import { providerUrl } from '../../enrolment/oidc/provider-url.ts'
import { steadyClock } from '../../runtime/clock.ts'
import { pause } from '../../runtime/timers.ts'
import { note, styled, warn } from '../../terminal/output.ts'
import type { ProviderClient } from './provider-client.ts'

const GRANT = 'urn:ietf:params:oauth:grant-type:device_code'
/** In seconds, as the RFC counts. */
const DEFAULT_INTERVAL = 5
const SLOW_DOWN = 5
const LONGEST_BACKOFF = 30

export async function byDeviceCode(
  { config, call }: ProviderClient,
  { issuer, scope }: Login,
  signal: AbortSignal,
): Promise<oidc.TokenEndpointResponse> {
  if (!config.serverMetadata().device_authorization_endpoint) {
    throw new XttpsError('UNSUPPORTED', `${issuer} offers no device codes. Sign in without --device.`)
  }
  // PKCE is no part of this flow, but Keycloak demands it of a client that must use it in a browser.
  const code_verifier = oidc.randomPKCECodeVerifier()
  const code_challenge = await oidc.calculatePKCECodeChallenge(code_verifier)
  const parameters = { scope, code_challenge, code_challenge_method: 'S256' }
  const started = await withRetries({ signal }, () => call(() => oidc.initiateDeviceAuthorization(config, parameters)))
  note(`Open ${providerUrl(started.verification_uri, issuer)} and enter the code `, styled('bold', started.user_code))
  const grant = new URLSearchParams({ device_code: started.device_code, code_verifier })

  async function ask(): Promise<oidc.TokenEndpointResponse> {
    try {
      return await call(() => oidc.genericGrantRequest(config, GRANT, grant))
    } catch (error) {
      // A provider that ignored the challenge may refuse the verifier, as Google does where it expects none.
      const isUnwanted = error instanceof oidc.ResponseBodyError && /verifier/i.test(error.error_description ?? '')
      if (!isUnwanted || !grant.has('code_verifier')) throw error
      grant.delete('code_verifier')
      return ask()
    }
  }
  return poll(started, ask, signal)
}

/** Words for a fault that may pass, or undefined for a refusal. */
function passingFault(error: unknown, code: string | undefined): string | undefined {
  if (isOutage(error)) return error.message.replace(/\.$/, '')
  if (code === 'temporarily_unavailable' || code === 'server_error') return `The provider reports ${code}`
  // An answer that is not OAuth's comes from a gateway, which says 404 or 403 while the provider restarts.
  const status = error instanceof oidc.ClientError && error.cause instanceof Response ? error.cause.status : undefined
  return status === undefined || status === 401 ? undefined : `The provider's address answered ${status}`
}

async function poll<T>(
  started: oidc.DeviceAuthorizationResponse,
  ask: () => Promise<T>,
  signal: AbortSignal,
): Promise<T> {
  const expiry = steadyClock() + 1000 * started.expires_in
  let interval = Math.max(1, started.interval ?? DEFAULT_INTERVAL)
  let faults = 0
  while (steadyClock() < expiry) {
    await pause(1000 * Math.max(interval, Math.min(LONGEST_BACKOFF, interval * 2 ** faults)), signal)
    try {
      return await ask()
    } catch (error) {
      const code = error instanceof oidc.ResponseBodyError ? error.error : undefined
      if (code === 'authorization_pending' || code === 'slow_down') {
        if (code === 'slow_down') interval += SLOW_DOWN
        faults = 0
        continue
      }
      const fault = passingFault(error, code)
      if (!fault) throw error
      if (faults++ === 0) warn(`${fault}. Still waiting.`)
    }
  }
  throw new XttpsError('TIMEOUT', 'The code expired before anybody signed in with it. Run the command again.')
}
