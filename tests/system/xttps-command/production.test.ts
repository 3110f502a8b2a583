// What `serve` and `proxy` need in a pod: probes, a stop in steps, limits, and an upstream on a Unix socket.
import { once } from 'node:events'
import { createServer, get } from 'node:http'
import { createServer as createRawServer } from 'node:net'
import { afterAll, describe, expect, onTestFinished, test } from 'vitest'
import { WebSocket, WebSocketServer } from 'ws'
import { BEARER, TOKEN } from '../../support/dashboard.ts'
import { DAY } from '../../support/pki.ts'
import { expectRefusal } from '../../support/workspaces.ts'
import { createWorld, eventsOf, logged, PATIENT, rawRequest, startService } from './support.ts'

const world = await createWorld()
const service = await startService()
afterAll(() => world.close().then(service.close))
world.home.write('token.txt', TOKEN)

const words = (line: string) => line.trim().split(' ')
const ended = (running) => {
  onTestFinished(() => running.stop('SIGKILL'))
  return running
}
const serve = (flags = '', upstream = service.url) =>
  world.listen(words(`serve --identity api.id.json --upstream ${upstream} ${flags}`)).then(ended)
const proxy = (target: string, flags = '') => world.listen(words(`proxy ${target} ${flags}`)).then(ended)

async function healthy(running) {
  await expect.poll(async () => (await fetch(`${running.admin}/health`)).status, PATIENT).toBe(200)
  return running
}

/** A kubelet or a scraper sends a `Host` that is none of loopback's. */
function ask(url: string, headers = {}) {
  return new Promise<[number, string]>((resolve, reject) =>
    get(url, { headers: { host: 'pod.example.test:9090', ...headers }, agent: false }, async (response) =>
      resolve([response.statusCode, (await response.toArray()).join('')]),
    ).on('error', reject),
  )
}

const STARTS = {
  'xttps serve': (flags) => serve(flags),
  'xttps proxy': async (flags) => proxy((await serve()).url, flags),
  async 'xssl serve'(flags) {
    const running = ended(world.home.start('xssl', `serve --ca ${world.ca.dir} --port 0 --json ${flags}`))
    await running.waitFor(/"admin".*\n/)
    return { ...running, ...eventsOf(running)[0] }
  },
}

describe.each(Object.entries(STARTS))('%s', (command, start) => {
  test('without --admin-host, answers no probe under another name', async () => {
    const { admin } = await start('--admin-port 0')
    expect([(await ask(`${admin}/health`))[0], (await ask(`${admin}/live`))[0]]).toEqual([403, 403])
  })

  // Only Linux has all of 127.0.0.0/8.
  const host = process.platform === 'linux' ? '127.0.0.2' : '127.0.0.1'
  test('with it, answers probes, keeps the rest behind the token, and is unready before it stops', async () => {
    const flags = `--admin-port 0 --admin-host ${host} --admin-token-file token.txt --stop-delay 2s`
    const { admin, url, child, done } = await start(flags)
    expect(new URL(admin).hostname).toBe(host)
    expect(await ask(`${admin}/health`)).toEqual([200, 'ok\n'])
    expect((await ask(`${admin}/metrics`))[0]).toBe(401)
    expect([401, 404]).toContain((await ask(`${admin}/view`))[0])
    expect(await ask(`${admin}/metrics`, BEARER)).toEqual([200, expect.stringContaining('_issuer_expiry_timestamp')])

    child.kill('SIGTERM')
    await expect.poll(() => ask(`${admin}/health`)).toEqual([503, 'not ready\n'])
    expect(await ask(`${admin}/live`)).toEqual([200, 'ok\n'])
    if (command !== 'xssl serve') expect((await ask(`${admin}/metrics`, BEARER))[1]).toMatch(/^xttps_ready 0$/m)
    if (command === 'xttps serve') expect((await ask(`${admin}/view`, BEARER))[1]).toMatch(/not ready.*shutting down/)
    expect((await fetch(`${url}/still-listening`)).status).toBeLessThan(500)
    expect((await done).code).toBe(0)
  })
})

test('--admin-host needs its port', async () => {
  const run = (flags) => world.run(words(`proxy ${service.url} --port 0 ${flags}`))
  expectRefusal(await run('--admin-host 127.0.0.1'), '--admin-host needs --admin-port', 2)
})

