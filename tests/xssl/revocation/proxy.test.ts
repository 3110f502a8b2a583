// The built-in way to a service on Node, under the proxy variables.
import { execFileSync } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer, request } from 'node:http'
import { createServer as createTlsServer } from 'node:https'
import { type AddressInfo, connect } from 'node:net'
import { afterEach, expect, onTestFinished, test, vi } from 'vitest'
import { auditLog, encodeChain, renew, Verifier } from 'xttps/xssl'
import { Workspace } from '../../support/cli.ts'
import { available } from '../../support/services.ts'
import { setUp } from '../authority/helpers.ts'

afterEach(() => void vi.unstubAllEnvs())

/** A proxy that reaches one port on loopback, for one password. */
async function startProxy(port: number | string) {
  const seen: string[] = []
  const authorised = `Basic ${btoa('me:p@ss')}`
  const server = createServer((incoming, response) => {
    seen.push(`${incoming.method} ${incoming.url}`)
    if (incoming.headers['proxy-authorization'] !== authorised) return void response.writeHead(407).end()
    const { pathname, search } = new URL(incoming.url as string)
    const onward = request({ host: '127.0.0.1', port, method: incoming.method, path: pathname + search }, (answer) =>
      answer.pipe(response.writeHead(answer.statusCode as number)),
    )
    incoming.pipe(onward.on('error', () => response.destroy()))
  }).on('connect', (incoming, socket) => {
    seen.push(`CONNECT ${incoming.url}`)
    if (incoming.headers['proxy-authorization'] !== authorised) return void socket.end('HTTP/1.1 407 No\r\n\r\n')
    const onward = connect(Number(port), '127.0.0.1').on('error', () => socket.destroy())
    socket.on('error', () => onward.destroy()).write('HTTP/1.1 200 OK\r\n\r\n')
    socket.pipe(onward).pipe(socket)
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => server.close().closeAllConnections())
  return { seen, url: `http://me:p%40ss@127.0.0.1:${(server.address() as AddressInfo).port}` }
}

test('lists, events, renewals and audits go through HTTP_PROXY, unless NO_PROXY exempts the host', async () => {
  const ca = await setUp()
  const proxy = await startProxy(new URL(ca.url).port)
  vi.stubEnv('http_proxy', proxy.url).stubEnv('no_proxy', '')
  const alice = await renew(await ca.issue('alice'))
  await auditLog({ issuer: ca.root, source: ca.url, entries: false })
  const verifier = new Verifier({ shared: false })
  await verifier.verify(encodeChain(alice), { trust: ca.trust })
  await expect.poll(() => proxy.seen, { timeout: 20_000 }).toHaveLength(4)
  verifier.close()
  const hash = ca.root.identity_hash
  const reads = [`log/${hash}/checkpoint`, `crl/${hash}`, `crl/${hash}/events`].map((path) => `GET ${ca.url}/${path}`)
  expect(proxy.seen).toEqual([`POST ${ca.url}/renew`, ...reads])

  vi.stubEnv('no_proxy', '127.0.0.1')
  await renew(alice)
  expect(proxy.seen).toHaveLength(4)
})

test.skipIf(!available('openssl'))('HTTPS is tunnelled, with its certificate checked, and lets Node exit', async () => {
  const space = new Workspace()
  onTestFinished(() => space.close())
  const flags = '-x509 -newkey ed25519 -nodes -keyout key -out cert -subj /CN=ca -addext subjectAltName=IP:127.0.0.1'
  execFileSync('openssl', ['req', ...flags.split(' ')], { cwd: space.dir, stdio: 'ignore' })
  const tls = { key: readFileSync(space.path('key')), cert: readFileSync(space.path('cert')) }
  const service = createTlsServer(tls, ({ headers }, response) => response.write(Object.keys(headers).join()))
  await once(service.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => service.close().closeAllConnections())
  const { port } = service.address() as AddressInfo
  const proxy = await startProxy(port)

  // The answer never ends, as an event stream does not.
  const script = `const { io } = await import('${new URL('../../../dist/xssl/service-io/native.js', import.meta.url)}')
    const hold = setInterval(() => {}, 60_000)
    const request = { url: 'https://127.0.0.1:${port}', accept: '*/*', signal: new AbortController().signal }
    const first = io.send(request).then(({ body }) => body[Symbol.asyncIterator]().next())
    console.log(await first.then(({ value }) => String(value), (error) => error.message).finally(() => clearInterval(hold)))`
  const run = async (env: Record<string, string>) => {
    const options = { input: '', env: { https_proxy: proxy.url, no_proxy: '', NODE_EXTRA_CA_CERTS: '', ...env } }
    return (await space.spawn(process.execPath, ['--input-type=module', '-e', script], options).done).stdout
  }
  expect(await run({ NODE_EXTRA_CA_CERTS: 'cert' })).toBe('accept,user-agent,host,connection\n')
  expect(await run({})).toMatch('self-signed')
  expect(await run({ https_proxy: proxy.url.replace('me:', 'you:') })).toMatch(/proxy refused.*407/)
  expect(proxy.seen).toEqual(Array(3).fill(`CONNECT 127.0.0.1:${port}`))
})
