import fc from 'fast-check'
import { Hono } from 'hono'
import { compress } from 'hono/compress'
import { expect, onTestFinished, test, vi } from 'vitest'
import { revocationService, type ServiceOptions } from 'xttps/authority'
import { serviceAndMetrics } from '../../../xssl/authority/service/app.ts'
import { MAX_UNREAD } from '../../../xssl/authority/service/event-streams.ts'
import { BODY_TIMEOUT } from '../../../xssl/authority/service/limits.ts'
import { fingerprint } from '../../../xssl/certificate/certificate.ts'
import { MAX_MESSAGE_BYTES } from '../../../xssl/enrolment/messages.ts'
import { NoticeReader } from '../../../xssl/revocation/documents/events.ts'
import { queryStatus } from '../../../xssl/revocation/following/query.ts'
import { HEARTBEAT_INTERVAL, MAX_STATUS_REQUEST_BYTES } from '../../../xssl/revocation/limits.ts'
import { DAY, fetchList, listedSerials, MINUTE, PATIENCE, reopen, setUp, subscribe } from './helpers.ts'

/** The service in process, on a clock that stands still. */
async function mount(options: ServiceOptions = {}) {
  const time = { now: Date.now() }
  const ca = await setUp({ now: () => time.now })
  const service = revocationService(ca.authority, options)
  onTestFinished(service.close)
  const metric = async (name: string) =>
    (await (await service.request('/metrics')).text()).split(`\n${name} `)[1]?.split('\n')[0]
  return { ca, time, service, metric, list: `/crl/${ca.root.identity_hash}` }
}

test('a list has an ETag, and changes travel as deltas', async () => {
  const { ca, service, list } = await mount()
  const first = await service.request(list)
  const etag = first.headers.get('etag') as string
  const { number } = await first.json()
  const statusWith = async (tag: string) => (await service.request(list, { headers: { 'if-none-match': tag } })).status
  expect([await statusWith(etag), await statusWith(`"other", W/${etag}`), await statusWith('"other"')]).toEqual([
    304, 304, 200,
  ])
  expect((await service.request(`${list}?since=${number}`)).status).toBe(204)

  const { certificate } = await ca.issue('alice')
  await ca.revoke('alice')
  expect(await statusWith(etag)).toBe(200)
  const delta = await (await service.request(`${list}?since=${number}`)).json()
  expect(delta).toMatchObject({ type: 'revocation-delta', entries: [{ serial: certificate.serial }] })
  for (const since of ['', '-1', '1e3', '9'.repeat(17)])
    expect((await service.request(`${list}?since=${since}`)).status).toBe(400)
  expect(await (await service.request(`/crl/${'0'.repeat(64)}`)).json()).toMatchObject({
    status: 404,
    code: 'NOT_FOUND',
  })
})

test('a list fetched after a revocation returned holds it, even while earlier signings are under way', async () => {
  const ca = await setUp()
  const other = await reopen(ca.dir)
  const batch = await other.issueBatch(Array.from({ length: 20 }, (_, index) => ({ subject: `node-${index}` })))
  await Promise.all(
    batch.map(async ({ certificate }, index) => {
      for (let turn = 0; turn < index % 5; turn++) await fetchList(ca.url, ca.root)
      await other.revoke(certificate.serial)
      expect(await listedSerials(ca.url, ca.root)).toContain(certificate.serial)
    }),
  )
})

test('the list is signed anew after five minutes, after idling past next_update, and after the clock went back', async () => {
  const ca = await setUp()
  let last = await fetchList(ca.url, ca.root)
  ca.advance(4 * MINUTE)
  expect(await fetchList(ca.url, ca.root, ca.now())).toEqual(last)
  for (const jump of [MINUTE, 3 * DAY, -DAY]) {
    ca.advance(jump)
    const next = await fetchList(ca.url, ca.root, ca.now())
    expect(next.number).toBeGreaterThan(last.number)
    last = next
  }
})

