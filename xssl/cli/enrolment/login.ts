import * as oidc from 'openid-client'
import { XttpsError } from '../../../crypto-core/error.ts'
import { generateKey } from '../../../crypto-core/signature.ts'
import { enrollWithOidc, fetchOffer } from '../../enrolment/oidc/enroll.ts'
import type { Login } from '../../enrolment/oidc/offer.ts'
import { providerUrl } from '../../enrolment/oidc/provider-url.ts'
import { printable, quote } from '../../json/text.ts'
import { note } from '../../terminal/output.ts'
import { usageError } from '../../terminal/run.ts'
import { openBrowser, parseRedirect, type Redirect, receiveRedirect } from './browser.ts'
import { byDeviceCode } from './device.ts'
import { type OidcFlags, prepareEnrolment } from './oidc.ts'
import { discover, type ProviderClient } from './provider-client.ts'

interface LoginOptions extends OidcFlags {
  device?: boolean
  browser: boolean
  port?: number
  redirectUri?: string
}

/** How long a person has to sign in. */
const MAX_WAIT = 10 * 60_000

export async function login(options: LoginOptions): Promise<void> {
  const redirect = parseRedirect(options.redirectUri ?? `http://127.0.0.1:${options.port ?? 0}/callback`)
  const { service, save } = await prepareEnrolment(options)
  const chosen = choose((await fetchOffer(service)).logins, options.provider)
  const signal = AbortSignal.timeout(MAX_WAIT)
  const signingIn = discover(chosen).then((client) =>
    options.device ? byDeviceCode(client, chosen, signal) : byBrowser(client, chosen, redirect, options, signal),
  )
  const { id_token } = await signingIn.catch((error: unknown) => {
    throw signal.aborted ? new XttpsError('TIMEOUT', 'Nobody signed in within ten minutes.') : explain(error, chosen)
  })
  if (!id_token) throw new XttpsError('TOKEN_INVALID', 'The provider gave no ID token. The scope must hold openid.')
  await save(await enrollWithOidc(service, id_token, generateKey(options.algorithm)))
}

/** Several rules may share one client, and are then one way to sign in. Any of them may judge, so each gets its scopes. */
function choose(logins: readonly Login[], name: string | undefined): Login {
  const rules = logins.filter((each) => each.name === (name ?? each.name))
  const [first] = rules
  if (!first) {
    const what = name === undefined ? 'no provider' : `no provider ${quote(name)}`
    const remedy = 'An operator adds one with: xssl provider add --client-id ID'
    throw new XttpsError('NOT_FOUND', `The authority has ${what} for signing in. ${remedy}`)
  }
  if (rules.some(({ issuer, client_id }) => issuer !== first.issuer || client_id !== first.client_id)) {
    throw usageError(`Choose with --provider: ${printable(logins.map((each) => each.name).join(', '))}.`)
  }
  const scopes = new Set(rules.flatMap(({ scope }) => scope.match(/\S+/g) ?? []))
  return { ...(rules.find(({ client_secret }) => client_secret) ?? first), scope: [...scopes].join(' ') }
}

async function byBrowser(
  { config, call }: ProviderClient,
  { issuer, scope }: Login,
  redirect: Redirect,
  { browser }: LoginOptions,
  signal: AbortSignal,
): Promise<oidc.TokenEndpointResponse> {
  const [pkceCodeVerifier, state, nonce] = [oidc.randomPKCECodeVerifier(), oidc.randomState(), oidc.randomNonce()]
  const code_challenge = await oidc.calculatePKCECodeChallenge(pkceCodeVerifier)
  const returned = await receiveRedirect({ redirect, state, signal }, (redirect_uri) => {
    keepSpelling(config, redirect_uri)
    const parameters = { redirect_uri, scope, state, nonce, code_challenge, code_challenge_method: 'S256' }
    const { href } = providerUrl(oidc.buildAuthorizationUrl(config, parameters).href, issuer)
    note(`Sign in at ${href}`)
    note('Without a browser on this machine, use --device.')
    if (browser) openBrowser(href)
  })
  const checks = { pkceCodeVerifier, expectedState: state, expectedNonce: nonce }
  return call(() => oidc.authorizationCodeGrant(config, returned, checks))
}

/** Providers compare redirects letter by letter, and the library would add a slash to `http://localhost:8000`. */
function keepSpelling(config: oidc.Configuration, redirectUri: string): void {
  const send = config[oidc.customFetch] as oidc.CustomFetch
  config[oidc.customFetch] = (address, request) => {
    if (request.body instanceof URLSearchParams) request.body.set('redirect_uri', redirectUri)
    return send(address, request)
  }
}

/** The library's errors carry whole responses, which may hold tokens. Only their words are passed on. */
function explain(thrown: unknown, { issuer }: Login): XttpsError {
  const { error, error_description, message, cause } = thrown as Partial<oidc.ResponseBodyError>
  if (thrown instanceof XttpsError && thrown.code !== 'SERVICE_UNAVAILABLE') return thrown
  if (typeof error === 'string') {
    return new XttpsError('TOKEN_INVALID', `${issuer} refused with ${quote(error)}: ${quote(error_description ?? '')}.`)
  }
  const words = [message, thrown instanceof oidc.ClientError && cause instanceof Error && cause.message]
    .filter(Boolean)
    .join(': ')
    .replace(/\.$/, '')
  return new XttpsError('CONNECTION_FAILED', `Signing in at ${issuer} failed: ${printable(words.slice(0, 300))}.`)
}
