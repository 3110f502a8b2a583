import { once } from 'node:events'
import { createServer } from 'node:http'
import type { AddressInfo } from 'node:net'
import { setTimeout as delay } from 'node:timers/promises'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { type ClientOptions, getExchange, XttpsError } from 'xttps'
import { acceptChannel, getSession, relay } from 'xttps/hono'
import { createCookieJar } from 'xttps/node'
import { steadyClock } from '../../../xssl/runtime/clock.ts'
import { AutoCarrier } from '../../../xttps/client/auto-carrier.ts'
import { LiveSession } from '../../../xttps/client/live-session.ts'
import { clientSettings } from '../../../xttps/client/options.ts'
import { UpgradeRefused } from '../../../xttps/platform/websocket-link.ts'
import { parseTarget } from '../../../xttps/transport/target.ts'
import { gate, root, type ServerChoices, startClient, startServer, trust, until } from '../../support/endpoints.ts'
import { countOf, fills } from '../../support/limits.ts'
import { startFront, type Treatment } from '../../support/mocks/front.ts'
import { createRoot } from '../../support/pki.ts'
import { LOOPBACK } from '../../support/serve.ts'

const POST = { method: 'POST', body: 'order' }
const BRISK = { limits: { handshakeTimeout: 2000 } }

async function stage(upgrades: Treatment, client: Partial<ClientOptions> = {}, choices: ServerChoices = {}, count = 1) {
  const runs: string[] = []
  const routes = (app) =>
    app
      .all('/', (c) => c.text(runs[runs.push(getSession(c).carrier) - 1]))
      .all('/cut', (c) => {
        runs.push('cut')
        c.env.incoming.socket.destroy()
        return c.body(null)
      })
      .get('/login', (c) => {
        c.header('set-cookie', 'id=7; Secure')
        return c.redirect(new URL('/me', c.req.url))
      })
      .get('/me', (c) => c.json([c.req.url, c.req.header('cookie'), c.req.header('authorization')]))
      .get('/room', (c) => acceptChannel(c, (channel) => channel.send('hello')))
  const servers = await Promise.all(
    Array.from({ length: count }, () => startServer(routes, { attached: true, ...choices })),
  )
  const front = await startFront(
    servers.map(({ ports }) => ports.http),
    upgrades,
  )
  const auto = startClient({ carrier: 'auto', ...client })
  const post = async () => (await auto.fetch(front.url(), POST)).text()
  const hangUp = () => auto.connect(front.url()).then(({ id }) => servers[0].tunnel.sessions.terminate(id))
  return { front, runs, post, hangUp, client: auto, server: servers[0] }
}

/** Moves the date, and with it the steady clock, as a machine's sleep does. No timer runs. */
function sleepFor(milliseconds: number) {
  const now = Date.now.bind(Date)
  const current = vi.isMockFunction(Date.now) ? vi.mocked(Date.now).getMockImplementation() : now
  vi.spyOn(Date, 'now').mockImplementation(() => current() + milliseconds)
  onTestFinished(() => void vi.restoreAllMocks())
}