test('status is good only for what is on record, in full', async () => {
  const ca = await setUp()
  const { certificate } = await ca.issue('alice')
  const ask = async (changes: object) => {
    const request = {
      version: 1,
      issuer: ca.root.identity_hash,
      serial: certificate.serial,
      fingerprint: fingerprint(certificate),
    }
    const response = await fetch(`${ca.url}/ocsp`, { method: 'POST', body: JSON.stringify({ ...request, ...changes }) })
    return (await response.json()).status
  }
  const sibling = await ca.authority.createIntermediate({ name: 'Sibling' })
  expect(await queryStatus(certificate, ca.root)).toMatchObject({ status: 'good' })
  expect(await ask({ fingerprint: '0'.repeat(64) })).toBe('unknown')
  expect(await ask({ serial: '0'.repeat(32) })).toBe('unknown')
  expect(await ask({ issuer: sibling.certificate.identity_hash })).toBe('unknown')
  expect(await ask({ issuer: '0'.repeat(64) })).toBe(404)
  await ca.revoke('alice', 'key-compromise')
  expect(await queryStatus(certificate, ca.root)).toMatchObject({
    status: 'revoked',
    entry: { reason: 'key-compromise' },
  })
})

test('it mounts under any prefix, allows any origin, and leaves the routes around it alone', async () => {
  const { service, list } = await mount()
  const app = new Hono().use(compress()).route('/', service).route('/tenants/:name/pki', service)
  app.get('/own', (c) => c.text('mine'))
  expect((await app.request('/own')).headers.has('access-control-allow-origin')).toBe(false)
  for (const path of [
    list,
    `${list}/events`,
    '/health',
    '/crl/none',
    list.replace('crl', 'log').concat('/checkpoint'),
  ]) {
    const response = await app.request(`/tenants/a/pki${path}`, { headers: { 'accept-encoding': 'gzip' } })
    expect([response.status, response.headers.get('access-control-allow-origin')]).toEqual([
      path === '/crl/none' ? 404 : 200,
      '*',
    ])
    if (path.endsWith('events')) expect(response.headers.has('content-encoding')).toBe(false)
  }
  const preflight = await app.request('/tenants/a/pki/renew', { method: 'OPTIONS' })
  expect([preflight.status, preflight.headers.get('access-control-allow-headers')]).toEqual([
    204,
    expect.stringContaining('content-type'),
  ])
})

test.for([
  ['/ocsp', MAX_STATUS_REQUEST_BYTES],
  ['/enroll', MAX_MESSAGE_BYTES],
] as const)('%s refuses a body past its limit, whether or not it declares its length', async ([path, limit]) => {
  const ca = await setUp()
  const service = revocationService(ca.authority)
  for (const [size, status] of [
    [limit, 400],
    [limit + 1, 413],
    [limit * 10, 413],
  ]) {
    for (const headers of [{}, { 'content-length': String(size) }] as Record<string, string>[]) {
      expect((await service.request(path, { method: 'POST', headers, body: ' '.repeat(size) })).status).toBe(status)
    }
  }
})

test('any body is refused as the fault of the caller', async () => {
  const onError = vi.fn()
  const { ca, service } = await mount({ onError, limits: { writesPerSecond: Number.POSITIVE_INFINITY } })
  const { certificate } = await ca.issue('alice')
  const text = fc.stringMatching(/^[\w-]{1,90}$/)
  const shaped = fc.record({
    version: fc.constant(1),
    type: fc.constantFrom('enrolment', 'renewal'),
    serial: fc.constantFrom(certificate.serial, ca.root.serial),
    public_key: fc.record({ algorithm: fc.constantFrom('ed25519', 'ecdsa-p256'), key: text }),
    signature: text,
    proof: text,
  })
  const bodies = fc.oneof(
    fc.uint8Array(),
    fc.json(),
    shaped.map((value) => JSON.stringify(value)),
  )
  const property = fc.asyncProperty(
    fc.constantFrom('/ocsp', '/enroll', '/renew', '/endorse'),
    bodies,
    async (path, body) => {
      expect([400, 403, 404]).toContain((await service.request(path, { method: 'POST', body })).status)
    },
  )
  await fc.assert(property, { seed: 7, numRuns: 200 })
  expect(onError).not.toHaveBeenCalled()
})

