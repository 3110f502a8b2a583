import { once } from 'node:events'
import { brotliCompressSync } from 'node:zlib'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { getExchange, XttpsError } from 'xttps'
import { dialler } from '../../../xttps/client/dialler.ts'
import { EarlyWork } from '../../../xttps/client/early-work.ts'
import { clientSettings } from '../../../xttps/client/options.ts'
import { Origin } from '../../../xttps/client/origin.ts'
import { parseTarget } from '../../../xttps/transport/target.ts'
import { createRoot } from '../../support/pki.ts'
import { LOOPBACK, testClient } from '../../support/serve.ts'
import { freePort } from '../../support/services.ts'
import {
  ALL_BYTES,
  createWorld,
  eventsOf,
  type Listening,
  logged,
  PATIENT,
  type Service,
  startService,
  type World,
} from './support.ts'

let world: World
let service: Service
let server: Listening
const serve = (...args: string[]) => world.listen(['serve', '--identity', 'api.id.json', '--tcp-port', '0', ...args])
const clientOf = (identity) => testClient({ identity, trust: world.ca.trust, decompress: false })

/** A request that `fetch` would have tidied or refused. */
async function untidy(url: string, path: string, { method = 'GET', headers = [], body = undefined } = {}) {
  const settings = clientSettings({ identity: world.alice, trust: world.ca.trust })
  const target = { ...parseTarget(url), path }
  const destination = { settings, target, dial: dialler(settings), earlyWork: new EarlyWork() }
  const origin = new Origin(destination, undefined, () => undefined)
  onTestFinished(() => {
    origin.end(new XttpsError('SESSION_CLOSED', 'The test is over.'))
    settings.verifier.close()
  })
  return (await origin.send({ target, method, headers, body, signal: undefined })).head.status
}

beforeAll(async () => {
  world = await createWorld()
  service = await startService()
  server = await serve('--upstream', service.url, '--client-auth', 'optional')
})
afterAll(async () => {
  await world.close()
  service.close()
})

describe('identity headers', () => {
  const NAMES = ['X-Peer-Subject', 'X-Peer-Roles', 'X-Peer-New', 'X-Cert-Hash', 'X-Session-Token', 'X-Forwarded-For']
  const spellings = NAMES.flatMap((name) => [...'-_.~*'].map((mark) => name.replaceAll('-', mark)))
  const others = [
    'X_Peer-Subject',
    'Forwarded',
    'X-Real-IP',
    'Proxy',
    'X-SSL-Client-S-DN',
    'Content_Length',
    'Transfer_Encoding',
  ]
  const forged = Object.fromEntries([...spellings, ...others].map((name) => [name, 'forged']))

  test.each(['url', 'websocket', 'tcp'])('come from the session and not from the caller (%s)', async (carrier) => {
    const headers = { ...forged, connection: 'x-peer-subject', x_own: 'kept' }
    const { session, packetId } = getExchange(await clientOf(world.alice).fetch(server[carrier], { headers }))
    expect(service.last().rawHeaders).not.toContain('forged')
    expect(service.last().headers).toMatchObject({
      'x-peer-subject': 'alice',
      'x-peer-roles': 'admin',
      'x-peer-serial': world.alice.certificate.serial,
      'x-peer-identity-hash': world.alice.certificate.identity_hash,
      'x-peer-root': world.ca.root.identity_hash,
      'x-session-token': session.token,
      'x-nonce': packetId,
      'x-forwarded-for': '127.0.0.1',
      x_own: 'kept',
    })
    await logged(server, { event: 'handshake', session: session.id, subject: 'alice' })
  })

  test('are absent for a client without a certificate', async () => {
    await clientOf(undefined).fetch(server.url, { headers: forged })
    expect(service.last().rawHeaders.filter((text) => /forged|peer|cert/i.test(text))).toEqual([])
  })

  test('keep any subject, role and metadata apart from all others', async () => {
    const [subject, roles, metadata] = ['Zoë 李 + 100%41', ['a,admin', 'b'], { note: 'é\r\n"' }]
    await clientOf(await world.ca.issue(subject, { roles, metadata })).fetch(server.url)
    const { headers } = service.last()
    expect(headers['x-peer-subject']).toBe('Zo%C3%AB%20%E6%9D%8E%20%2B%20100%2541')
    expect(headers['x-peer-roles'].split(',').map(decodeURIComponent)).toEqual(roles)
    expect(JSON.parse(decodeURIComponent(headers['x-peer-metadata']))).toEqual(metadata)
  })

  test('cannot be smuggled in as a second request inside a body', async () => {
    const body = Buffer.from('GET /smuggled HTTP/1.1\r\nHost: x\r\nX-Peer-Subject: root\r\n\r\n')
    const headers = ['content-length', String(body.length)]
    expect(await untidy(server.tcp, '/', { method: 'DELETE', body })).toBe(200)
    expect(service.last()).toMatchObject({ method: 'DELETE', body: body.toString() })
    expect(await untidy(server.tcp, '/', { headers, body })).toBe(400)
    expect(await untidy(server.tcp, '/', { headers })).toBe(200)
    expect(service.last().headers['content-length']).toBe('0')
    expect(await untidy(server.tcp, '/', { headers: ['x-a', 'a\x01b'] })).toBe(400)
    expect(service.seen.map(({ url }) => url)).not.toContain('/smuggled')
  })
})