describe('the choice', () => {
  test('is the WebSocket where it passes, and nothing is posted', async () => {
    const { front, post } = await stage('pass')
    expect(await Promise.all([post(), post(), post()])).toEqual(Array(3).fill('websocket'))
    expect(front.seen).toMatchObject({ upgrades: 1, posts: 0 })
  })

  test.each([200, 301, 403, 426, 502, 'drop', 'ignore', 'accept and close', 'accept and ignore'] as const)(
    'is HTTP after %s, and each request runs once',
    async (treatment) => {
      const { front, post, runs } = await stage(treatment, BRISK)
      await Promise.all([post(), post(), post()])
      expect(runs).toEqual(['http', 'http', 'http'])
      // What may be one dead instance's doing is tried again first.
      expect(front.seen.upgrades).toBe({ 502: 4, ignore: 2 }[treatment] ?? 1)
    },
  )

  test('costs no POST after a refusal, since the first request still leaves with the handshake', async () => {
    const { front, post } = await stage(426)
    await post()
    expect(front.seen.posts).toBe(2)
  })

  test.each([
    ['an unknown server', async () => ({ identity: await (await createRoot()).issue(LOOPBACK) })],
    ['a server of another name', async () => ({ identity: await root.issue({ dns: ['other.test'] }), anyHost: true })],
    ['an unknown client', async () => ({ trust: (await createRoot()).trust })],
    ['another origin', async () => ({ origins: ['https://127.0.0.1:1'] })],
  ])('stands with %s, whose error is that of HTTP', async (_, choices) => {
    const { front, post } = await stage('pass', {}, { onWarning() {}, ...((await choices()) as object) })
    const error = await post().catch((error) => error)
    expect(front.seen).toMatchObject({ upgrades: 1, posts: 0 })
    await expect(startClient().fetch(front.url())).rejects.toMatchObject({ code: error.code, side: error.side })
  })

  test('stands when the connection breaks under the first request, which is not sent again', async () => {
    const { front, runs, client } = await stage('pass')
    await expect(client.fetch(front.url('/cut'), POST)).rejects.toMatchObject({ mayHaveExecuted: true })
    expect([runs, front.seen.posts]).toEqual([['cut'], 0])
  })

  test('is HTTP for callers whose deadline is too short for a silent WebSocket, until that answers', async () => {
    const { front, client, runs, hangUp } = await stage('ignore', { limits: { handshakeTimeout: 6000 } })
    const hurried = async () => (await client.fetch(front.url(), { signal: AbortSignal.timeout(1200) })).text()
    await expect(hurried()).rejects.toThrow(/timeout/)
    await hangUp()
    expect(runs).toEqual([])
    front.upgrades = 'pass'
    sleepFor(600_000)
    const { upgrades } = front.seen
    expect(await hurried()).toBe('http')
    // A session that serves a single request moves too.
    await until(() => expect(front.seen.upgrades).toBe(upgrades + 1))
    await until(async () => expect(await hurried()).toBe('websocket'))
  })

  test('is still the WebSocket if that was only slow for a caller, who has left', async () => {
    const { front, client, post, runs } = await stage('pass', { limits: { handshakeTimeout: 20_000 } }, {}, 2)
    const held = gate()
    front.hold = held
    await expect(client.fetch(front.url(), { signal: AbortSignal.timeout(1200) })).rejects.toThrow(/timeout/)
    held.open()
    await post()
    expect([runs, front.seen.posts]).toEqual([['websocket'], 0])
  })

  test('does not go on to repeat the early request of a caller who has left', async () => {
    const leaving = new AbortController()
    const onHandshakeStep = ({ step }) => {
      if (step !== 'HSF' || leaving.signal.aborted) return
      Object.defineProperty(front, 'posts', {
        get() {
          if (leaving.signal.aborted) return 'pass'
          setImmediate(() => leaving.abort())
          return 502
        },
      })
    }
    const { front, client, runs } = await stage(404, { onHandshakeStep })
    front.hold = until(() => expect(front.seen.upgrades).toBe(1)).then(() => delay(400))
    await expect(client.fetch(front.url(), { ...POST, signal: leaving.signal })).rejects.toThrow(/abort/)
    await delay(200)
    await client.connect(front.url())
    expect([runs, front.seen.upgrades]).toEqual([[], 1])
  })

  test('is not swayed by a caller who leaves at once', async () => {
    const { front, client, post } = await stage('ignore', { limits: { handshakeTimeout: 600_000 } })
    const caller = new AbortController()
    const leaving = client.fetch(front.url(), { signal: caller.signal }).catch(() => {})
    await until(() => expect(front.seen.upgrades).toBe(1))
    caller.abort()
    await leaving
    front.upgrades = 'pass'
    expect(await post()).toBe('websocket')
  })

  test('is HTTP with an outer fetch or a relay, and a ws:// URL never falls back', async () => {
    const { front, post } = await stage('pass', { fetch })
    expect(await post()).toBe('http')
    const hop = await startServer((app) => app.post('/relay', relay({ allow: [front.url()] })))
    const through = { client: startClient({ carrier: 'auto' }), url: hop.url('http', '/relay') }
    expect(await (await startClient({ carrier: 'auto', relay: through }).fetch(front.url())).text()).toBe('http')
    expect(front.seen.upgrades).toBe(0)
    front.upgrades = 403
    const explicit = startClient({ carrier: 'auto' }).fetch(front.url().replace('http', 'ws'))
    await expect(explicit).rejects.toMatchObject({ code: 'CONNECTION_FAILED' })
  })

  test.each(['pass', 403] as const)('leaves URLs, redirects, credentials and cookies alone: %s', async (treatment) => {
    const { front, client } = await stage(treatment, { cookieJar: createCookieJar() })
    const response = await client.fetch(front.url('/login'), { headers: { authorization: 'key' } })
    expect(response.url).toBe(front.url('/me'))
    expect(await response.json()).toEqual([front.url('/me').replace('http', 'https'), 'id=7', 'key'])
    expect(getExchange(response).session.carrier).toBe(treatment === 'pass' ? 'websocket' : 'http')
  })
})

