// What takes more than a request and a response, from `xttps proxy` to the service behind `xttps serve`.
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { request } from 'node:http'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { HTTP_PATH } from '../../../xttps/tools/gateway/channel-bytes.ts'
import { serveApp, testClient } from '../../support/serve.ts'
import { available } from '../../support/services.ts'
import { createWorld, type Listening, logged, rawRequest, type Service, startService, type World } from './support.ts'

let world: World
let service: Service
let server: Listening
let proxy: Listening
const sockets = new WebSocketServer({ noServer: true, perMessageDeflate: true })
const SWITCH = 'HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade:'

beforeAll(async () => {
  world = await createWorld()
  service = await startService()
  service.server.on('checkContinue', (incoming, response) => {
    if (incoming.url === '/refused') return response.writeHead(413, { connection: 'close' }).end('too large')
    if (incoming.url !== '/unasked') response.writeContinue()
    service.server.emit('request', incoming, response)
  })
  service.server.on('upgrade', (incoming, socket, head) => {
    if (incoming.url === '/refused') socket.end('HTTP/1.1 401 No\r\nContent-Length: 6\r\n\r\nlog in')
    else if (incoming.url === '/h2c') socket.on('error', () => {}).write(`${SWITCH} h2c\r\n\r\n`)
    else sockets.handleUpgrade(incoming, socket, head, (opened) => sockets.emit('connection', opened, incoming))
  })
  server = await world.listen(['serve', '--upstream', service.url, '--identity', 'api.id.json', '--tcp-port', '0'])
  proxy = await world.listen(['proxy', server.url])
})
afterAll(async () => {
  await world.close()
  service.close()
})