test('bodies and their encodings pass untouched, and hop-by-hop headers do not pass', async () => {
  const packed = brotliCompressSync(ALL_BYTES)
  const hop = { connection: 'x-hop', 'x-hop': '1', 'proxy-authenticate': 'Basic' }
  service.routes.set('/packed', (_, response) =>
    response.writeHead(201, 'Made', { ...hop, 'content-encoding': 'br', 'set-cookie': ['a=1', 'b=2'] }).end(packed),
  )
  const client = clientOf(world.alice)
  const response = await client.fetch(`${server.url}/packed`, {
    headers: { te: 'trailers', 'proxy-authorization': 'x' },
  })
  expect(Object.keys(service.last().headers).filter((name) => /^(te|proxy.*|accept-encoding)$/.test(name))).toEqual([])
  expect([response.status, response.statusText, response.headers.getSetCookie()]).toEqual([201, 'Made', ['a=1', 'b=2']])
  expect([...response.headers.keys()].filter((name) => name in hop || /transfer|keep/.test(name))).toEqual([])
  expect([response.headers.get('content-encoding'), Buffer.from(await response.arrayBuffer())]).toEqual(['br', packed])
  await client.fetch(server.url, { method: 'PUT', body: packed, headers: { 'content-encoding': 'br' } })
  expect(service.last()).toMatchObject({
    body: packed.toString('latin1'),
    headers: { 'content-length': `${packed.length}` },
  })
})

test('no path reaches another host, or leaves the path of the upstream; --allow-role holds on all of them', async () => {
  const other = await startService()
  onTestFinished(other.close)
  const { host } = new URL(other.url)
  for (const path of [`//${host}/x`, `/\\${host}/x`, `/@${host}/`, `/${other.url}`, '/a%0Ab']) {
    expect(await untidy(server.tcp, path, { headers: ['host', host] })).toBe(200)
    expect(service.last()).toMatchObject({ url: path, headers: { host: new URL(service.url).host } })
  }
  expect(other.seen).toEqual([])

  const under = await serve('--upstream', `${service.url}/api/`, '--allow-role', 'ops,admin', '--preserve-host')
  for (const path of ['/../x', '/%2e%2E/x', '/a/..\\../x']) {
    await untidy(under.tcp, path)
    expect(service.last()).toMatchObject({ url: '/api/x', headers: { host: new URL(under.tcp).host } })
  }
  for (const path of ['/..%2fx', '/..;/x', '/a%2F%2e.%5cx']) expect(await untidy(under.tcp, path)).toBe(400)
  const guest = clientOf(await world.ca.issue('guest'))
  for (const path of ['/', '/a%0Ab']) expect((await guest.fetch(under.url + path)).status).toBe(403)
  await logged(under, { event: 'request', subject: 'guest', status: 403 })
})

test('only a safe request is sent again when the upstream drops a kept connection', async () => {
  const client = clientOf(world.alice)
  for (const [method, status, runs] of [
    ['GET', 200, 2],
    ['POST', 502, 1],
  ] as const) {
    let count = 0
    service.routes.set('/drops', (request, response) => (++count === 1 ? request.socket.destroy() : response.end()))
    await (await client.fetch(server.tcp)).text()
    expect([(await client.fetch(`${server.tcp}/drops`, { method })).status, count]).toEqual([status, runs])
  }
})