describe('the memory', () => {
  test('of a refusal outlasts the session, and ends after a minute without delaying a request', async () => {
    const { front, post, hangUp } = await stage(403, { pingAfter: 0 })
    await post()
    await hangUp()
    sleepFor(50_000)
    expect([await post(), front.seen.upgrades]).toEqual(['http', 1])
    front.upgrades = 'pass'
    sleepFor(11_000)
    expect(await post()).toBe('http')
    await until(async () => expect(await post()).toBe('websocket'))
    expect(front.seen.upgrades).toBe(2)
  })

  test.each([429, 502, 503, 504, 'drop'] as const)('of %s ends after a second', async (treatment) => {
    const { front, post } = await stage(treatment)
    expect(await post()).toBe('http')
    const { upgrades } = front.seen
    front.upgrades = 'pass'
    sleepFor(1001)
    await post()
    await until(() => expect(front.seen.upgrades).toBe(upgrades + 1))
    await until(async () => expect(await post()).toBe('websocket'))
  })

  test("of a forward proxy's 403 to CONNECT is that of any refusal", async () => {
    const { front, post } = await stage('pass')
    let asked = 0
    const proxy = createServer().on('connect', (_, socket) => {
      asked++
      socket.end('HTTP/1.1 403 Forbidden\r\n\r\n')
    })
    await once(proxy.listen(0, '127.0.0.1'), 'listening')
    onTestFinished(() => void proxy.close())
    onTestFinished(() => void vi.unstubAllEnvs())
    for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) vi.stubEnv(name, undefined)
    vi.stubEnv('ws_proxy', `127.0.0.1:${(proxy.address() as AddressInfo).port}`)
    expect([await post(), front.seen.posts]).toEqual(['http', 2])
    sleepFor(50_000)
    expect([await post(), asked]).toEqual(['http', 1])
  })

  test('grows while the WebSocket keeps failing, and the session stays', async () => {
    const { front, client } = await stage('drop')
    const { id } = await client.connect(front.url())
    for (let step = 0; step < 16; step++) {
      sleepFor(10_000)
      expect((await client.connect(front.url())).id).toBe(id)
      await delay(20)
    }
    // At 0, 10, 20 or 30 seconds, and so on.
    expect(front.seen.upgrades).toBeGreaterThanOrEqual(4)
    expect(front.seen.upgrades).toBeLessThanOrEqual(6)
  })

  test.each([404, 502])('keeps nothing of an outage in which HTTP got %i too', async (status) => {
    const { front, post } = await stage(status)
    front.posts = status
    await expect(post()).rejects.toMatchObject({ mayHaveExecuted: false })
    Object.assign(front, { upgrades: 'pass', posts: 'pass' })
    expect(await post()).toBe('websocket')
  })

  test('is dropped once HTTP fails', async () => {
    const { front, post, hangUp } = await stage(403, { pingAfter: 0 })
    await hangUp()
    Object.assign(front, { upgrades: 'pass', posts: 404 })
    sleepFor(10)
    await post().catch(() => {})
    expect(await post()).toBe('websocket')
  })

  test('holds 256 origins', async () => {
    const auto = new AutoCarrier()
    const settings = clientSettings({ trust })
    const dial = () => Promise.reject(new XttpsError('CONNECTION_FAILED', 'No.', { cause: new UpgradeRefused(403) }))
    const at = (index: number) => ({
      settings,
      dial,
      earlyWork: undefined,
      target: parseTarget(`http://host-${index}.test`),
    })
    await fills(
      256,
      (index) => auto.tryWebSocket(at(index), new AbortController().signal),
      (added) => countOf(added, (index) => !auto.prefersWebSocket(at(index))),
    )
  })

  test('lets instances without a shared store get over a 502, with no request in doubt', async () => {
    const { front, post, runs } = await stage(502, {}, {}, 2)
    const posting = post()
    await until(() => expect(front.seen.upgrades).toBeGreaterThan(0))
    front.upgrades = 'pass'
    await posting.catch((error) => {
      expect(error.mayHaveExecuted).toBe(false)
      return post()
    })
    expect(runs).toEqual(['websocket'])
  })
})

