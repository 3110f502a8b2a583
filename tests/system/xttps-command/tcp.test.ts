// Raw connections through `xttps proxy --tcp` and `xttps serve --upstream tcp://…`.
import { createHash, randomBytes } from 'node:crypto'
import { once } from 'node:events'
import http2 from 'node:http2'
import { type AddressInfo, connect, createServer, type Socket } from 'node:net'
import { buffer, text } from 'node:stream/consumers'
import { setTimeout as sleep } from 'node:timers/promises'
import fc from 'fast-check'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { TCP_PATH } from '../../../xttps/tools/gateway/channel-bytes.ts'
import { startRedis } from '../../support/redis-server.ts'
import { testClient } from '../../support/serve.ts'
import { available, findProgram, freePort, startPostgres } from '../../support/services.ts'
import { documentedSite, makeTlsCertificate, startNginx } from '../deploy/nginx.ts'
import { createWorld, type Listening, logged, PATIENT, rawRequest, startService, type World } from './support.ts'

let world: World
let server: Listening
let proxy: Listening
const service = createServer({ allowHalfOpen: true }, (socket) => socket.on('error', () => {}))
const portOf = ({ url }) => Number(new URL(url).port)
const serve = (port: number, ...args: string[]) =>
  world.listen(['serve', '--upstream', `tcp://127.0.0.1:${port}`, '--identity', 'api.id.json', ...args])
const servicePort = () => (service.address() as AddressInfo).port
const digest = (bytes: Buffer) => createHash('sha256').update(bytes).digest('hex')
const readAll = (socket: Socket) => buffer(socket.iterator({ destroyOnReturn: false }))
const failure = async (socket: Socket) => (await once(socket.resume(), 'error'))[0].code

function dial(front: Listening) {
  const socket = connect({ port: portOf(front), host: '127.0.0.1', allowHalfOpen: true }).on('error', () => {})
  onTestFinished(() => void socket.destroy())
  return socket
}

/** Both ends of one connection. */
async function ends(front = proxy): Promise<[near: Socket, far: Socket]> {
  const arriving = once(service, 'connection')
  const near = dial(front)
  const [far] = await arriving
  onTestFinished(() => void far.destroy())
  return [near, far]
}

beforeAll(async () => {
  world = await createWorld()
  await once(service.listen(0, '127.0.0.1'), 'listening')
  server = await serve(servicePort(), '--allow-role', 'admin', '--tcp-port', '0')
  proxy = await world.listen(['proxy', server.url, '--tcp'])
})
afterAll(async () => {
  await world.close()
  service.close()
})

test.each(['websocket', 'tcp'])('either end may speak first, and end its half first (%s)', async (carrier) => {
  const front = await world.listen(['proxy', server[carrier], '--tcp'])
  const sizes = fc.array(fc.constantFrom(1, 100, 70_000, 1_500_000), { maxLength: 3 })
  const property = fc.asyncProperty(fc.boolean(), sizes, sizes, async (farFirst, ...turns) => {
    const sockets = await ends(front)
    if (farFirst) sockets.reverse()
    for (const [index, pieces] of turns.entries()) {
      const sent = pieces.map((size) => randomBytes(size))
      for (const piece of sent) sockets[index].write(piece)
      sockets[index].end()
      expect(digest(await readAll(sockets[1 - index]))).toBe(digest(Buffer.concat(sent)))
    }
    expect(sockets.map((socket) => socket.errored)).toEqual([null, null])
  })
  await fc.assert(property, { seed: 19, numRuns: 25 })
  expect(front.output.stdout).not.toContain('"error"')
})

test.each([0, 1])('a reader that stalls holds its writer back, and no other connection (%i)', async (from) => {
  const sockets = await ends()
  const piece = Buffer.alloc(1 << 20, 7)
  let pieces = 0
  const taken = () => new Promise((resolve) => sockets[from].write(piece, () => resolve(true)))
  while (++pieces < 200 && (await Promise.race([taken(), sleep(1000)])));
  expect(pieces).toBeLessThan(64)
  const [near, far] = await ends()
  near.end('still moving')
  expect(await text(far)).toBe('still moving')
  sockets[from].end()
  expect((await readAll(sockets[1 - from])).length).toBe(pieces << 20)
})

