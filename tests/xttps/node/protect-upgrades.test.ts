// Mounting the WebSocket carrier changes nothing else about a server.
import { once } from 'node:events'
import { Agent, createServer, request } from 'node:http'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import Fastify from 'fastify'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { protect } from 'xttps/node'
import { api, gate, startClient, trust, until } from '../../support/endpoints.ts'
import { listening, TUNNEL } from '../guards/requests.ts'

const OPTIONS = { identity: api, trust, pow: { min: 0 }, public: ['/echo'] }
const OFFER = 'Connection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAMAAABk\r\n'

async function echo(incoming, response) {
  const body = await text(incoming)
  response.setHeader('x-offer', incoming.headers.upgrade ?? 'none').write(body)
  if (response.writableNeedDrain) await once(response, 'drain')
  response.end()
}

async function serve() {
  const guarded = protect(echo, OPTIONS)
  const server = createServer(guarded).on('upgrade', guarded.upgrade)
  onTestFinished(() => guarded.close({ timeout: 0 }))
  return { server, port: await listening(server) }
}

function ask(port: number, requests: string) {
  const socket = connect(port, '127.0.0.1')
  socket.write(requests)
  return text(socket)
}

describe('an offer of h2c', () => {
  async function offer(port: number, agent: Agent, path: string, body = '', more = {}) {
    const headers = { connection: 'Upgrade', upgrade: 'h2c', ...more }
    const outgoing = request({ host: '127.0.0.1', port, agent, path, method: 'POST', headers }).end(body)
    const [response] = await once(outgoing, 'response')
    return [response.statusCode, response.headers['x-offer'], await text(response), outgoing.reusedSocket]
  }

  test('is ignored, with any body, and opens no protected route', async () => {
    const { port } = await serve()
    for (const framing of [{}, { 'transfer-encoding': 'chunked' }, { expect: '100-continue' }]) {
      for (const body of ['', 'small', 'x'.repeat(2_000_000)]) {
        expect(await offer(port, new Agent(), '/echo', body, framing)).toEqual([200, 'h2c', body, false])
      }
    }
    expect((await offer(port, new Agent(), '/secret'))[0]).toBe(403)
  })

  test('keeps its connection alive, on which nothing piles up', async () => {
    const { server, port } = await serve()
    const agent = new Agent({ keepAlive: true })
    onTestFinished(() => agent.destroy())
    const [[socket]] = await Promise.all([once(server, 'connection'), offer(port, agent, '/echo')])
    const listeners = () => socket.eventNames().map((name) => socket.listenerCount(name))
    server.on('connection', (again) => again.once('close', () => {}))
    const before = listeners().sort()
    for (let round = 0; round < 12; round++) expect(await offer(port, agent, '/echo')).toEqual([200, 'h2c', '', true])
    expect(listeners().sort()).toEqual(before)
  })

  test('reaches a listener for checkContinue as it came', async () => {
    const { server, port } = await serve()
    server.on('checkContinue', ({ headers }, response) =>
      response.writeHead(413, { 'x-offer': `${headers.upgrade}` }).end(),
    )
    expect(await offer(port, new Agent(), '/echo', 'a', { expect: '100-continue' })).toEqual([413, 'h2c', '', false])
  })

  test('is answered in its turn', async () => {
    const post = (lines: string, body: string) =>
      `POST /echo HTTP/1.1\r\nHost: a\r\n${lines}Content-Length: ${body.length}\r\n\r\n${body}`
    const requests = post('', 'one') + post('', 'two') + post(`${OFFER}Connection: close\r\n`, 'three')
    expect(await ask((await serve()).port, requests)).toMatch(/one.*two.*three/s)
  })

  test('is refused if Node may have dropped the length of its body', async () => {
    const body = 'GET /echo HTTP/1.0\r\n\r\n'
    const head = `POST /echo HTTP/1.1\r\nHost: a\r\n${OFFER}${'a:1\r\n'.repeat(1100)}Content-Length: ${body.length}`
    expect((await ask((await serve()).port, `${head}\r\n\r\n${body}`)).match(/HTTP\/1.1 \d+/g)).toEqual([
      'HTTP/1.1 431',
    ])
  })
})

describe("an app's own WebSocketServer", () => {
  function dial(port: number, path: string) {
    const socket = new WebSocket(`ws://127.0.0.1:${port}${path}`).on('error', () => {})
    onTestFinished(() => socket.terminate())
    return once(socket, 'open')
  }

  test.each([{}, { path: '/live' }])('that answers for the tunnel draws one warning: %j', async (options) => {
    const warned = vi.spyOn(process, 'emitWarning').mockImplementation(() => {})
    onTestFinished(() => warned.mockRestore())
    const { server, port } = await serve()
    new WebSocketServer({ server, ...options })
    await Promise.allSettled([dial(port, TUNNEL), dial(port, TUNNEL)])
    await dial(port, '/live')
    await until(() => expect(warned).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('noServer')))
  })

  test('that answers after the tunnel has does not throw', async () => {
    const { server, port } = await serve()
    const asked = gate<(verified: boolean) => void>()
    new WebSocketServer({ server, verifyClient: (_, done) => asked.open(done) })
    await dial(port, TUNNEL)
    const admit = await asked
    expect(() => admit(true)).not.toThrow()
  })

  test('that keeps to its own paths works beside the carrier', async () => {
    const { server, port } = await serve()
    const own = new WebSocketServer({ noServer: true })
    server.on(
      'upgrade',
      (incoming, ...rest) => incoming.url === '/live' && own.handleUpgrade(incoming, ...rest, () => {}),
    )
    await dial(port, '/live')
    const body = Array.from({ length: 500_000 }, (_, index) => index).join()
    const response = await startClient().fetch(`ws://127.0.0.1:${port}/`, { method: 'POST', body })
    expect((await response.text()) === body).toBe(true)
  })
})

test('Fastify keeps its timeouts, and closes while a client idles on the carrier', async () => {
  let guarded: ReturnType<typeof protect>
  const app = Fastify({
    serverFactory(handler, { keepAliveTimeout, requestTimeout }) {
      guarded = protect(handler, OPTIONS)
      return Object.assign(createServer(guarded).on('upgrade', guarded.upgrade), { keepAliveTimeout, requestTimeout })
    },
  })
  app.addHook('preClose', () => guarded.close()).get('/', async () => 'ok')
  const origin = await app.listen({ host: '127.0.0.1', port: 0 })
  const timeouts = ({ server }) => [server.keepAliveTimeout, server.requestTimeout, server.headersTimeout]
  expect(timeouts(app)).toEqual(timeouts(Fastify()))
  expect(await (await startClient().fetch(origin.replace('http', 'ws'))).text()).toBe('ok')
  await app.close()
  expect(await guarded.sessions.list()).toEqual([])
})