describe('a WebSocket', () => {
  async function open(front: Listening, headers = {}) {
    const near = new WebSocket(`${front.url}/room?a=1`, ['chat'], { headers })
    onTestFinished(() => near.terminate())
    const [[far, incoming]] = await Promise.all([once(sockets, 'connection'), once(near, 'open')])
    return { near, far, incoming }
  }
  const refusal = async (path: string, headers = {}) => {
    const [, response] = await once(new WebSocket(proxy.url + path, { headers }), 'unexpected-response')
    return [response.statusCode, await text(response)]
  }

  test.each(['url', 'tcp'])('crosses with the identity headers, its extensions and its close (%s)', async (carrier) => {
    const front = await world.listen(['proxy', server[carrier]])
    const { near, far, incoming } = await open(front, { 'x-peer-subject': 'root', cookie: 'a=1' })
    expect(incoming).toMatchObject({ url: '/room?a=1', headers: { 'x-peer-subject': 'alice', cookie: 'a=1' } })
    expect([near.protocol, near.extensions]).toEqual(['chat', 'permessage-deflate'])
    far.on('message', (data, binary) => far.send(data, { binary }))
    for (const message of ['é', randomBytes(3_000_000)]) {
      near.send(message)
      const [data, binary] = await once(near, 'message')
      expect([data.equals(Buffer.from(message)), binary]).toEqual([true, message !== 'é'])
    }
    near.close(4001, 'bye')
    const closes = await Promise.all([near, far].map((end) => once(end, 'close')))
    expect(closes.map(String)).toEqual(['4001,bye', '4001,bye'])
    await logged(server, { event: 'request', path: '/room', status: 101, subject: 'alice' })
  })

  test('is cut by a revocation', async () => {
    await world.issue('mallory')
    const { near, far } = await open(await world.listen(['proxy', server.url, '--identity', 'mallory.id.json']))
    const closes = Promise.all([near, far].map(async (end) => (await once(end, 'close'))[0]))
    await world.ca.revoke('mallory')
    expect(await closes).toEqual([1006, 1006])
  })

  test("gets the service's refusal, and a web page's gets the proxy's", async () => {
    expect(await refusal('/refused')).toEqual([401, 'log in'])
    expect((await refusal('/room', { origin: 'https://page.example.test' }))[0]).toBe(403)
  })

  test('is the only upgrade: another is declined at the proxy, and refused from the service', async () => {
    const offer = ['POST /x HTTP/1.1', 'Host: localhost', 'Connection: Upgrade', 'Upgrade: h2c', 'Content-Length: 2']
    expect(await rawRequest(proxy.url, offer, 'hi')).toMatch(/^HTTP\/1.1 200/)
    expect(service.last()).toMatchObject({ body: 'hi', headers: expect.not.objectContaining({ upgrade: 'h2c' }) })
    expect((await refusal('/h2c'))[0]).toBe(502)
  })

  test('is not looked for in a pipelined offer, which is answered in its turn', async () => {
    const post = 'POST /x HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n'
    const socket = connect(Number(new URL(proxy.url).port), '127.0.0.1')
    socket.write(`${post}\r\nhi${post}Upgrade: h2c\r\nConnection: Upgrade, close\r\n\r\nho`)
    expect((await text(socket)).match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 200', 'HTTP/1.1 200'])
  })
})

describe('an upload', () => {
  /** Sends its body only when asked for it. */
  async function upload(url: string, headers = {}) {
    const outgoing = request(url, { method: 'PUT', headers: { expect: '100-continue', ...headers }, agent: false })
    const asked = vi.fn(() => outgoing.end('hello'))
    const [response] = await once(outgoing.on('continue', asked), 'response')
    return [response.statusCode, await text(response), asked.mock.calls.length]
  }

  test('that waits for 100 Continue is asked for by the service, or refused unsent', async () => {
    expect(await upload(`${proxy.url}/refused`)).toEqual([413, 'too large', 0])
    for (const framing of [{ 'content-length': '5' }, { 'transfer-encoding': 'chunked' }]) {
      const before = service.seen.length
      expect(await upload(proxy.url, framing)).toEqual([200, 'ok', 1])
      const headers = { ...framing, expect: '100-continue', 'x-peer-subject': 'alice' }
      expect(service.seen.slice(before)).toMatchObject([{ method: 'PUT', body: 'hello', headers }])
    }
  })

  test('is not left waiting by a service that never asks, or by a server that is not xttps serve', async () => {
    expect(await upload(`${proxy.url}/unasked`)).toEqual([200, 'ok', 1])
    const app = await serveApp({ identity: world.api, trust: world.ca.trust, overrideGlobalObjects: false }, (routes) =>
      routes.put('/', async (c) => c.text(await c.req.text())),
    )
    expect(await upload((await world.listen(['proxy', app.url('http')])).url)).toEqual([200, 'hello', 1])
  })

  test.skipIf(!available('curl')).each(['url', 'tcp'])('gets an early refusal every time (%s)', async (carrier) => {
    const { url } = await world.listen(['proxy', server[carrier]])
    service.routes.set('/refused', ({ socket }) => {
      socket.write('HTTP/1.1 413 No\r\nContent-Length: 9\r\nConnection: close\r\n\r\ntoo large', () => socket.destroy())
    })
    world.home.write('big', Buffer.alloc(20_000_000))
    const put = async (...args: string[]) => (await world.curl(['-T', 'big', `${url}/refused`, ...args])).stdout
    for (let round = 0; round < 8; round++) {
      expect(await put('-w', ' %{http_code} %{size_upload}', '--expect100-timeout', '30')).toBe('too large 413 0')
      expect(await put('-w', ' %{http_code}', '-H', 'Expect:')).toBe('too large 413')
    }
  })

  test('that has been asked for may finish after SIGTERM', async () => {
    const back = await world.listen(['serve', '--upstream', service.url, '--identity', 'api.id.json', '--grace', '30s'])
    const front = await world.listen(['proxy', back.url, '--grace', '30s'])
    const outgoing = request(front.url, { method: 'PUT', headers: { expect: '100-continue' }, agent: false })
    await once(outgoing, 'continue')
    const stopped = [back, front].map((running) => running.stop())
    for (const running of [back, front]) await logged(running, { event: 'stopping' })
    const [response] = await once(outgoing.end('late'), 'response')
    expect([await text(response), service.last().body]).toEqual(['ok', 'late'])
    expect(await Promise.all(stopped)).toMatchObject(Array(2).fill({ code: 0, stderr: '' }))
  })

  test('cannot hold a second request past its length, or open with anything but a question', async () => {
    const client = testClient({ identity: world.alice, trust: world.ca.trust })
    const ask = async (question: unknown, body = '') => {
      const channel = await client.channel(server.tcp + HTTP_PATH)
      for (const message of [JSON.stringify(question), Buffer.from(body), 'end']) void channel.send(message)
      for await (const message of channel) {
        const { status } = JSON.parse(message as string)
        if (status !== 100) return status
      }
    }
    const question = { wants: 'continue', method: 'PUT', path: '/', length: 0 }
    expect(await ask(question, 'GET /smuggled HTTP/1.1\r\nHost: x\r\nX-Peer-Subject: root\r\n\r\n')).toBe(502)
    expect(await ask({ ...question, length: 9 }, 'short')).toBe(502)
    const faults = [{ method: 'CONNECT' }, { method: 'GET' }, { path: '@other/' }, { length: -1 }, { wants: 'h2c' }]
    for (const fault of faults) expect(await ask({ ...question, ...fault })).toBeUndefined()
    expect(await ask(null)).toBeUndefined()
    expect(service.seen.map(({ url }) => url)).not.toContain('/smuggled')
  })
})

test('links to the service lead back through the proxy, and all else in the header stays', async () => {
  const links = (origin: string) =>
    `<${origin}/a,b?page=2>; rel="next"; title="<${service.url}/>", <${origin}?page=9>, <https://other.example.test/>`
  service.routes.set('/list', (_, response) =>
    response.writeHead(200, { link: links(service.url), 'content-location': `${service.url}/list.json` }).end(),
  )
  const { headers } = await fetch(`${proxy.url}/list`)
  expect([headers.get('link'), headers.get('content-location')]).toEqual([links(proxy.url), `${proxy.url}/list.json`])
})

test.each([
  ['GET', 'Content-Length: 2', '{}'],
  ['TRACE', 'Content-Length: 0', ''],
  ['POST', 'Transfer-Encoding: gzip, chunked', '0\r\n\r\n'],
])('the error for a %s with %s points to --tcp', async (method, header, body) => {
  const answer = await rawRequest(proxy.url, [`${method} / HTTP/1.1`, 'Host: localhost', header], body)
  expect(answer).toMatch(/^HTTP\/1.1 400.*xttps proxy --tcp/s)
})