test('while it withdraws, a pair serves new calls and asks for new connections; a running call then finishes', async () => {
  const back = await serve('--stop-delay 2s')
  const front = await proxy(back.url, '--stop-delay 2s')
  const held = new Promise((resolve) => service.routes.set('/held', (_, response) => resolve(response)))
  const running = fetch(`${front.url}/held`)
  const response = await held
  for (const { child } of [back, front]) child.kill('SIGTERM')
  await Promise.all([back, front].map((each) => logged(each, { event: 'stopping' })))
  const late = await fetch(front.url)
  expect([await late.text(), late.headers.get('connection')]).toEqual(['ok', 'close'])
  await expect.poll(() => fetch(front.url).then(Boolean, () => false), { timeout: 10_000, interval: 200 }).toBe(false)
  response.end('finished')
  expect(await (await running).text()).toBe('finished')
  expect([(await back.done).code, (await front.done).code]).toEqual([0, 0])
})

describe('a request beyond the limit', () => {
  service.routes.set('/events', (_, response) => response.write('data: 1\n\n'))
  const sockets = new WebSocketServer({ server: service.server })
  afterAll(() => sockets.close())

  test.each([
    ["the proxy's", 'http', '', '--max-requests 2'],
    ["the server's", 'http', '--max-requests 2', ''],
    ["the server's", 'ws', '--max-requests 2', ''],
  ])('gets a 503 at %s limit over %s, is counted, and has not run', async (_, scheme, far, near) => {
    const flags = `--queue-timeout 1s --admin-port 0 --admin-token-file token.txt ${near}`
    const front = await proxy((await serve(far)).url.replace('http', scheme), flags)
    const streams = await Promise.all([1, 2].map(() => fetch(`${front.url}/events`)))
    const refused = await fetch(`${front.url}/refused`, { method: 'POST' })
    expect([refused.status, await refused.json()]).toMatchObject([503, { code: 'OVERLOADED', mayHaveExecuted: false }])
    const metrics = await (await fetch(`${front.admin}/metrics`, { headers: BEARER })).text()
    expect(metrics).toContain('xttps_errors_total{code="OVERLOADED"} 1\n')
    expect(metrics).toContain('xttps_requests_total{status="200"} 2\n')

    const waiting = fetch(front.url)
    await streams[0].body.cancel()
    expect(await (await waiting).text()).toBe('ok')
    expect(service.seen.map(({ url }) => url)).not.toContain('/refused')
    await streams[1].body.cancel()
  })

  test('gets a 503 if it is a WebSocket', async () => {
    const front = await proxy((await serve()).url, '--max-requests 1 --queue-timeout 1s')
    const first = new WebSocket(front.url)
    await once(first, 'open')
    await expect(once(new WebSocket(front.url), 'open')).rejects.toThrow('503')
    first.terminate()
  })
})

test('--max-head lets larger headers through both, and --keep-alive-timeout is told to callers', async () => {
  const roomy = createServer({ maxHeaderSize: 65_536 }, ({ headers }, response) =>
    response.setHeader('echo', headers.cookie).end(),
  )
  await once(roomy.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void roomy.close().closeAllConnections())
  const back = await serve('--max-head 48KiB', `http://127.0.0.1:${roomy.address().port}`)
  const front = await proxy(back.url, '--max-head 48Ki --keep-alive-timeout 75s')
  const cookie = 'c'.repeat(40_000)
  expect(await rawRequest(front.url, ['GET / HTTP/1.1', 'Host: localhost', `Cookie: ${cookie}`])).toContain(cookie)
  expect((await fetch(front.url, { headers: { cookie: 'c' } })).headers.get('keep-alive')).toBe('timeout=75')
  expectRefusal(await world.run(words('proxy localhost --max-head 48')), 'Give a size from 1KiB to 60KiB', 2)
})