describe('a channel', () => {
  test('shares the session of requests', async () => {
    const { front, client, post } = await stage('pass')
    expect(await (await client.channel(front.url('/room'))).receive()).toBe('hello')
    await post()
    expect(front.seen).toMatchObject({ upgrades: 1, posts: 0 })
  })

  test('that comes first leaves the requests beside it their fallback', async () => {
    const { front, client, post } = await stage(403)
    const opening = client.channel(front.url('/room')).catch(({ message }) => message)
    expect(await Promise.all([opening, post()])).toEqual([expect.stringContaining('403'), 'http'])
  })

  test("opens on a new session if it crosses the server's goodbye", async () => {
    const { front, client, server } = await stage('pass')
    const { id } = await client.connect(front.url())
    const ending = server.tunnel.sessions.terminate(id)
    expect(await (await client.channel(front.url('/room'))).receive()).toBe('hello')
    await ending
  })

  test('is not opened again if its route may have run', async () => {
    const { front, client, runs } = await stage('pass')
    await expect(client.channel(front.url('/cut'))).rejects.toMatchObject({ mayHaveExecuted: true })
    expect(runs).toEqual(['cut'])
  })

  test('fails without the WebSocket, and tries it whatever is remembered', async () => {
    const { front, client, post } = await stage(403)
    const refusal = { code: 'CONNECTION_FAILED', message: expect.stringContaining('403'), mayHaveExecuted: false }
    await expect(client.channel(front.url('/room'))).rejects.toMatchObject(refusal)
    expect(await post()).toBe('http')
    front.upgrades = 'pass'
    expect(await (await client.channel(front.url('/room'))).receive()).toBe('hello')
    expect(await post()).toBe('websocket')
  })
})

describe('an idle connection', () => {
  /** `interval` lets the time between two pings pass. `pingAndPong` then waits until the client has heard the answer. */
  function fakeIntervals() {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] })
    onTestFinished(() => void vi.useRealTimers())
    const { mock } = vi.spyOn(LiveSession.prototype, 'keepAlive')
    function interval() {
      sleepFor(15_000)
      const began = steadyClock()
      vi.advanceTimersByTime(15_000)
      return began
    }
    async function pingAndPong() {
      const began = interval()
      const session = mock.contexts.at(-1) as LiveSession
      await until(() => expect(session.lastHeardAt).toBeGreaterThanOrEqual(began))
    }
    return { interval, pingAndPong }
  }

  test('is pinged, so that a request needs no ping of its own', async () => {
    const { pingAndPong } = fakeIntervals()
    const { front, post } = await stage('pass')
    await post()
    const before = front.seen.chunks
    for (let turn = 0; turn < 4; turn++) await pingAndPong()
    expect(front.seen.chunks - before).toBe(4)
    await post()
    expect(front.seen).toMatchObject({ chunks: before + 5, upgrades: 1 })
  })

  test('still ends at the idle timeout', async () => {
    const { pingAndPong } = fakeIntervals()
    const { front, client } = await stage('pass', { limits: { idleTimeout: 60_000 } })
    const { id } = await client.connect(front.url())
    for (let turn = 0; turn < 4; turn++) await pingAndPong()
    expect((await client.connect(front.url())).id).not.toBe(id)
  })

  test('is given up once a ping goes unanswered', async () => {
    const { interval } = fakeIntervals()
    const { front, client } = await stage('pass')
    const { closed } = await client.connect(front.url())
    front.forget()
    interval()
    interval()
    expect(await closed).toMatchObject({ code: 'SESSION_CLOSED' })
  })

  test('that is dead leaves no timer to hold the process once it is closed', async () => {
    const { front, client } = await stage('pass')
    await client.connect(front.url())
    front.forget()
    const timers = vi.spyOn(globalThis, 'setTimeout')
    onTestFinished(() => timers.mockRestore())
    await client.close()
    const pending = timers.mock.results.map(({ value }) => value).filter((timer) => !timer._destroyed)
    expect(new Set(pending.map((timer) => timer.hasRef()))).toEqual(new Set([false]))
  })

  test.each(['request', 'channel'])('that a %s opened, and that died in a sleep, gets no request', async (first) => {
    const { front, client, post, runs } = await stage('pass', BRISK)
    if (first === 'channel') await (await client.channel(front.url('/room'))).close()
    await post()
    front.forget()
    sleepFor(21_000)
    expect(await post()).toBe('websocket')
    expect([runs.length, front.seen.upgrades]).toEqual([2, 2])
  })
})
