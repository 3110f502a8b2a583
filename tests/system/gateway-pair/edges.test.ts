// What the generated tests do not reach: pipelining, `Expect`, WebSockets, and heads that Node cannot take whole.
import { once } from 'node:events'
import { createServer, request } from 'node:http'
import { connect } from 'node:net'
import { text } from 'node:stream/consumers'
import { expect, onTestFinished, test } from 'vitest'
import { MAX_CALLER_HEADERS } from '../../../xttps/tools/serve/heads.ts'
import { startClient, startServer, until } from '../../support/endpoints.ts'
import { CARRIERS } from '../../support/serve.ts'
import { listening } from '../../xttps/guards/requests.ts'
import { rawRequest } from '../xttps-command/support.ts'
import { createHome, portOf } from './pair.ts'

async function pairFor(upstream) {
  const { startPair, ended } = await createHome()
  return { ...(await startPair(`http://127.0.0.1:${await listening(upstream)}`)), ended }
}

function pipeline(proxy: string, ...paths: string[]) {
  const socket = connect(portOf(proxy), '127.0.0.1').on('error', () => {})
  onTestFinished(() => void socket.destroy())
  socket.write(paths.map((path) => `GET ${path} HTTP/1.1\r\nHost: localhost\r\n\r\n`).join(''))
  return socket.resume()
}

const numbered = (count: number) => Array.from({ length: count }, (_, index) => [`${index}`, '1'])

test('identity comes before the headers of the caller, too many are refused, and none of a response is lost', async () => {
  const upstream = createServer(({ rawHeaders, headers }, response) => {
    const inOrder = rawHeaders.indexOf('x-forwarded-for') < rawHeaders.indexOf('0')
    response.writeHead(200, [...numbered(2100).flat(), 'last', '1']).end(`${headers['x-peer-subject']} ${inOrder}`)
  })
  const { served } = await pairFor(upstream)
  // The client adds two of its own.
  const call = (count: number) => startClient().fetch(served.xttps, { headers: numbered(count - 2) })
  const response = await call(MAX_CALLER_HEADERS)
  expect([await response.text(), response.headers.get('last')]).toEqual(['alice true', '1'])
  expect((await call(MAX_CALLER_HEADERS + 1)).status).toBe(431)
})

test('with Expect or as a WebSocket, a request keeps its target and header bytes, and an early 202 its upload', async () => {
  const seen = []
  const note = ({ url, headers }) => seen.push([url, headers['x-own']])
  let received = 0
  const upstream = createServer((incoming, response) => {
    note(incoming.on('data', ({ length }) => (received += length)))
    response.writeHead(202).end('accepted')
  }).on('upgrade', (incoming, socket) => {
    note(incoming)
    socket.end('HTTP/1.1 404 No\r\nContent-Length: 0\r\n\r\n')
  })
  const { proxies } = await pairFor(upstream)
  const [target, size] = ["/a/./{b}?name=O'Neil", 8e6]
  for (const scheme of CARRIERS) {
    received = 0
    const head = ['Host: localhost', 'X-Own: Zoë']
    const upload = [`PUT ${target} HTTP/1.1`, ...head, 'Expect: 100-continue', `Content-Length: ${size}`]
    expect(await rawRequest(proxies[scheme], upload, 'x'.repeat(size))).toMatch(/HTTP\/1.1 202.*accepted/s)
    await until(() => expect(received).toBe(size))
    await rawRequest(proxies[scheme], [`GET ${target} HTTP/1.1`, ...head, 'Connection: Upgrade', 'Upgrade: websocket'])
  }
  expect(seen).toEqual(Array(6).fill([target, 'Zoë']))
})

test('a 200 in place of 100 Continue does not wait for the upload', async () => {
  const { proxies } = await pairFor(createServer().on('checkContinue', (_, response) => response.end('have it')))
  const outgoing = request(proxies.xttps, { method: 'PUT', headers: { expect: '100-continue' }, agent: false })
  expect(await text((await once(outgoing, 'response'))[0])).toBe('have it')
})

test('pipelined requests end with their caller, and one that breaks off resets the connection', async () => {
  const open = new Set<{ req; end(); destroy() }>()
  const upstream = createServer((_, response) => {
    open.add(response.on('close', () => open.delete(response)))
    response.write('.')
  })
  const { proxies, ended } = await pairFor(upstream)
  for (const scheme of CARRIERS) {
    const leaving = pipeline(proxies[scheme], '/', '/', '/')
    await until(() => expect(open.size).toBe(3))
    leaving.destroy()
    await until(() => expect(open.size).toBe(0))
  }
  const staying = pipeline(proxies.xttps, '/whole', '/broken')
  await until(() => expect(open.size).toBe(2))
  const answerTo = (path: string) => [...open].find(({ req }) => req.url === path)
  answerTo('/broken').destroy()
  // A round trip, so that the proxy has heard of the break.
  await (await fetch(proxies.xttps)).body.cancel()
  answerTo('/whole').end()
  await until(() => expect(staying.destroyed).toBe(true))
  expect(ended).toEqual([])
})

test('a head that Node will not write is a 502, and the proxy lives on', async () => {
  const server = await startServer((app) =>
    app.get('/', (c) => c.text('body', 200, { 'content-length': '4', 'x-odd': 'a\x01b' })),
  )
  const { startProxy, ended } = await createHome()
  const proxy = await startProxy(server.url('xttps'))
  for (const version of ['1.0', '1.1', '1.0'])
    expect(await rawRequest(proxy, [`GET / HTTP/${version}`, 'Host: localhost'])).toMatch(/^HTTP\/1.1 502.*}\n$/s)
  expect(ended).toEqual([])
})
