import { once } from 'node:events'
import { connect } from 'node:net'
import { Hono } from 'hono'
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { adminApp } from 'xttps/admin'
import { acceptChannel, getPeer, type XttpsOptions, xttps } from 'xttps/hono'
import { listen, peerOf, protect } from 'xttps/node'
import { deferred } from '../../../xssl/runtime/async.ts'
import { serverBehind } from '../../../xttps/server/controls.ts'
import { api, startClient, trust } from '../../support/endpoints.ts'
import { testClient } from '../../support/serve.ts'

const base = { identity: api, trust, pow: { min: 0 } }

async function portOf(tunnel) {
  const listener = await listen({ tunnel, port: 0, overrideGlobalObjects: false })
  onTestFinished(() => listener.close({ timeout: 0 }))
  return { ...listener, url: (path = '/hello') => `xttps://127.0.0.1:${listener.port}${path}` }
}

async function start(options: Partial<XttpsOptions> = {}) {
  const app = new Hono().get('/public', (c) => c.text('public'))
  const tunnel = xttps({ ...base, app, ...options })
  onTestFinished(() => tunnel.close({ timeout: 0 }))
  const [entered, release] = [deferred(), deferred()]
  app.use(tunnel)
  app.get('/hello', (c) => c.text(getPeer(c).subject))
  app.get('/slow', async (c) => {
    entered.resolve()
    await release.promise
    return c.text('slow')
  })
  app.get('/echo', (c) =>
    acceptChannel(c, async (channel) => {
      for await (const message of channel) await channel.send(message)
    }),
  )
  const http = startClient({ fetch: async (url, init) => app.request(url, init) })
  const overHttp = () => http.fetch('http://127.0.0.1/hello')
  return { app, tunnel, tcp: await portOf(tunnel), overHttp, entered: entered.promise, release: release.resolve }
}

const carriersOf = async ({ sessions }) => (await sessions.list()).map(({ carrier }) => carrier).sort()
const dial = (port) => once(connect(port, '127.0.0.1').unref(), 'connect')

describe('a tunnel that is served over TCP', () => {
  test('keeps out there whom its hook keeps out over HTTP', async () => {
    const onRefusal = vi.fn()
    const { tcp, overHttp } = await start({ onHandshake: () => false, onRefusal })
    await expect(overHttp()).rejects.toMatchObject({ code: 'REFUSED' })
    await expect(startClient().fetch(tcp.url())).rejects.toMatchObject({ code: 'REFUSED' })
    expect(onRefusal.mock.calls.map(([{ carrier }]) => carrier)).toEqual(['http', 'tcp'])
  })

  test('has one list of sessions, one admin page, and terminates on either carrier', async () => {
    const { tunnel, tcp, overHttp } = await start()
    await overHttp()
    await startClient().fetch(tcp.url())
    expect([await carriersOf(tunnel), await carriersOf(tcp)]).toEqual(Array(2).fill(['http', 'tcp']))
    const token = 'a'.repeat(16)
    const env = { incoming: { socket: { remoteAddress: '127.0.0.1' } } }
    for (const shown of [tunnel, [tunnel, tcp]]) {
      const page = await adminApp(shown, { token }).request(
        '/metrics',
        { headers: { host: 'localhost', authorization: `Bearer ${token}` } },
        env,
      )
      expect(await page.text()).toMatch(/^xttps_sessions\{carrier="tcp"\} 1$[\s\S]*^xttps_sessions_total 2$/m)
    }
    for (const { id } of await tcp.sessions.list()) expect(await tunnel.sessions.terminate(id)).toBe(true)
    expect(await carriersOf(tunnel)).toEqual([])
  })

  test('has one limit on sessions, and one memory budget', async () => {
    const { tunnel, tcp, overHttp } = await start({ limits: { sessions: 1 } })
    await overHttp()
    await expect(startClient().fetch(tcp.url())).rejects.toMatchObject({ code: 'OVERLOADED' })
    expect(serverBehind(tcp)?.settings.budget).toBe(serverBehind(tunnel)?.settings.budget)
  })

  test('serves its public routes there, but only to a client that shook hands', async () => {
    const { tcp } = await start({ plain: 'allow' })
    expect(await (await startClient().fetch(tcp.url('/public'))).text()).toBe('public')
    await expect(fetch(`http://127.0.0.1:${tcp.port}/public`)).rejects.toThrow('fetch failed')
    await expect(testClient({ trust }).fetch(tcp.url('/public'))).rejects.toMatchObject({ code: 'CERT_REQUIRED' })
  })

  test('may be mounted in a sub-app', async () => {
    const app = new Hono()
    const tunnel = xttps({ ...base, app })
    onTestFinished(() => tunnel.close({ timeout: 0 }))
    app.route(
      '/v1',
      new Hono().use(tunnel).get('/hello', (c) => c.json(getPeer(c).chain.length > 0)),
    )
    expect(await (await startClient().fetch((await portOf(tunnel)).url('/v1/hello'))).json()).toBe(true)
  })

  test.each([false, true])('may come from protect, with overrideGlobalObjects %s', async (overrideGlobalObjects) => {
    const tunnel = protect(
      (request, response) => response.end(`${!!peerOf(request)} ${request.socket.remoteAddress}`),
      base,
    )
    onTestFinished(() => tunnel.close({ timeout: 0 }))
    const { port } = await listen({ tunnel, port: 0, overrideGlobalObjects })
    const response = await startClient().fetch(`xttps://127.0.0.1:${port}/`)
    expect([await response.text(), response.headers.get('content-type')]).toEqual(['true 127.0.0.1', null])
  })
})