test('each client has its own rate, which refills, and writes have a lower one', async () => {
  const limits = { requestsPerSecond: 2, writesPerSecond: 1 }
  const { service, time, list } = await mount({ limits, client: (c) => c.req.header('x-client') })
  const admitted = async (client: string, count: number, path = list, method = 'GET') => {
    const asks = Array.from({ length: count }, () => service.request(path, { method, headers: { 'x-client': client } }))
    return (await Promise.all(asks)).filter(({ status }) => status !== 429).length
  }
  expect([await admitted('a', 10), await admitted('b', 11), await admitted('c', 100)]).toEqual([10, 10, 10])
  time.now += 1000
  expect(await admitted('c', 10)).toBe(2)
  expect(await admitted('d', 10, '/renew', 'POST')).toBe(5)
})

test('subscribers are capped, and a place is freed when one leaves or stops reading', async () => {
  const limits = { subscribers: 3, subscribersPerClient: 2 }
  const { ca, service, metric, list } = await mount({ limits, client: (c) => c.req.header('x-client') })
  const join = (client: string, method = 'GET') =>
    service.request(`${list}/events`, { method, headers: { 'x-client': client } })
  await join('a', 'HEAD')
  const streams = [await join('a'), await join('a'), await join('a'), await join('b'), await join('c')]
  expect(streams.map(({ status }) => status)).toEqual([200, 200, 429, 200, 429])
  await streams[0].body?.cancel()
  expect((await join('a')).status).toBe(200)

  const batch = await ca.authority.issueBatch(Array(MAX_UNREAD).fill({ subject: 'node' }))
  for (const { fingerprint } of batch) {
    expect(await metric('xssl_subscribers')).toBe('3')
    await ca.revoke(fingerprint)
    await service.request(list)
  }
  // The last notice waits for its delta's signature.
  await vi.waitFor(async () => expect(await metric('xssl_subscribers')).toBe('0'), PATIENCE)
})

test('over a socket, a stream starts with the current number, frees its place, and ends when the service closes', async () => {
  const ca = await setUp()
  const [left, stayed] = [await subscribe(ca.url, ca.root), await subscribe(ca.url, ca.root)]
  const { number } = await fetchList(ca.url, ca.root)
  await vi.waitFor(() => expect(stayed.numbers).toEqual([number]), PATIENCE)
  left.close()
  await vi.waitFor(
    async () => expect(await (await fetch(`${ca.url}/metrics`)).text()).toContain('xssl_subscribers 1\n'),
    PATIENCE,
  )
  await ca.start()
  await vi.waitFor(() => expect(stayed.ended).toBe(true), PATIENCE)
})

test("an admin port's probes use up no allowance of requests, and a service that is stopping is not healthy", async () => {
  const { ca } = await mount()
  let isStopping = false
  const options = { publicMetrics: false, limits: { requestsPerSecond: 1 }, isStopping: () => isStopping }
  const { service, isHealthy } = serviceAndMetrics(ca.authority, options)
  onTestFinished(service.close)
  for (let probe = 0; probe < 20; probe++) expect(await isHealthy()).toBe(true)
  isStopping = true
  expect([await isHealthy(), (await service.request('/health')).status]).toEqual([false, 503])
})