test.each([0, 1])('a reset arrives as a reset, and never as an end (%i)', async (from) => {
  const sockets = await ends()
  sockets[from].write('begun')
  await once(sockets[1 - from], 'data')
  sockets[from].resetAndDestroy()
  expect(await failure(sockets[1 - from])).toBe('ECONNRESET')
})

test('a caller that has gone stops a service that keeps writing', async () => {
  const [near, far] = await ends()
  near.destroy()
  await vi.waitUntil(() => far.destroyed || (far.write('more') && false), PATIENT)
})

test('a revocation cuts both ends within a second', async () => {
  await world.issue('mallory', { roles: ['admin'] })
  const sockets = await ends(await world.listen(['proxy', server.url, '--tcp', '--identity', 'mallory.id.json']))
  sockets[1].write('in')
  await once(sockets[0], 'data')
  const cut = Promise.all(sockets.map(failure))
  await world.ca.revoke('mallory')
  expect(await Promise.race([cut, sleep(1000)])).toEqual(['ECONNRESET', 'ECONNRESET'])
  await logged(server, { event: 'close', subject: 'mallory', code: 'CERT_REVOKED' })
})

test('without the role, or by any other request, nothing reaches the service', async () => {
  const reached = vi.fn()
  service.on('connection', reached)
  onTestFinished(() => void service.off('connection', reached))
  await world.issue('guest')
  const guests = await world.listen(['proxy', server.url, '--tcp', '--identity', 'guest.id.json'])
  expect(await failure(dial(guests))).toBe('ECONNRESET')
  await logged(guests, { event: 'refusal', code: 'PEER_FORBIDDEN' })
  const client = testClient({ identity: world.alice, trust: world.ca.trust })
  expect((await (await client.fetch(server.url + TCP_PATH)).json()).detail).toContain('--tcp')
  await expect(client.channel(`${server.tcp}${TCP_PATH}?port=1`)).rejects.toMatchObject({ code: 'REFUSED' })
  expect(reached).not.toHaveBeenCalled()
})

test('a service that is down, or a server in HTTP mode, is a reset whose cause the logs name', async () => {
  const down = await serve(await freePort())
  const plain = await world.listen(['serve', '--upstream', `127.0.0.1:${servicePort()}`, '--identity', 'api.id.json'])
  for (const back of [down, plain]) {
    const front = await world.listen(['proxy', back.url, '--tcp'])
    expect(await failure(dial(front))).toBe('ECONNRESET')
    await vi.waitFor(() => expect(front.output.stdout).toContain('--upstream tcp://'), PATIENT)
  }
  expect((await logged(down, { event: 'error' })).message).toContain('ECONNREFUSED')
})

test('HTTP passes as it is, a GET with a body included, unless a web page sent it', async () => {
  const site = await startService()
  onTestFinished(site.close)
  const front = await world.listen(['proxy', (await serve(portOf(site))).url, '--tcp'])
  expect(await rawRequest(front.url, ['GET / HTTP/1.1', 'Host: localhost', 'Content-Length: 2'], '{}')).toMatch(/ok$/)
  expect(site.last()).toMatchObject({ method: 'GET', body: '{}' })
  for (const lines of [
    ['POST / HTTP/1.1', 'Host: localhost', 'Origin: https://page.example.test'],
    ['GET / HTTP/1.1', 'Host: rebound.example.test'],
    [`GET /${'a'.repeat(100_000)} HTTP/1.1`, 'Host: localhost', 'Sec-Fetch-Site: cross-site'],
  ]) {
    expect(await rawRequest(front.url, lines)).toBe('')
  }
  await vi.waitFor(() => expect(front.output.stdout.match(/"refusal"/g)).toHaveLength(3), PATIENT)
  expect(site.seen).toHaveLength(1)
})