test("the metrics show an authority's outage while the list still counts, and a new instance is alive but not ready", async () => {
  const flags = '--admin-port 0 --admin-token-file token.txt'
  const { admin, url } = await serve(flags)
  const metrics = async (at = admin) => (await fetch(`${at}/metrics`, { headers: BEARER })).text()
  const timeOf = async (name, at = admin) => Number((await metrics(at)).split(`\n${name} `)[1].split('\n')[0]) * 1000
  const issuer = `issuer="${world.ca.root.identity_hash}"`
  const list = `xttps_revocation_list_expiry_timestamp_seconds{${issuer}}`
  expect(((await timeOf(list)) - Date.now()) / DAY).toBeCloseTo(1, 1)
  const issuerEnd = await timeOf(`xttps_issuer_expiry_timestamp_seconds{subject="Acme",${issuer}}`)
  expect(issuerEnd).toBe(Date.parse(world.ca.root.valid_to))
  const overdue = await timeOf('xttps_certificate_warning_timestamp_seconds{subject="api"}')
  expect((overdue - Date.now()) / DAY).toBeCloseTo(75, 1)
  expect(await metrics()).not.toContain('xttps_problem{')
  // A proxy needs no list while its server staples a status response.
  expect(await metrics((await proxy(url, flags)).admin)).not.toContain(list)
  await (await serve('--revocation-state state.json --admin-port 0').then(healthy)).stop()

  await world.ca.stop()
  onTestFinished(() => world.ca.start())
  await expect.poll(metrics, PATIENT).toMatch(/^xttps_ready 1$.*^xttps_problem\{code="REVOCATION_UNAVAILABLE"\} 1$/ms)
  const fresh = (await serve(flags)).admin
  expect([(await fetch(`${fresh}/health`)).status, (await fetch(`${fresh}/live`)).status]).toEqual([503, 200])
  expect(await timeOf(list, fresh)).toBe(0)

  // One that restarts with its state has the saved list, and staples it.
  const restarted = await serve('--revocation-state state.json --admin-port 0').then(healthy)
  const front = await proxy(restarted.url, flags)
  expect((await fetch(front.url)).status).toBe(200)
  expect(((await timeOf(list, front.admin)) - Date.now()) / DAY).toBeCloseTo(1, 1)
})

test('--max-sessions refuses a further client', async () => {
  const back = await serve('--max-sessions 1')
  expect((await fetch((await proxy(back.url)).url)).status).toBe(200)
  expect((await fetch((await proxy(back.url)).url)).status).toBe(503)
})

describe('a unix: upstream', () => {
  test('may start later, and carries requests with their identity, and WebSockets', async () => {
    const path = world.home.path('app.sock')
    const back = await serve('', `unix:${path}`)
    const front = await proxy(back.url)
    expect([back.upstream, (await fetch(front.url)).status]).toEqual([`unix:${path}`, 502])
    expect((await logged(back, { event: 'error' })).message).toContain(`unix:${path}`)

    const app = createServer(async (request, response) => {
      const { url, headers } = request
      response.end([url, headers.host, headers['x-peer-subject'], ...(await request.toArray())].join(' '))
    })
    new WebSocketServer({ server: app }).on('connection', (socket) => socket.on('message', (data) => socket.send(data)))
    await once(app.listen(path), 'listening')
    onTestFinished(() => void app.close().closeAllConnections())
    const answer = await fetch(`${front.url}/a?b`, { method: 'POST', body: 'body' })
    expect(await answer.text()).toBe('/a?b localhost alice body')
    const socket = new WebSocket(front.url).on('open', () => socket.send('echo'))
    expect(String((await once(socket, 'message'))[0])).toBe('echo')
    socket.terminate()
  })

  test('may end a body by closing its side', async () => {
    const path = world.home.path('old.sock')
    const old = createRawServer({ allowHalfOpen: true }, (socket) =>
      socket.on('error', () => {}).once('data', () => socket.end('HTTP/1.0 200 OK\r\n\r\nwhole')),
    )
    await once(old.listen(path), 'listening')
    onTestFinished(() => void old.close())
    const front = await proxy((await serve('', `unix://${path}`)).url)
    expect(await (await fetch(front.url)).text()).toBe('whole')
  })

  test.each(['unix:', `unix:/${'x'.repeat(107)}`])('needs a path that fits', async (upstream) => {
    expectRefusal(await world.run(['serve', '--upstream', upstream]), 'A unix: upstream is a path', 2)
  })
})
