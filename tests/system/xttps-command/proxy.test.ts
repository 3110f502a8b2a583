import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { mkdirSync, readFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { chromium } from 'playwright-core'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { startFront } from '../../support/mocks/front.ts'
import { serveApp } from '../../support/serve.ts'
import { available, findProgram } from '../../support/services.ts'
import {
  createWorld,
  eventsOf,
  type Listening,
  logged,
  PATIENT,
  rawRequest,
  type Service,
  startService,
  type World,
} from './support.ts'

let world: World
let service: Service
let server: Listening
let proxy: Listening
const serve = (upstream: string) =>
  world.listen(['serve', '--upstream', upstream, '--identity', 'api.id.json', '--tcp-port', '0'])
const get = (...headers: string[]) => rawRequest(proxy.url, ['GET / HTTP/1.1', ...headers])

beforeAll(async () => {
  world = await createWorld()
  service = await startService()
  server = await serve(service.url)
  proxy = await world.listen(['proxy', server.url])
})
afterAll(async () => {
  await world.close()
  service.close()
})

test.each([
  ['pass', 'websocket'],
  [403, 'http'],
] as const)('with --carrier auto, where upgrades meet %s, it takes %s', async (treatment, carrier) => {
  const front = await startFront([Number(new URL(server.url).port)], treatment)
  const auto = await world.listen(['proxy', front.url(), '--carrier', 'auto'])
  expect(await (await fetch(auto.url, { method: 'POST', body: 'order' })).text()).toBe('ok')
  expect(await logged(auto, { event: 'handshake' })).toMatchObject({ carrier })
})

test.skipIf(!available('curl') || !available('python3'))(
  "curl reaches Python's http.server through the pair",
  async () => {
    const { home, curl } = world
    const data = randomBytes(3_000_000)
    mkdirSync(home.path('site/docs'), { recursive: true })
    home.write('site/docs/index.html', 'the index')
    home.write('site/é x.bin', data)
    const python = home.spawn('python3', ['-u', '-m', 'http.server', '0', '--bind', '127.0.0.1', '--directory', 'site'])
    const front = await serve(`http://127.0.0.1:${(await python.waitFor(/port (\d+)/))[1]}`)

    const { url } = await world.listen(['proxy', front.tcp])
    expect((await curl([`${url}/%C3%A9%20x.bin`, '-fo', 'copy'])).code).toBe(0)
    expect(readFileSync(home.path('copy')).equals(data)).toBe(true)
    expect((await curl(['-L', `${url}/docs`])).stdout).toBe('the index')
    expect((await curl(['-I', `${url}/docs/`])).stdout).toMatch(/200 OK.*content-length: 9\r\n.*server: SimpleHTTP/s)
    const status = async (...args: string[]) => (await curl([...args, '-o', '/dev/null', '-w', '%{http_code}'])).stdout
    expect(await status(`${url}/nothing`)).toBe('404')
    expect(await status(`${url}/docs/`, '-H', 'If-Modified-Since: Fri, 01 Jan 2100 00:00:00 GMT')).toBe('304')
    expect(await status(url, '-d', 'a=b')).toBe('501')
    expect(await status(`${front.url}/docs/`)).toBe('403')
    await logged(front, { event: 'handshake', carrier: 'tcp', subject: 'alice' })
  },
)

test('encoded bodies and bytes in headers pass as they are, and the headers of the hop do not', async () => {
  const packed = gzipSync('plain')
  const disposition = `attachment; filename="${Buffer.from('é').toString('latin1')}"`
  service.routes.set('/packed', (_, response) =>
    response
      .writeHead(200, {
        'content-disposition': disposition,
        'content-encoding': 'gzip',
        'content-length': packed.length,
        'set-cookie': ['a=1', 'b=2'],
      })
      .end(packed),
  )
  const hop = ['Connection: x-hop', 'X-Hop: 1', 'Keep-Alive: 5', 'Proxy-Connection: close', 'X-Peer-Subject: root']
  const answer = await rawRequest(proxy.url, ['GET /packed HTTP/1.1', 'Host: localhost', ...hop])
  for (const part of [disposition, 'content-encoding: gzip', 'set-cookie: a=1\r\nset-cookie: b=2'])
    expect(answer).toContain(part)
  expect(answer.endsWith(`\r\n\r\n${packed.toString('latin1')}`)).toBe(true)
  expect(service.last().rawHeaders.filter((text) => /^(x-hop|proxy.*|accept-encoding|root)$/.test(text))).toEqual([])
  await logged(proxy, { event: 'handshake', subject: 'api' })
})

test('a transfer coding other than chunking is refused, in either direction', async () => {
  const coding = 'Transfer-Encoding: gzip, chunked'
  service.routes.set('/coded', ({ socket }) => socket.end(`HTTP/1.1 200 OK\r\n${coding}\r\n\r\n0\r\n\r\n`))
  expect((await fetch(`${proxy.url}/coded`)).status).toBe(502)
  const answer = await rawRequest(proxy.url, ['POST / HTTP/1.1', 'Host: localhost', coding], '0\r\n\r\n')
  expect(answer).toMatch(/^HTTP\/1.1 400.*INVALID_ARGUMENT/s)
})

test('a redirect to the service leads back through the proxy, and any other is left alone', async () => {
  const locationFor = async (location: string) => {
    service.routes.set('/moved', (_, response) => response.writeHead(302, { location }).end())
    return (await fetch(`${proxy.url}/moved`, { redirect: 'manual' })).headers.get('location')
  }
  expect(await locationFor(`${service.url}/there?a`)).toBe(`${proxy.url}/there?a`)
  for (const other of ['/there', `${service.url}.example.test/`]) expect(await locationFor(other)).toBe(other)
})

test('bodies stream both ways, and a caller that leaves stops the service', async () => {
  let closed: Promise<unknown>
  service.routes.set('/echo', (request, response) => {
    closed = once(request.pipe(response), 'close')
  })
  const { readable, writable } = new TransformStream()
  const writer = writable.getWriter()
  void writer.write(Buffer.from('first'))
  const response = await fetch(`${proxy.url}/echo`, { method: 'POST', body: readable, duplex: 'half' })
  const reader = response.body.getReader()
  expect(Buffer.from((await reader.read()).value).toString()).toBe('first')
  await reader.cancel()
  await closed
})

test('a body that breaks off, or is not of its stated length, fails at the caller', async () => {
  service.routes.set('/breaks', (_, response) => response.write('part', () => response.destroy()))
  await expect(fetch(`${proxy.url}/breaks`).then((response) => response.text())).rejects.toMatchObject({
    cause: { code: expect.stringMatching(/^(ECONNRESET|UND_ERR_SOCKET)$/) },
  })

  const liar = await serveApp({ identity: world.api, trust: world.ca.trust, overrideGlobalObjects: false }, (app) =>
    app.get(
      '/',
      () => new Response(new Blob(['1HTTP/1.1 200 Forged']).stream(), { headers: { 'content-length': '1' } }),
    ),
  )
  const { url } = await world.listen(['proxy', liar.url('xttps')])
  expect(await rawRequest(url, ['GET / HTTP/1.1', 'Host: localhost'])).not.toContain('Forged')
})

test('a refused identity is a 502 that says why, and a replaced file mends it; SIGTERM drains', async () => {
  await world.issue('bob')
  await world.ca.revoke('bob')
  const bobs = await world.listen(['proxy', '--upstream', server.websocket, '--identity', 'bob.id.json'])
  await vi.waitFor(async () => {
    const refused = await fetch(bobs.url, { method: 'POST', body: 'x' })
    expect(await refused.json()).toMatchObject({ status: 502, code: 'CERT_REVOKED', mayHaveExecuted: false })
  }, PATIENT)
  await world.issue('bob')
  await vi.waitUntil(async () => (await fetch(bobs.url)).ok, PATIENT)

  let finish: () => void
  service.routes.set('/slow', (_, response) => {
    response.write('begun')
    finish = () => response.end(' and ended')
  })
  const response = await fetch(`${bobs.url}/slow`)
  const stopped = bobs.stop()
  await logged(bobs, { event: 'stopping' })
  finish()
  expect(await response.text()).toBe('begun and ended')
  expect(await stopped).toMatchObject({ code: 0, stderr: '' })
  const events = eventsOf(bobs).filter(({ event }) => event === 'handshake' || event === 'close')
  expect(events.slice(-2)).toMatchObject([
    { event: 'handshake', subject: 'api' },
    { event: 'close', session: events.at(-2).session, code: 'SESSION_CLOSED' },
  ])
})

test('it goes to its one server, and listens beyond loopback only when told twice', async () => {
  expect(await rawRequest(proxy.url, [`GET ${service.url}/ HTTP/1.1`, 'Host: localhost'])).toMatch(/^HTTP\/1.1 400/)
  expect(await world.run(['proxy', server.url, '--host', '0.0.0.0', '--port', '0'])).toMatchObject({
    code: 2,
    stdout: '',
  })
})

describe('a web page cannot borrow the identity', () => {
  test.each([
    ['Host: rebound.example.test'],
    ['Host: localhost.example.test'],
    ['Host: 127.0.0.1.example.test'],
    ['Host: 0.0.0.0'],
    ['Host: [::ffff:7f00:1]'],
    ['Host: localhost', 'Origin: null'],
    ['Host: localhost', 'Origin: http://localhost'],
    ['Host: localhost', 'Sec-Fetch-Site: none'],
    ['Host: localhost', 'Sec-Fetch-Mode: no-cors'],
    ['Host: localhost', 'Sec-Fetch-Mode: websocket', 'Origin: null'],
    ['Host: localhost', 'Referer: http://localhost.example.test/'],
    ['Host: localhost', 'User-Agent: Mozilla/5.0 (X11; rv:60.0) Gecko/20100101 Firefox/60.0'],
  ])('with %$', async (...headers) => {
    const before = service.seen.length
    expect(await get(...headers)).toMatch(/^HTTP\/1.1 403/)
    expect(service.seen.length).toBe(before)
  })

  test('while programs can', async () => {
    for (const host of ['LocalHost:1', '127.0.0.1', '[::1]:8080'])
      expect(await get(`Host: ${host}`)).toMatch(/^HTTP\/1.1 200/)
    expect(await (await fetch(proxy.url)).text()).toBe('ok')
    // As Node's own WebSocket sends it.
    expect(await get('Host: localhost', 'Sec-Fetch-Mode: websocket')).toMatch(/^HTTP\/1.1 200/)
  })

  test.skipIf(!available('chromium'))('in Chromium, by any means that a page has', async () => {
    const site = await startService()
    onTestFinished(site.close)
    site.routes.set('/bounce', (_, response) => response.writeHead(302, { location: `${proxy.url}/redirect` }).end())
    const args = [
      ...['--no-sandbox', '--disable-gpu', '--no-proxy-server', '--disable-background-networking'],
      '--disable-component-update',
      '--host-resolver-rules=MAP rebound.example.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
    ]
    const browser = await chromium.launch({ executablePath: findProgram('chromium'), args })
    onTestFinished(() => browser.close())
    // Under another name, so that the last line of defence does not hide a fault in the others.
    const page = await browser.newPage({ userAgent: 'disguised' })
    const before = service.seen.length
    await page.goto(site.url)
    await page.evaluate(async (url) => {
      const add = (tag, properties, parent = document.body) =>
        parent.appendChild(Object.assign(document.createElement(tag), properties))
      add('meta', { name: 'referrer', content: 'no-referrer' }, document.head)
      for (const tag of ['img', 'script', 'iframe']) add(tag, { src: `${url}/${tag}`, name: tag })
      add('iframe', { name: 'result' })
      add('form', { method: 'POST', action: `${url}/form`, target: 'result' }).submit()
      navigator.sendBeacon(`${url}/beacon`, 'x')
      new WebSocket(`${url.replace('http', 'ws')}/socket`)
      const options = { cors: {}, opaque: { mode: 'no-cors' }, preflight: { method: 'DELETE' } }
      await Promise.allSettled(Object.entries(options).map(([name, init]) => fetch(`${url}/${name}`, init)))
    }, proxy.url)
    const attempts = ['img', 'script', 'iframe', 'form', 'beacon', 'socket', 'cors', 'opaque', 'preflight']
    for (const name of attempts) await logged(proxy, { event: 'refusal', path: `/${name}` })
    expect((await page.goto(`${site.url}/bounce`)).status()).toBe(403)

    // What rebinding achieves: the page's own origin is the proxy, and Chromium sends it no Sec-Fetch-*.
    await page.goto(proxy.url.replace('127.0.0.1', 'rebound.example.test'))
    expect(await page.evaluate(async () => (await (await fetch('/rebound')).json()).code)).toBe('ORIGIN_MISMATCH')
    expect(service.seen.length).toBe(before)
    expect(
      eventsOf(proxy).filter(({ event, path }) => event === 'request' && attempts.includes(path.slice(1))),
    ).toEqual([])
  })
})
