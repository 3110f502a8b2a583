import { type Context, Hono } from 'hono'
import { XttpsError } from '../../../crypto-core/error.ts'
import { MAX_MESSAGE_BYTES } from '../../enrolment/messages.ts'
import { MAX_TRUSTED_NAMED } from '../../enrolment/oidc/offer.ts'
import { answerLogRequest } from '../../log/routes.ts'
import { MAX_STATUS_REQUEST_BYTES } from '../../revocation/limits.ts'
import { contained } from '../../runtime/callbacks.ts'
import { steadyClock, steadyClockOf } from '../../runtime/clock.ts'
import { renewEndorsement } from '../issuing/endorse.ts'
import { renewCertificate } from '../issuing/renewal.ts'
import { redeemToken } from '../issuing/tokens.ts'
import { Sealing } from '../oidc/sealing.ts'
import { type Core, coreOf } from '../state/core.ts'
import { loadIssuers, ownIssuers } from '../state/issuers.ts'
import { logReader } from '../state/log.ts'
import { statementsFor } from '../state/statements.ts'
import type { Authority } from '../types.ts'
import { EventStreams } from './event-streams.ts'
import { healthOf } from './health.ts'
import { clientAt, limitsFrom, rateLimiter, readBody, type ServiceLimits } from './limits.ts'
import { Metrics } from './metrics.ts'
import { issuerWithHash, Publisher, type ServedList } from './publisher.ts'
import { describeProblem, matchesTag, preflight, problem, respond, respondJson } from './responses.ts'
import { answerStatus } from './status.ts'

export interface ServiceOptions {
  limits?: Partial<ServiceLimits> | undefined
  /** Who a request counts against. By default the socket's address; behind a proxy, read the header that it sets. */
  client?: ((c: Context) => string | undefined) | undefined
  /** Hears of the faults that callers see only as a 503. By default they go to `console.error`. */
  onError?: ((error: Error) => void) | undefined
}

export type RevocationService = Hono & {
  /** Ends the event streams, so that the server around the service can close. */
  close(): void
}

const EVENT_HEADERS = {
  'content-type': 'text/event-stream',
  'cache-control': 'no-store, no-transform',
  'x-accel-buffering': 'no',
}
const REPEAT_FAULT_AFTER = 10_000

/**
 * The authority's public face: revocation lists and events, status responses, enrolment, renewal, the transparency
 * log, health and metrics. It adds no middleware to the app that mounts it.
 *
 * @example
 * app.route('/pki', revocationService(await openAuthority('xssl-ca')))
 */
export function revocationService(authority: Authority, options: ServiceOptions = {}): RevocationService {
  return serviceAndMetrics(authority, { ...options, publicMetrics: true }).service
}