test('SIGTERM gives open connections their grace, and both commands exit 0', async () => {
  const back = await serve(servicePort())
  const front = await world.listen(['proxy', back.url, '--tcp'])
  const [near, far] = await ends(front)
  await logged(front, { event: 'connection', subject: 'api', port: near.localPort })
  await logged(back, { event: 'connection', subject: 'alice', port: far.remotePort })
  const stopped = [back, front].map((running) => running.stop())
  for (const running of [back, front]) await logged(running, { event: 'stopping' })
  near.end('last words')
  far.end(await readAll(far))
  expect(await text(near)).toBe('last words')
  expect(await Promise.all(stopped)).toMatchObject(Array(2).fill({ code: 0, stderr: '' }))
})

test.each([
  ['serve --upstream tcp://127.0.0.1', 'a host and a port'],
  ['serve --upstream tcp://127.0.0.1:1/db', 'a host and a port'],
  ['serve --upstream tcp://127.0.0.1:1 --preserve-host', 'HTTP upstream'],
  ['proxy ws://127.0.0.1:1/db --tcp', 'server alone chooses'],
])('%s is refused', async (line, cause) => {
  expect(await world.run(line.split(' '))).toMatchObject({ code: 2, stderr: expect.stringContaining(cause) })
})

describe.skipIf(!available('nginx') || !available('openssl'))('over wss://, through the nginx of the manual', () => {
  async function frontOf(port: number) {
    const back = portOf(await serve(port))
    const env = { NODE_EXTRA_CA_CERTS: makeTlsCertificate(world.home.dir) }
    const nginx = await startNginx((listening) => documentedSite(listening, [back, back, back], world.home.dir))
    onTestFinished(nginx.stop)
    return portOf(await world.listen(['proxy', `wss://127.0.0.1:${nginx.port}`, '--tcp'], env))
  }
  const run = (program: string, args: string[], input: string | Buffer) =>
    world.home.spawn(findProgram(program), args, { input }).done

  test.skipIf(!available('psql') || !available('initdb'))('psql copies rows in and out', async () => {
    const postgres = await startPostgres()
    onTestFinished(postgres.stop)
    const url = `postgres://test@127.0.0.1:${await frontOf(portOf(postgres))}/postgres`
    const rows = Array.from({ length: 50_000 }, (_, row) => `${row}\n`).join('')
    const script = ['CREATE TABLE t (n int)', 'COPY t FROM STDIN', 'COPY t TO STDOUT'].flatMap((sql) => ['-c', sql])
    expect(await run('psql', ['-Xq', url, ...script], rows)).toMatchObject({ code: 0, stdout: rows })
  })

  test.skipIf(!available('redis-cli') || !available('redis-server'))('redis-cli stores a large value', async () => {
    const redis = await startRedis()
    onTestFinished(redis.stop)
    const address = ['-h', '127.0.0.1', '-p', String(await frontOf(redis.port))]
    const value = randomBytes(1_000_000).toString('hex')
    expect((await run('redis-cli', [...address, '-x', 'SET', 'k'], value)).stdout).toBe('OK\n')
    expect((await run('redis-cli', [...address, 'GET', 'k'], '')).stdout === `${value}\n`).toBe(true)
  })

  test('HTTP/2 streams run side by side, with the trailers that gRPC needs', async () => {
    const echo = http2.createServer((request, response) => {
      response.addTrailers({ 'grpc-status': '0' })
      request.pipe(response)
    })
    await once(echo.listen(0, '127.0.0.1'), 'listening')
    const session = http2.connect(`http://127.0.0.1:${await frontOf((echo.address() as AddressInfo).port)}`)
    onTestFinished(() => void session.close(() => echo.close()))
    const call = async (body: Buffer) => {
      const stream = session.request({ ':method': 'POST' })
      const [[trailers], echoed] = await Promise.all([once(stream.end(body), 'trailers'), buffer(stream)])
      return [trailers['grpc-status'], echoed.equals(body)]
    }
    expect(await Promise.all(Array.from({ length: 8 }, () => call(randomBytes(300_000))))).toEqual(
      Array(8).fill(['0', true]),
    )
  })
})