test('a plain request never reaches the upstream', async () => {
  const before = service.seen.length
  expect((await fetch(server.url, { headers: { 'x-peer-subject': 'root' } })).status).toBe(403)
  await logged(server, { event: 'refusal', code: 'PLAIN_REQUEST' })
  expect(service.seen.length).toBe(before)
})

test('an upstream that is down or silent is a 502 or a 504, whose cause only the log names', async () => {
  const port = await freePort()
  const down = await serve('--upstream', `127.0.0.1:${port}`)
  const response = await clientOf(world.alice).fetch(down.url)
  expect([response.status, (await response.text()).includes(`${port}`)]).toEqual([502, false])
  expect((await logged(down, { event: 'error' })).message).toContain('ECONNREFUSED')

  service.routes.set('/silent', () => undefined)
  const impatient = await serve('--upstream', service.url, '--upstream-timeout', '1s')
  expect((await clientOf(world.alice).fetch(`${impatient.url}/silent`)).status).toBe(504)
})

test.each(['url', 'tcp'])("a revocation ends the peer's stream, also at the upstream (%s)", async (carrier) => {
  let closed: Promise<unknown>
  service.routes.set('/events', (_, response) => {
    closed = once(response, 'close')
    response.write('first')
  })
  const subject = `mallory-${carrier}`
  const response = await clientOf(await world.ca.issue(subject)).fetch(`${server[carrier]}/events?secret`)
  const reading = response.text().catch((error) => error.code)
  await world.ca.revoke(subject)
  expect(await reading).toBe('CERT_REVOKED')
  await closed
  await logged(server, { event: 'close', subject, code: 'CERT_REVOKED' })
  expect([server.output.stdout.includes('secret'), server.output.stderr]).toEqual([false, ''])
})

test('rotated identity and trust files take effect, and a damaged one changes nothing', async () => {
  await world.issue('before', LOOPBACK, 'live.id.json')
  world.home.write('live.json', JSON.stringify(world.ca.root))
  const live = await serve('--upstream', service.url, '--identity', 'live.id.json', '--trust', 'live.json')
  const partner = await createRoot()
  const stranger = await partner.issue()
  const meet = async (identity) => (await clientOf(identity).connect(live.url)).peer.subject
  await expect(meet(stranger)).rejects.toMatchObject({ code: 'CERT_UNTRUSTED' })

  await world.issue('after', LOOPBACK, 'live.id.json')
  world.home.write('live.json', JSON.stringify([world.ca.root, partner.root]))
  await vi.waitFor(async () => expect(await meet(stranger)).toBe('after'), PATIENT)
  world.home.write('live.id.json', '{')
  await vi.waitUntil(
    async () => (await meet(stranger)) === 'after' && eventsOf(live).some(({ event }) => event === 'error'),
    PATIENT,
  )
})

test('SIGTERM lets running responses finish on every carrier, and then it exits 0', async () => {
  const running = []
  service.routes.set('/slow', (_, response) => running.push(response) && response.write('begun, '))
  const leaving = await serve('--upstream', service.url, '--grace', '30s')
  const client = clientOf(world.alice)
  const responses = await Promise.all(['url', 'websocket', 'tcp'].map((name) => client.fetch(`${leaving[name]}/slow`)))
  const stopped = leaving.stop()
  await logged(leaving, { event: 'stopping' })
  await expect(clientOf(world.alice).connect(leaving.url)).rejects.toMatchObject({ code: 'CONNECTION_FAILED' })
  const rest = 'x'.repeat(1_000_000)
  for (const response of running) response.end(rest)
  expect(await Promise.all(responses.map(async (response) => (await response.text()).length))).toEqual(
    Array(3).fill(rest.length + 7),
  )
  expect(await stopped).toMatchObject({ code: 0, stderr: '' })
})

test('it does not start with an identity that names no host, or on a port that is taken', async () => {
  const start = (...args: string[]) => world.run(['serve', '--upstream', service.url, '--port', '0', ...args])
  expect(await start()).toMatchObject({ code: 1, stderr: expect.stringMatching(/alice.id.json: .*--dns/) })
  const taken = await start('--identity', 'api.id.json', '--tcp-port', new URL(service.url).port)
  expect(taken).toMatchObject({ code: 1, stderr: expect.stringContaining('Cannot listen') })
})
