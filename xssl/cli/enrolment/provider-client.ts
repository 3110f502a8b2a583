// How `login` talks to a provider: by the route that all other requests take, and as the client that the rule names.
import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import { Readable } from 'node:stream'
import * as oidc from 'openid-client'
import { XttpsError } from '../../../crypto-core/error.ts'
import { withRetries } from '../../enrolment/exchange.ts'
import type { Login } from '../../enrolment/oidc/offer.ts'
import { isLoopback, providerUrl } from '../../enrolment/oidc/provider-url.ts'
import { asError } from '../../runtime/errors.ts'
import { awaited } from '../../runtime/timers.ts'
import { route } from '../../service-io/route.ts'
import { readAtMost } from '../../service-io/transfer.ts'

const MAX_ANSWER_BYTES = 256 * 1024

/** In order of preference. Google announces Basic too, but refuses its own client IDs in the encoding that Basic needs. */
const SECRET_METHODS = {
  client_secret_post: oidc.ClientSecretPost,
  client_secret_basic: oidc.ClientSecretBasic,
  client_secret_jwt: oidc.ClientSecretJwt,
  none: oidc.None,
}

export interface ProviderClient {
  readonly config: oidc.Configuration
  /** Makes a request for which the client authenticates. Failures of our own come out as they were thrown. */
  call<T>(request: () => Promise<T>): Promise<T>
}

interface Answer {
  status: number
  type: string
  chunks: AsyncIterable<Uint8Array>
}

/** Follows no redirect. */
async function ask(url: URL, { method, headers, body, signal }: oidc.CustomFetchOptions): Promise<Answer> {
  const form = body?.toString()
  // On Bun, only `fetch` is sure to read the proxy variables.
  if (process.versions.bun && !isLoopback(url)) {
    const answer = await fetch(url, { method, headers, body: form ?? null, signal: signal ?? null, redirect: 'manual' })
    const type = answer.headers.get('content-type') ?? ''
    // A loop that leaves the body early cancels it. Otherwise its connection would keep the command running.
    return { status: answer.status, type, chunks: answer.body ?? Readable.from([]) }
  }
  const length = form === undefined ? {} : { 'content-length': Buffer.byteLength(form) }
  // Plain HTTP is allowed on loopback because it never leaves the host. A proxy that carried it would read the tokens.
  const options = { method, headers: { ...headers, ...length }, direct: isLoopback(url) }
  const outgoing = await route(url.href, options, signal ?? new AbortController().signal)
  const [incoming] = (await once(outgoing.end(form), 'response')) as [IncomingMessage]
  return { status: incoming.statusCode ?? 0, type: incoming.headers['content-type'] ?? '', chunks: incoming }
}

/** A fault that may pass is thrown as `SERVICE_UNAVAILABLE`. */
async function send(url: URL, options: oidc.CustomFetchOptions): Promise<Response> {
  const { status, type, chunks } = await ask(url, options)
  const bytes = await readAtMost(chunks, MAX_ANSWER_BYTES)
  if (!bytes) throw new XttpsError('LIMIT_EXCEEDED', `The answer of ${url.origin} passes ${MAX_ANSWER_BYTES} bytes.`)
  // Some providers send `slow_down` as a 429. That asks for a longer interval from then on, and is no fault.
  if (status >= 500 || status === 408 || (status === 429 && !Buffer.from(bytes).includes('"slow_down"'))) {
    throw new XttpsError('SERVICE_UNAVAILABLE', `${url.origin} answered ${status}.`)
  }
  // With WWW-Authenticate left out, the library reports the error in the body, which says more.
  return new Response(bytes.length > 0 ? bytes : null, { status, headers: { 'content-type': type } })
}

/** Google calls `verification_uri` by its name in a draft of RFC 8628. */
async function withStandardNames(response: Response): Promise<Response> {
  const answer = await response
    .clone()
    .json()
    .catch(() => undefined)
  if (!answer?.verification_url) return response
  return Response.json({ verification_uri: answer.verification_url, ...answer }, { status: response.status })
}

function fetchFor(issuer: string): oidc.CustomFetch {
  return async (address, options) => {
    const url = providerUrl(address, issuer)
    const response = await awaited(send(url, options)).catch((error: unknown) => {
      throw asError(options.signal?.reason ?? error, 'SERVICE_UNAVAILABLE', `No answer from ${url.origin}`)
    })
    return withStandardNames(response)
  }
}

function unwrap(error: unknown): never {
  throw error instanceof oidc.ClientError && error.cause instanceof XttpsError ? error.cause : error
}

/** The ways to authenticate that are worth a try. Where discovery names none of ours, those are the two common ones. */
function methodsFor(secret: string | undefined, announced: unknown): oidc.ClientAuth[] {
  if (secret === undefined) return [oidc.None()]
  const known = Object.entries(SECRET_METHODS)
  const usable = known.filter(([name]) => Array.isArray(announced) && announced.includes(name))
  return (usable.length > 0 ? usable : known.slice(0, 2)).map(([, method]) => method(secret))
}

function refusesClient(error: unknown): boolean {
  if (error instanceof oidc.ResponseBodyError) return ['invalid_client', 'unauthorized_client'].includes(error.error)
  return error instanceof oidc.ClientError && error.cause instanceof Response && error.cause.status === 401
}

export async function discover({ issuer, client_id, client_secret }: Login): Promise<ProviderClient> {
  const url = providerUrl(issuer)
  const options = { execute: isLoopback(url) ? [oidc.allowInsecureRequests] : [], [oidc.customFetch]: fetchFor(issuer) }
  let methods: oidc.ClientAuth[] = []
  const authenticate: oidc.ClientAuth = (...request) => methods[0]?.(...request)
  const config = await withRetries({}, () =>
    oidc.discovery(url, client_id, undefined, authenticate, options).catch(unwrap),
  )
  methods = methodsFor(client_secret, config.serverMetadata().token_endpoint_auth_methods_supported)

  async function call<T>(request: () => Promise<T>): Promise<T> {
    try {
      return await request()
    } catch (error) {
      // Discovery speaks for the provider as a whole, and a client may be registered for only one of its methods.
      if (!refusesClient(error) || methods.length === 1) return unwrap(error)
      methods.shift()
      return call(request)
    }
  }
  return { config, call }
}
