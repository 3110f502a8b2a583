import {
  type Attributes,
  context,
  createContextKey,
  propagation,
  type Span,
  SpanKind,
  SpanStatusCode,
  trace,
} from '@opentelemetry/api'
import { XttpsError } from '../../crypto-core/error.ts'
import type { Client } from '../client/client.ts'
import { readHeaders } from '../client/fetch/request.ts'
import { toHeaders } from '../protocol/wire/heads.ts'
import { parseTarget } from '../transport/target.ts'

/** The key by which the SDK's tracers and propagators are told to stand by. */
const SUPPRESSED = createContextKey('OpenTelemetry SDK Context Key SUPPRESS_TRACING')
const KNOWN_METHODS = 'GET,HEAD,POST,PUT,PATCH,DELETE,OPTIONS,QUERY'

interface Call {
  url: string | URL
  method: string
  headers: HeadersInit | undefined
  signal: AbortSignal | null | undefined
}

/** The conventions keep the values of `http.request.method` few, and name the variable that replaces their list. */
function knownMethod(method: string): string | undefined {
  const known = globalThis.process?.env?.OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS || KNOWN_METHODS
  const names = known.split(',').map((name) => name.trim())
  return [method, method.toUpperCase()].find((spelling) => names.includes(spelling))
}

/** The query is left out, since it often holds secrets. */
function attributesOf({ url, method }: Call): Attributes {
  const { href, host, port } = parseTarget(url)
  const known = knownMethod(method)
  return {
    'http.request.method': known ?? '_OTHER',
    ...(known !== method && { 'http.request.method_original': method }),
    'url.full': href.replace(/\?.*/, ''),
    'server.address': host,
    'server.port': port,
  }
}

function markFailed(span: Span, type: string): void {
  span.setAttribute('error.type', type).setStatus({ code: SpanStatusCode.ERROR })
}

/** A call that its caller no longer wants has not failed. One that ran out of time has. */
function isCancellation(error: unknown, { signal }: Call): boolean {
  return signal?.aborted === true && error === signal.reason && signal.reason?.name !== 'TimeoutError'
}

/** Traced, the outer requests would show the trace and its baggage to every proxy on the way. */
function untraced<Result>(work: () => Result): Result {
  return context.with(context.active().setValue(SUPPRESSED, true), work)
}

async function inSpan<Result>(call: Call, send: (headers: Headers, span: Span) => Promise<Result>): Promise<Result> {
  const headers = toHeaders(readHeaders(call.headers))
  const name = knownMethod(call.method) ?? 'HTTP'
  const span = trace.getTracer('xttps').startSpan(name, { kind: SpanKind.CLIENT, attributes: attributesOf(call) })
  propagation.inject(trace.setSpan(context.active(), span), headers, { set: (to, key, value) => to.set(key, value) })
  try {
    return await untraced(() => send(headers, span))
  } catch (error) {
    if (isCancellation(error, call)) throw error
    markFailed(span, error instanceof XttpsError ? error.code : error instanceof Error ? error.name : '_OTHER')
    throw error
  } finally {
    span.end()
  }
}

/**
 * Gives each request of a client an OpenTelemetry span, and carries its context to the route inside the tunnel.
 *
 * @example
 * const client = traced(createClient({ identity, trust }))
 */
export function traced(client: Client): Client {
  if (typeof client?.fetch !== 'function' || typeof client.channel !== 'function') {
    throw new XttpsError('INVALID_ARGUMENT', 'traced takes the client that createClient gave.')
  }
  return {
    connect: (url, init) => untraced(() => client.connect(url, init)),
    close: (options) => untraced(() => client.close(options)),
    fetch(input, init) {
      const source = typeof input === 'object' && input !== null && 'url' in input ? input : undefined
      const method = String(init?.method ?? source?.method ?? 'GET')
      const signal = init?.signal === undefined ? source?.signal : init.signal
      const call = {
        url: source?.url ?? (input as string | URL),
        method,
        headers: init?.headers ?? source?.headers,
        signal,
      }
      return inSpan(call, async (headers, span) => {
        // Not a copy: `init` may be a Request, whose members are accessors.
        const response = await client.fetch(input, new Proxy({}, { get: memberOf(init, headers) }))
        span.setAttribute('http.response.status_code', response.status)
        if (response.status >= 400) markFailed(span, String(response.status))
        return response
      })
    },
    channel: (url, init) =>
      inSpan({ url, method: 'GET', headers: init?.headers, signal: init?.signal }, (headers) =>
        client.channel(url, { ...init, headers }),
      ),
  }
}

function memberOf(init: RequestInit | undefined, headers: Headers): (target: object, name: string | symbol) => unknown {
  return (_, name) => (name === 'headers' ? headers : init?.[name as keyof RequestInit])
}