test('health and metrics tell the state, and nothing stale is served once the database is gone', async () => {
  const onError = vi.fn()
  const { ca, service, metric, list } = await mount({ onError })
  await ca.authority.issueBatch([{ subject: 'a' }, { subject: 'b' }, { subject: 'c' }])
  await ca.revoke('c')
  expect(await (await service.request('/health')).json()).toEqual({ status: 'ok', warnings: [] })
  expect(await metric('xssl_certificates{status="valid"}')).toBe('2')
  expect(await metric('xssl_certificates{status="revoked"}')).toBe('1')
  expect(await metric('xssl_requests_total{route="/health",code="200"}')).toBe('1')
  const expiry = await metric(`xssl_issuer_expiry_timestamp_seconds{issuer="${ca.root.identity_hash}",kind="root"}`)
  expect(Number(expiry) * 1000).toBe(Date.parse(ca.root.valid_to))
  expect([await metric('xssl_healthy'), await metric('xssl_active_issuer_expiry_timestamp_seconds')]).toEqual([
    '1',
    expiry,
  ])

  await ca.authority.close()
  expect([(await service.request('/health')).status, (await service.request(list)).status]).toEqual([503, 503])
  expect(onError).toHaveBeenCalledOnce()
})

test.each(['/ocsp', '/renew'])('a body that trickles into %s is given up on', async (path) => {
  const { service } = await mount()
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] })
  onTestFinished(() => void vi.useRealTimers())
  const { readable, writable } = new TransformStream<Uint8Array>()
  const writer = writable.getWriter()
  const answered = vi.fn()
  const init = { method: 'POST', body: readable, duplex: 'half' }
  const answer = Promise.resolve(service.request(path, init)).finally(answered)
  await writer.write(Uint8Array.of(0x7b))
  await vi.advanceTimersByTimeAsync(BODY_TIMEOUT - 1)
  await writer.write(Uint8Array.of(0x20))
  expect(answered).not.toHaveBeenCalled()
  await vi.advanceTimersByTimeAsync(1)
  expect(await (await answer).json()).toMatchObject({ status: 400, detail: expect.stringContaining('in time') })
})

test('a quiet stream gets heartbeats, and none once the database is gone', async () => {
  const onError = vi.fn()
  const ca = await setUp({ service: { onError } })
  let clock = performance.now()
  const steady = vi.spyOn(performance, 'now').mockImplementation(() => clock)
  onTestFinished(() => steady.mockRestore())
  const stream = await subscribe(ca.url, ca.root)
  const { number } = await fetchList(ca.url, ca.root)
  for (const count of [1, 2, 3]) {
    if (count > 1) clock += HEARTBEAT_INTERVAL + 1
    await vi.waitFor(() => expect(stream.numbers).toEqual(Array(count).fill(number)), PATIENCE)
  }
  await ca.authority.close()
  await vi.waitFor(() => expect(onError).toHaveBeenCalledTimes(1), PATIENCE)
  clock += HEARTBEAT_INTERVAL + 1
  await vi.waitFor(() => expect(onError).toHaveBeenCalledTimes(2), PATIENCE)
  expect(stream.numbers).toHaveLength(3)
})

test('the addresses of one IPv6 network share a limit', async () => {
  const { service, list } = await mount({ limits: { requestsPerSecond: 1 }, client: (c) => c.req.header('client') })
  const from = async (client: string) => (await service.request(list, { headers: { client } })).status
  for (let host = 1; host <= 5; host++) expect(await from(`2001:db8::${host}`)).toBe(200)
  expect([await from('2001:DB8::ffff:6'), await from('2001:db8:0:1::1')]).toEqual([429, 200])
})

test('a notice carries the delta from the number before it', async () => {
  const { ca, service, list } = await mount()
  await ca.issue('alice')
  const events = (await service.request(`${list}/events`)).body.getReader()
  const reader = new NoticeReader()
  const held = reader.read((await events.read()).value, 0)
  await ca.revoke('alice')
  const fetched = await (await service.request(`${list}?since=${held}`)).text()
  expect(reader.read((await events.read()).value, 0)).toBe(JSON.parse(fetched).number)
  expect(Buffer.from(reader.delta, 'base64url').toString()).toBe(fetched)
  await events.cancel()
})
