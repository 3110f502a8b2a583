import { platform } from '#platform'
import { XttpsError } from '../../crypto-core/error.ts'
import { ignore } from '../../xssl/runtime/async.ts'
import { asError } from '../../xssl/runtime/errors.ts'
import type { OutgoingBody } from '../platform/bodies.ts'
import type { ResponseParts } from '../platform/platform.ts'
import { allowsBody, readResponse } from '../platform/web-objects.ts'
import { flawIn, headerOf, type ResponseHead, statedLength } from '../protocol/wire/heads.ts'
import type { Inbox } from '../transport/body/inbox.ts'
import { notAsStated, Outbox } from '../transport/body/outbox.ts'
import { OverBudget, overBudget } from '../transport/budget.ts'
import type { Call } from './access-control.ts'
import { endingAfter, whileBeingRead } from './early-answer.ts'
import type { Exchange } from './exchange.ts'
import type { Caller } from './options.ts'
import { refuseLostHeaders } from './outer-headers.ts'
import { forbidden } from './passed-rules.ts'
import { problem } from './problem.ts'
import type { Server } from './server.ts'
import type { Port } from './server-session.ts'
import { noticeSubApp } from './sub-app.ts'

/** The key under which an inner request's `env` holds its exchange. Nothing outside this package can name it. */
export const TUNNEL: unique symbol = Symbol('xttps')

export interface Tunnelled {
  server: Server
  exchange: Exchange
  outer: OuterContext
  /** As the endpoint that decrypted the request has judged it. */
  call: Call | undefined
}

/** Where the outer request or connection came from, and what the runtime gave it. */
export interface OuterContext {
  env: object
  executionCtx?: unknown
  caller: Caller
  port?: Port
  /** The POST or the upgrade that carries it. A plain byte stream has none. */
  request?: Request
}

/** The way that a request to a Node listener came, by its inner socket. An app there makes an `env` of its own. */
export const outerBySocket = /* @__PURE__ */ new WeakMap<object, OuterContext>()

/** Responses that a Node listener wrote, to which no adapter would add a default type. */
export const verbatim = /* @__PURE__ */ new WeakSet<Response>()

function discard({ body }: ResponseParts, reason?: unknown): void {
  if (body && !(body instanceof Uint8Array)) body.cancel?.(reason).catch(ignore)
}

/** The head of a route's response. Throws for whatever the client would have to refuse. */
function headOf({ status, statusText, headers }: ResponseParts, body: OutgoingBody | undefined): ResponseHead {
  if (!Number.isInteger(status) || status < 200 || status > 599) {
    throw new XttpsError('UNSUPPORTED', `A route answered with status ${status}. In place of upgrades, use channels.`)
  }
  const flaw = flawIn({ statusText, headers })
  if (flaw) throw new XttpsError('MALFORMED', `A route's response cannot be sent: HTTP does not allow ${flaw}.`)
  const unstated = body instanceof Uint8Array && headerOf(headers, 'content-length') === undefined
  const complete = unstated ? [...headers, 'content-length', String(body.length)] : headers
  return { end: !body, timestamp: Date.now(), status, statusText, headers: complete }
}

function outboxOf(exchange: Exchange, body: OutgoingBody, length: number | undefined, timeout: number): Outbox {
  const { inbox } = exchange
  const overlaps = inbox.open && !exchange.head.channel && !(body instanceof Uint8Array)
  const sent = overlaps ? endingAfter(body, () => whileBeingRead(inbox, timeout)) : body
  const outbox = new Outbox(sent, length)
  outbox.reservation = exchange.reserve()
  return outbox
}

/** A reader that the route has just started asks for its first chunk only after this tick. */
async function afterReading(inbox: Inbox, timeout: number): Promise<void> {
  await new Promise<void>(platform.defer)
  await whileBeingRead(inbox, timeout)
}

