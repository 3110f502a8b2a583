import * as oidc from 'openid-client'
import { XttpsError } from '../../../crypto-core/error.ts'
import { generateKey } from '../../../crypto-core/signature.ts'
import { enrollWithOidc, fetchOffer } from '../../enrolment/oidc/enroll.ts'
import type { Login } from '../../enrolment/oidc/offer.ts'
import { isLoopback, providerUrl } from '../../enrolment/oidc/provider-url.ts'
import { printable, quote } from '../../json/text.ts'
import { note, styled } from '../../terminal/output.ts'
import { usageError } from '../../terminal/run.ts'
import { openBrowser, receiveRedirect } from './browser.ts'
import { type OidcFlags, prepareEnrolment } from './oidc.ts'

interface LoginOptions extends OidcFlags {
  device?: boolean
  browser: boolean
  port?: number
}

/** How long a person has to sign in. */
const MAX_WAIT = 10 * 60_000

export async function login(options: LoginOptions): Promise<void> {
  const { service, save } = await prepareEnrolment(options)
  const chosen = choose((await fetchOffer(service)).logins, options.provider)
  const signal = AbortSignal.timeout(MAX_WAIT)
  const { id_token } = await signIn(chosen, options, signal).catch((error: unknown) => {
    throw signal.aborted ? new XttpsError('TIMEOUT', 'Nobody signed in within ten minutes.') : explain(error, chosen)
  })
  if (!id_token) throw new XttpsError('TOKEN_INVALID', 'The provider gave no ID token. The scope must hold openid.')
  await save(await enrollWithOidc(service, id_token, generateKey(options.algorithm)))
}

/** Several rules may share one client, and are then one way to sign in. */
function choose(logins: readonly Login[], name: string | undefined): Login {
  const [first, ...others] = logins.filter((each) => each.name === (name ?? each.name))
  if (!first) {
    const what = name === undefined ? 'no provider' : `no provider ${quote(name)}`
    const remedy = 'An operator adds one with: xssl provider add --client-id ID'
    throw new XttpsError('NOT_FOUND', `The authority has ${what} for signing in. ${remedy}`)
  }
  if (others.every(({ issuer, client_id }) => issuer === first.issuer && client_id === first.client_id)) return first
  throw usageError(`Choose with --provider: ${printable(logins.map((each) => each.name).join(', '))}.`)
}

async function signIn(login: Login, options: LoginOptions, signal: AbortSignal): Promise<oidc.TokenEndpointResponse> {
  const { issuer, client_id, client_secret } = login
  const url = providerUrl(issuer)
  const authentication = client_secret === undefined ? oidc.None() : oidc.ClientSecretPost(client_secret)
  const config = await oidc.discovery(url, client_id, undefined, authentication, {
    execute: isLoopback(url) ? [oidc.allowInsecureRequests] : [],
    [oidc.customFetch]: (address, init) => fetch(providerUrl(address, issuer), init as RequestInit),
  })
  return options.device ? byDeviceCode(config, login, signal) : byBrowser(config, login, options, signal)
}

async function byDeviceCode(
  config: oidc.Configuration,
  { issuer, scope }: Login,
  signal: AbortSignal,
): Promise<oidc.TokenEndpointResponse> {
  if (!config.serverMetadata().device_authorization_endpoint) {
    throw new XttpsError('UNSUPPORTED', `${issuer} offers no device codes. Sign in without --device.`)
  }
  const started = await oidc.initiateDeviceAuthorization(config, { scope })
  note(`Open ${providerUrl(started.verification_uri, issuer)} and enter the code `, styled('bold', started.user_code))
  return oidc.pollDeviceAuthorizationGrant(config, started, undefined, { signal })
}

async function byBrowser(
  config: oidc.Configuration,
  { issuer, scope }: Login,
  { port = 0, browser }: LoginOptions,
  signal: AbortSignal,
): Promise<oidc.TokenEndpointResponse> {
  const [pkceCodeVerifier, state, nonce] = [oidc.randomPKCECodeVerifier(), oidc.randomState(), oidc.randomNonce()]
  const code_challenge = await oidc.calculatePKCECodeChallenge(pkceCodeVerifier)
  const returned = await receiveRedirect({ port, state, signal }, (redirect_uri) => {
    const parameters = { redirect_uri, scope, state, nonce, code_challenge, code_challenge_method: 'S256' }
    const { href } = providerUrl(oidc.buildAuthorizationUrl(config, parameters).href, issuer)
    note(`Sign in at ${href}`)
    note('Without a browser on this machine, use --device.')
    if (browser) openBrowser(href)
  })
  return oidc.authorizationCodeGrant(config, returned, { pkceCodeVerifier, expectedState: state, expectedNonce: nonce })
}

/** The library's errors carry whole responses, which may hold tokens. Only their words are passed on. */
function explain(thrown: unknown, { issuer }: Login): XttpsError {
  const { error, error_description, message, cause } = thrown as Partial<oidc.ResponseBodyError>
  const own = [thrown, cause].find((each) => each instanceof XttpsError)
  if (own) return own
  if (typeof error === 'string') {
    return new XttpsError('TOKEN_INVALID', `${issuer} refused with ${quote(error)}: ${quote(error_description ?? '')}.`)
  }
  const words = [message, cause instanceof Error && cause.message].filter(Boolean).join(': ')
  return new XttpsError('CONNECTION_FAILED', `Signing in at ${issuer} failed: ${printable(words.slice(0, 300))}.`)
}
