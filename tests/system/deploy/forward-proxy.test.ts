// The proxy variables on every carrier: beside curl, which defines them, and through Squid.
import { execFile } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { createServer as createTlsServer } from 'node:https'
import { type AddressInfo, connect } from 'node:net'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { build } from 'esbuild'
import fc from 'fast-check'
import { afterEach, expect, onTestFinished, test, vi } from 'vitest'
import { encodeIdentity } from '../../../xssl/certificate/identity.ts'
import { proxyFor } from '../../../xssl/service-io/proxy.ts'
import { alice, startClient, startServer, trust } from '../../support/endpoints.ts'
import { launch, scratchDirectory } from '../../support/process.ts'
import { available, findProgram, freePort } from '../../support/services.ts'
import { installed, runtime } from '../runtimes/project.ts'
import { createWorld } from '../xttps-command/support.ts'
import { makeTlsCertificate } from './nginx.ts'

afterEach(() => void vi.unstubAllEnvs())

async function portOf(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  return (server.address() as AddressInfo).port
}

test.skipIf(!available('curl'))('for generated variables and hosts, the choice is that of curl', async () => {
  const answering = (name: string) => portOf(createServer((_, response) => response.end(name)))
  const [direct, one, other] = [await answering('direct'), await answering('proxy'), await answering('proxy')]
  const proxy = fc.constantFrom('', `127.0.0.1:${one}`, `http://127.0.0.1:${other}/`, `HTTP://u:p@127.0.0.1:${one}`)
  const entries = [
    'localhost',
    'LOCALHOST.',
    '.localhost',
    'a.localhost',
    'host',
    '',
    '127.0.0.1',
    '0.0.1',
    '127.0.0.2',
  ]
  const ranges = ['127.0.0.0/8', '127.0.0.0/31', '127.0.0.2/31', '127.0.0.1/32', '127.0.0.1/33', '10.0.0.0/8']
  const list = fc.array(fc.constantFrom(...entries, ...ranges), { maxLength: 3 }).map((each) => each.join(', '))
  const variables = fc.record(
    { http_proxy: proxy, https_proxy: proxy, all_proxy: proxy, ALL_PROXY: proxy, no_proxy: list, NO_PROXY: list },
    { requiredKeys: [] },
  )
  const hosts = fc.constantFrom('127.0.0.1', 'localhost', 'a.localhost', 'b.a.localhost')
  const property = fc.asyncProperty(variables, hosts, async (env, host) => {
    const url = `http://${host}:${direct}/`
    const args = ['-q', '-s', '--resolve', `*:${direct}:127.0.0.1`, '-w', ' %{remote_port}', url]
    const { stdout } = await promisify(execFile)(findProgram('curl'), args, { env: { ...env } })
    const chosen = proxyFor(new URL(url), env)
    expect(chosen ? `proxy ${new URL(chosen.origin).port}` : `direct ${direct}`).toBe(stdout)
  })
  await fc.assert(property, { seed: 19, numRuns: 200 })
})

test.skipIf(!available('squid'))(
  "Squid's stock rules pass the HTTP carrier, and name themselves to the others",
  async () => {
    const { dir, remove } = scratchDirectory('squid')
    const port = await freePort()
    const stock = ['acl SSL_ports port 443', 'http_access deny CONNECT !SSL_ports', 'http_access allow localhost']
    const quiet = ['pid_filename none', 'access_log none', 'cache_log /dev/null', 'pinger_enable off']
    const local = [`http_port 127.0.0.1:${port}`, 'dns_nameservers 127.0.0.1', 'visible_hostname localhost']
    writeFileSync(join(dir, 'squid.conf'), [...stock, ...quiet, ...local, ''].join('\n'))
    const args = ['-N', '-d', '1', '-n', `test${port}`, '-f', join(dir, 'squid.conf')]
    const squid = await launch(findProgram('squid'), args, /Accepting HTTP/)
    onTestFinished(() => squid.stop().then(remove))

    const server = await startServer((app) =>
      app.post('/', async (c) => c.text(`${(await c.req.text()).length} ${c.env.incoming.headers.via}`)),
    )
    vi.stubEnv('all_proxy', `127.0.0.1:${port}`).stubEnv('http_proxy', '').stubEnv('HTTP_PROXY', '')
    vi.stubEnv('no_proxy', '').stubEnv('NO_PROXY', '')
    const post = (scheme) => startClient().fetch(server.url(scheme), { method: 'POST', body: 'x'.repeat(500_000) })
    expect(await (await post('http')).text()).toMatch(/^500000 .*squid/)
    for (const scheme of ['ws', 'xttps']) await expect(post(scheme)).rejects.toThrow(/refused CONNECT.*403.*NO_PROXY/)
  },
)