/** The same, for a command that can keep the metrics on another port. */
export function serviceAndMetrics(
  authority: Authority,
  options: ServiceOptions & { publicMetrics: boolean; isStopping?: () => boolean },
): { service: RevocationService; metrics(): Promise<string>; isHealthy(): Promise<boolean> } {
  const core = coreOf(authority)
  const limits = limitsFrom(options.limits)
  const report = withoutRepeats(options.onError ?? ((error) => console.error(`xssl service: ${error.message}`)))
  const publisher = new Publisher(core, report)
  const streams = new EventStreams(core, publisher, limits, report)
  const metrics = new Metrics(core)
  const sealing = new Sealing(core)
  const admitRequest = rateLimiter(limits.requestsPerSecond, steadyClockOf(core.now))
  const admitWrite = rateLimiter(limits.writesPerSecond, steadyClockOf(core.now))
  const clientOf = (c: Context): string => clientAt(options.client?.(c) ?? c.env?.incoming?.socket?.remoteAddress ?? '')
  const hashIn = (c: Context): string => (c.req.param('issuer') ?? '').toLowerCase()
  const app = new Hono()

  function route(method: 'GET' | 'POST', path: string, answer: (c: Context) => Promise<Response>): void {
    app.options(path, preflight)
    app.on(method, path, async (c) => {
      let response: Response
      try {
        admitRequest(clientOf(c))
        response = await answer(c)
      } catch (error) {
        response = problem(error, report)
      }
      metrics.count(path, response.status)
      return response
    })
  }

  function writingRoute(path: string, answer: (core: Core, body: Uint8Array) => Promise<object>): void {
    route('POST', path, async (c) => {
      admitWrite(clientOf(c))
      return respondJson(await answer(core, await readBody(c.req.raw, MAX_MESSAGE_BYTES)))
    })
  }

  async function currentList(hash: string): Promise<ServedList> {
    const list = await publisher.current(await loadIssuers(core.database), hash)
    streams.announce(hash, list.number, list)
    return list
  }

  route('GET', '/crl/:issuer', async (c) => {
    const since = c.req.query('since')
    if (since !== undefined && !/^\d{1,16}$/.test(since)) {
      throw new XttpsError('INVALID_ARGUMENT', '"since" must be the number of a list.')
    }
    const list = await currentList(hashIn(c))
    if (since !== undefined) {
      const news = await list.since(Number(since))
      return news ? respond(news) : respond(null, {}, 204)
    }
    const { etag } = list
    return matchesTag(c.req.header('if-none-match'), etag)
      ? respond(null, { etag }, 304)
      : respond(list.full(), { etag })
  })

  route('GET', '/crl/:issuer/events', async (c) => {
    const { number } = await currentList(hashIn(c))
    // Hono answers HEAD through this route and drops the body unread.
    if (c.req.method === 'HEAD') return respond(null, EVENT_HEADERS)
    return respond(streams.subscribe(hashIn(c), number, clientOf(c), c.req.raw.signal), EVENT_HEADERS)
  })

  route('POST', '/ocsp', async (c) =>
    respond(await answerStatus(core, await readBody(c.req.raw, MAX_STATUS_REQUEST_BYTES))),
  )
  writingRoute('/enroll', redeemToken)
  writingRoute('/renew', renewCertificate)
  writingRoute('/endorse', renewEndorsement)

  route('GET', '/oidc/offer', async (c) =>
    respondJson(await sealing.offer(c.req.query('trusted')?.split(',', MAX_TRUSTED_NAMED))),
  )
  route('POST', '/oidc/enroll', async (c) => {
    admitWrite(clientOf(c))
    const request = await sealing.open(await readBody(c.req.raw, MAX_MESSAGE_BYTES))
    const { enrolByToken } = await import('../oidc/enrol.ts')
    // A refusal tells of the token's claims, so it is sealed as a certificate is.
    const answer = await enrolByToken(core, request).then(
      (grant) => ({ status: 200, body: grant }),
      (error: unknown) => {
        const body = describeProblem(error, report)
        return { status: body.status, body }
      },
    )
    const sealed = request.sealReply(JSON.stringify(answer.body))
    return respond(JSON.stringify(sealed), { 'cache-control': 'no-store' }, answer.status)
  })

  route('GET', '/roots/:issuer', async (c) => {
    const from = c.req.query('from') ?? '0'
    if (!/^\d{1,16}$/.test(from)) throw new XttpsError('INVALID_ARGUMENT', '"from" must be the number of a statement.')
    return respondJson(await statementsFor(core.database, hashIn(c), Number(from)))
  })

  route('GET', '/log/:issuer/:route', async (c) => {
    const issuer = issuerWithHash(ownIssuers(await loadIssuers(core.database)), hashIn(c))
    const query = new URL(c.req.url).searchParams
    return respondJson(await answerLogRequest(logReader(core, issuer), c.req.param('route') ?? '', query))
  })

  async function health(): Promise<Response> {
    if (options.isStopping?.()) return respond(null, {}, 503)
    return respondJson(await healthOf(core, publisher))
  }
  route('GET', '/health', health)

  // Past the limit on requests, or a stranger could use up the allowance that a kubelet's probe needs.
  const isHealthy = async (): Promise<boolean> => (await health().catch((error) => problem(error, report))).ok
  const render = async (): Promise<string> => metrics.render(streams.subscribers, await isHealthy())
  if (options.publicMetrics) {
    route('GET', '/metrics', async () =>
      respond(await render(), { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' }),
    )
  }

  return {
    service: Object.assign(app, { close: (): void => streams.close() }),
    metrics: render,
    isHealthy,
  }
}

/** A lasting fault fails every request and every poll, and is told once in a while. */
export function withoutRepeats(onError: (error: Error) => void): (error: unknown) => void {
  const told = new Set<string>()
  let since = steadyClock()
  return (thrown) => {
    const error = thrown instanceof Error ? thrown : new Error(String(thrown))
    if (steadyClock() - since > REPEAT_FAULT_AFTER) {
      told.clear()
      since = steadyClock()
    }
    if (told.has(error.message)) return
    told.add(error.message)
    contained(onError)(error)
  }
}