function failAnswer(exchange: Exchange, cause: unknown, body: Outbox | ResponseParts | undefined): void {
  const error = asError(cause)
  if (body instanceof Outbox) body.cancel(error)
  else if (body) discard(body, error)
  if (!exchange.abortReason && !(error instanceof OverBudget)) console.error(error)
  exchange.responder.reset(error, true)
}

function respond(exchange: Exchange, head: ResponseHead, outbox: Outbox | undefined): void {
  try {
    if (exchange.abortReason) throw exchange.abortReason
    exchange.responder.respond(head, outbox)
  } catch (cause) {
    failAnswer(exchange, cause, outbox)
  }
}

/** A response that cannot be sent fails its own request, with the cause. */
function answer(server: Server, exchange: Exchange, response: Response): void {
  const { inbox } = exchange
  const timeout = server.settings.limits.handshakeTimeout
  let parts: ResponseParts | undefined
  try {
    parts = verbatim.has(response) ? readResponse(response) : platform.readResponse(response)
    noticeSubApp(server.settings.app, exchange.head, parts.status)
    const hasBody = allowsBody(exchange.head.method, parts.status)
    if (!hasBody) discard(parts)
    const body = hasBody ? parts.body : undefined
    const head = headOf(parts, body)
    const length = hasBody ? statedLength(parts.headers) : undefined
    if (!body && length) throw notAsStated()
    const outbox = body && outboxOf(exchange, body, length, timeout)
    if (inbox.open && !exchange.head.channel && (outbox?.fits(Infinity) ?? true)) {
      outbox?.keep()
      void afterReading(inbox, timeout).then(() => respond(exchange, head, outbox))
    } else respond(exchange, head, outbox)
  } catch (cause) {
    failAnswer(exchange, cause, parts)
  }
}

function callOf({ access }: Server, exchange: Exchange, { caller }: OuterContext): Call | undefined {
  const request = access.isInUse ? access.requestOf(exchange) : undefined
  return request && { via: 'tunnel', peer: exchange.peer, request, caller, exchange }
}

/** Asked before the app sees a request, so that no order of routes and middleware can leave one unjudged. */
function refusalOf(
  server: Server,
  exchange: Exchange,
  outer: OuterContext,
  call: Call | undefined,
): Response | undefined {
  const malformed = server.settings.outerHeaders.length > 0 && refuseLostHeaders(outer.env)
  if (malformed) return malformed
  return !call || server.access.admitsRunning(call, exchange) ? undefined : problem(403, forbidden())
}

function run(server: Server, exchange: Exchange, outer: OuterContext): void {
  const { outerHeaders } = server.settings
  if (outerHeaders.length > 0) exchange.takeOuterHeaders(outerHeaders, outer.request)
  const call = callOf(server, exchange, outer)
  const answered = (response: Response): void => {
    if (call) server.access.count(call, exchange.abortReason ? undefined : response?.status)
    answer(server, exchange, response)
  }
  const failed = (fault: unknown): void => {
    console.error(fault)
    answered(new Response(null, { status: 500 }))
  }
  // In two steps, since adding a key after a spread is slow on Node 20.
  const env = { [TUNNEL]: undefined as Tunnelled | undefined, ...outer.env }
  env[TUNNEL] = { server, exchange, outer, call }
  try {
    const result =
      refusalOf(server, exchange, outer, call) ??
      server.settings.app.fetch(platform.createRequest(exchange), env as never, outer.executionCtx as never)
    if ('then' in result) result.then(answered, failed)
    else answered(result)
  } catch (fault) {
    failed(fault)
  }
}

/**
 * Runs an admitted request through the app, and hands its response to the carrier. As over plain HTTP, each request
 * starts in a task of its own: it inherits no async context from its neighbours, and its microtasks run before theirs.
 */
export function dispatch(server: Server, exchange: Exchange, outer: OuterContext): void {
  platform.defer(() => {
    const objection = exchange.abortReason ?? (exchange.session.reservation.hasRoom() ? undefined : overBudget())
    if (objection) return exchange.responder.reset(objection, false)
    exchange.dispatched = true
    run(server, exchange, outer)
  })
}