test.skipIf(!available('openssl'))(
  'https:// keeps its tunnel, wss:// has one, and both check TLS inside it',
  async () => {
    const world = await createWorld()
    onTestFinished(world.close)
    const roots = makeTlsCertificate(world.home.dir)
    const { ports } = await startServer((app) => app.get('/', (c) => c.text('ok')), {
      identity: world.api,
      trust: world.ca.trust,
    })
    const joinTo = (port: number, near) => {
      const far = connect(port, '127.0.0.1').on('error', () => near.destroy())
      near
        .on('error', () => far.destroy())
        .pipe(far)
        .pipe(near)
    }
    const front = createTlsServer({ cert: readFileSync(roots), key: readFileSync(world.home.path('tls.key')) })
    front.removeAllListeners('secureConnection').on('secureConnection', (socket) => joinTo(ports.http, socket))
    const secure = await portOf(front)
    const tunnels = vi.fn((_, socket) => socket.write('HTTP/1.1 200 OK\r\n\r\n') && joinTo(secure, socket))
    const https_proxy = `127.0.0.1:${await portOf(createServer().on('connect', tunnels))}`
    for (const scheme of ['https', 'wss']) {
      const call = (NODE_EXTRA_CA_CERTS: string) => {
        const env = { https_proxy, no_proxy: '', NO_PROXY: '', NODE_EXTRA_CA_CERTS }
        return world.run(
          ['fetch', `${scheme}://127.0.0.1:${secure}`, '--identity=alice.id.json', '--trust=root.json'],
          { env },
        )
      }
      tunnels.mockClear()
      expect(await call(roots)).toMatchObject({ code: 0, stdout: 'ok' })
      expect(tunnels.mock.calls.length).toBeOneOf([1, 2])
      expect(await call('')).toMatchObject({ code: 1, stderr: expect.stringContaining('self-signed') })
    }
  },
)

test.skipIf(!installed('bun') || !installed('node'))(
  'auto takes HTTP where its WebSocket would go around the proxy',
  async () => {
    const { dir: cwd, remove } = scratchDirectory('around')
    onTestFinished(remove)
    const server = await startServer(() => {})
    writeFileSync(join(cwd, 'alice.id.json'), await encodeIdentity(alice), { mode: 0o600 })
    writeFileSync(join(cwd, 'trust.json'), JSON.stringify(trust.roots))
    const contents = `
      import { createClient } from 'xttps'
      import { loadIdentity, loadTrust } from 'xttps/node'
      const [identity, trust] = [await loadIdentity('alice.id.json'), await loadTrust('trust.json')]
      console.log((await createClient({ identity, trust, carrier: 'auto' }).connect(process.argv[2])).carrier)`
    const [stdin, outfile] = [{ contents, resolveDir: import.meta.dirname }, join(cwd, 'bundle.mjs')]
    await build({ stdin, bundle: true, platform: 'node', format: 'esm', outfile, tsconfigRaw: {} })
    const ws_proxy = `127.0.0.1:${await portOf(createServer())}`
    for (const name of ['bun', 'node'] as const) {
      const carrier = async (env) =>
        (await promisify(execFile)(runtime(name), [outfile, server.url('http')], { cwd, env })).stdout.trim()
      const chosen = [await carrier({ ws_proxy }), await carrier({ ws_proxy, no_proxy: '127.0.0.1' })]
      expect(chosen, name).toEqual(['http', 'websocket'])
    }
  },
)
