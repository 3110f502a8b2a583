// With the real SDK, @hono/otel on the server, and undici's instrumentation under the HTTP carrier.
import { httpInstrumentationMiddleware } from '@hono/otel'
import { context, propagation, SpanKind, SpanStatusCode, trace } from '@opentelemetry/api'
import { UndiciInstrumentation } from '@opentelemetry/instrumentation-undici'
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node'
import { Hono } from 'hono'
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest'
import { getExchange } from 'xttps'
import { acceptChannel, xttps } from 'xttps/hono'
import { traced } from 'xttps/otel'
import { api, servePlain, startClient, startServer, trust, until } from '../../support/endpoints.ts'
import { CARRIERS } from '../../support/serve.ts'

const exporter = new InMemorySpanExporter()
new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register()
new UndiciInstrumentation().enable()
beforeEach(() => exporter.reset())

const spans = (kind: SpanKind) => exporter.getFinishedSpans().filter((span) => span.kind === kind)
const routes = (app) =>
  app
    .use(httpInstrumentationMiddleware())
    .get('/u', (c) => c.text('no', 503))
    .get('/room', (c) => acceptChannel(c, (channel) => channel.close()))
    .post('/echo', async (c) => c.json([await c.req.text(), c.req.header('x-own'), c.req.header('baggage')]))

function inJob<T>(work: () => Promise<T>) {
  const baggage = propagation.setBaggage(context.active(), propagation.createBaggage({ user: { value: 'ann' } }))
  return trace.getTracer('test').startActiveSpan('job', {}, baggage, async (job) => {
    return { result: await work(), ...job.spanContext() }
  })
}

test.each(CARRIERS)('over %s://, failing requests show as themselves, each in its own trace', async (scheme) => {
  const server = await startServer(routes)
  const client = traced(startClient())
  const jobs = await Promise.all([1, 2, 3].map(() => inJob(() => client.fetch(server.url(scheme, '/u?key=secret')))))
  await until(() => expect(spans(SpanKind.SERVER)).toHaveLength(3))
  await Promise.all(jobs.map(({ result }) => result.text()))
  await client.close()
  expect(spans(SpanKind.CLIENT).map((span) => span.attributes['url.full'])).toEqual(
    Array(3).fill(server.url(scheme, '/u')),
  )
  for (const { traceId, spanId, result } of jobs) {
    const inTrace = (kind) => spans(kind).find((span) => span.spanContext().traceId === traceId)
    expect(inTrace(SpanKind.CLIENT)).toMatchObject({
      name: 'GET',
      parentSpanContext: { spanId },
      status: { code: SpanStatusCode.ERROR },
      attributes: { 'url.full': server.url(scheme, '/u'), 'http.response.status_code': 503 },
    })
    expect(inTrace(SpanKind.SERVER)).toMatchObject({
      name: 'GET /u',
      parentSpanContext: { spanId: inTrace(SpanKind.CLIENT).spanContext().spanId },
      attributes: { 'http.response.status_code': 503 },
    })
    expect(getExchange(result).session.peer.subject).toBe('api')
  }
})

test('the context travels beside the headers of a Request, and never outside the tunnel', async () => {
  const outer = new Set<string>()
  const app = new Hono().use((c, next) => {
    if (c.req.path !== '/echo') for (const name of c.req.raw.headers.keys()) outer.add(name)
    return next()
  })
  const url = `${await servePlain(routes(app.use(xttps({ app, identity: api, trust }))))}/echo`
  const { fetch } = traced(startClient())
  const request = () => new Request(url, { method: 'POST', body: 'hi', headers: { 'x-own': '1' } })
  for (const call of [() => fetch(request()), () => fetch(url, request())]) {
    expect(await (await inJob(call)).result.json()).toEqual(['hi', '1', 'user=ann'])
  }
  expect([outer.has('host'), outer.has('traceparent'), outer.has('baggage')]).toEqual([true, false, false])
})

test("a channel's opening is in the trace, and a refusal is known by its code", async () => {
  const server = await startServer(routes)
  const { traceId } = await inJob(() => traced(startClient()).channel(server.url('ws', '/room')))
  await until(() => expect(spans(SpanKind.SERVER).map((span) => span.spanContext().traceId)).toEqual([traceId]))
  await expect(traced(startClient({ identity: undefined })).fetch(server.url('http'))).rejects.toMatchObject({
    code: 'CERT_REQUIRED',
  })
  expect(spans(SpanKind.CLIENT).at(-1).attributes['error.type']).toBe('CERT_REQUIRED')
})

test('an unusual method is _OTHER unless the environment names it, and its own spelling is kept', async () => {
  const server = await startServer(routes)
  const { fetch } = traced(startClient())
  for (const method of ['GET', 'get', 'PROPFIND']) await fetch(server.url('xttps'), { method })
  vi.stubEnv('OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS', 'GET, PROPFIND')
  onTestFinished(() => void vi.unstubAllEnvs())
  await fetch(server.url('xttps'), { method: 'PROPFIND' })
  const methods = ({ name, attributes }) => [
    name,
    attributes['http.request.method'],
    attributes['http.request.method_original'],
  ]
  expect(spans(SpanKind.CLIENT).map(methods)).toEqual([
    ['GET', 'GET', undefined],
    ['GET', 'GET', 'get'],
    ['HTTP', '_OTHER', 'PROPFIND'],
    ['PROPFIND', 'PROPFIND', undefined],
  ])
})

test('a call that its caller aborts is no error, and one that times out is', async () => {
  const url = (await startServer(routes)).url('xttps', '/room')
  const client = traced(startClient())
  const signal = AbortSignal.abort()
  const timedOut = AbortSignal.abort(new DOMException('late', 'TimeoutError'))
  await expect(client.fetch(new Request(url, { signal }))).rejects.toBe(signal.reason)
  await expect(client.channel(url, { signal })).rejects.toBe(signal.reason)
  await expect(client.fetch(url, { signal: timedOut })).rejects.toBe(timedOut.reason)
  expect(spans(SpanKind.CLIENT).map(({ status, attributes }) => [status.code, attributes['error.type']])).toEqual([
    [SpanStatusCode.UNSET, undefined],
    [SpanStatusCode.UNSET, undefined],
    [SpanStatusCode.ERROR, 'TimeoutError'],
  ])
})