describe('closing', () => {
  test('a listener lets its requests finish, and leaves the other carriers alone', async () => {
    const { tunnel, tcp, overHttp, entered, release } = await start()
    const other = await portOf(tunnel)
    const client = startClient()
    await overHttp()
    const [ours, theirs] = [await client.channel(tcp.url('/echo')), await client.channel(other.url('/echo'))]
    const slow = client.fetch(tcp.url('/slow'))
    await entered
    const closing = tcp.close()
    await ours.closed
    expect([(await tcp.readiness()).ready, (await tunnel.readiness()).ready]).toEqual([false, true])
    await expect(client.fetch(tcp.url())).rejects.toMatchObject({ code: 'CONNECTION_FAILED' })
    release()
    expect(await (await slow).text()).toBe('slow')
    await closing
    expect(await carriersOf(tunnel)).toEqual(['http', 'tcp'])
    await theirs.send('still here')
    expect(await theirs.receive()).toBe('still here')
    expect((await overHttp()).status).toBe(200)
  })

  test('a listener drops its own unfinished handshakes, and not those that `accept` was given', async () => {
    const { tunnel, tcp } = await start()
    const unfinished = serverBehind(tunnel)?.unfinished
    const accepted = tunnel.accept({ readable: new ReadableStream(), writable: new WritableStream() })
    const socket = connect(tcp.port, '127.0.0.1').resume()
    await vi.waitFor(() => expect(unfinished?.size).toBe(2))
    await Promise.all([tcp.close(), once(socket, 'close')])
    expect(unfinished?.size).toBe(1)
    await tunnel.close()
    await accepted
  })

  test('a listener makes no session of a handshake that its hook was still judging', async () => {
    const [asked, verdict] = [deferred(), deferred()]
    const onHandshake = () => {
      asked.resolve()
      return verdict.promise
    }
    const { tunnel, tcp } = await start({ onHandshake })
    const call = startClient()
      .fetch(tcp.url())
      .catch((error) => error.code)
    await asked.promise
    const closing = tcp.close()
    verdict.resolve()
    await closing
    expect(await call).toMatch(/OVERLOADED|CONNECTION_FAILED/)
    expect(serverBehind(tunnel)?.table.added).toBe(0)
  })

  test('the tunnel closes its listeners, and it takes no new one', async () => {
    const { tunnel, tcp } = await start()
    await startClient().fetch(tcp.url())
    await tunnel.close()
    await expect(dial(tcp.port)).rejects.toMatchObject({ code: 'ECONNREFUSED' })
    await expect(listen({ tunnel, port: tcp.port })).rejects.toThrow('has been closed')
    await expect(dial(tcp.port)).rejects.toMatchObject({ code: 'ECONNREFUSED' })
  })
})

describe('a listen that fails', () => {
  test('leaves the tunnel that it was lent as it was', async () => {
    const { tunnel, tcp, overHttp } = await start()
    await expect(listen({ tunnel, port: tcp.port })).rejects.toMatchObject({ code: 'CONNECTION_FAILED' })
    await expect(listen({ tunnel, port: -1 })).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
    expect([(await overHttp()).status, (await startClient().fetch(tcp.url())).status]).toEqual([200, 200])
  })

  test('leaves no timer of an endpoint of its own', async () => {
    const { tcp } = await start()
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'] })
    onTestFinished(() => void vi.useRealTimers())
    await expect(listen({ ...base, app: new Hono(), port: tcp.port })).rejects.toThrow('Cannot listen on 127.0.0.1')
    expect(vi.getTimerCount()).toBe(0)
  })

  test('names an endpoint option beside a tunnel, and a tunnel that is none', async () => {
    const { tunnel, app } = await start()
    for (const [name, value] of Object.entries({ ...base, app, onHandshake: () => false, limits: {} })) {
      await expect(listen({ tunnel, port: 0, [name]: value })).rejects.toThrow(`\`tunnel\` or \`${name}\`, not both`)
    }
    for (const wrong of [undefined, app, Promise.resolve(tunnel)]) {
      await expect(listen({ tunnel: wrong as never, port: 0 })).rejects.toThrow('must be what xttps() or protect()')
    }
  })
})

describe('a wall clock that is set back', () => {
  let ahead = 0
  const setBack = () => {
    ahead = 0
  }
  // It runs ahead first, so that the certificates are still valid afterwards.
  beforeEach(() => {
    const real = Date.now
    ahead = 600_000
    const spy = vi.spyOn(Date, 'now').mockImplementation(() => real() + ahead)
    return () => spy.mockRestore()
  })

  test.each(['tunnel', 'tcp'])('does not stretch the timeout of %s.close', async (name) => {
    const served = await start()
    const slow = startClient()
      .fetch(served.tcp.url('/slow'))
      .catch((error) => error.code)
    await served.entered
    const closing = served[name].close({ timeout: 50 })
    setBack()
    await closing
    expect(await slow).toBe('SESSION_CLOSED')
  })

  test('does not keep an idle session alive', async () => {
    const ended = deferred<string>()
    const { app } = await start({
      limits: { idleTimeout: 1000 },
      onClose: ({ error }) => ended.resolve(error.code),
    })
    // A client closes its idle session just before the server would, so this one is cut off first.
    const path = vi.fn(async (url, init) => app.request(url, init))
    await startClient({ fetch: path }).fetch('http://127.0.0.1/hello')
    path.mockRejectedValue(new TypeError('The network is down.'))
    setBack()
    expect(await ended.promise).toBe('SESSION_EXPIRED')
  })
})
