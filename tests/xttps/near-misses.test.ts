import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { createServer } from 'node:tls'
import { Hono } from 'hono'
import { expect, onTestFinished, test, vi } from 'vitest'
import { xttps } from 'xttps/hono'
import { createRoot } from '../support/pki.ts'
import { LOOPBACK, serveApp, testClient } from '../support/serve.ts'

const ca = await createRoot()
const options = { identity: await ca.issue(LOOPBACK), trust: ca.trust }

test.for([
  ['https', 'http', 'does not speak TLS'],
  ['wss', 'http', 'does not speak TLS'],
  ['xttps', 'http', 'Use http:// or ws://'],
  ['http', 'tcp', 'use xttps://'],
  ['ws', 'tcp', 'use xttps://'],
  ['https', 'tcp', 'does not speak TLS'],
  ['http', 'tls', 'use https:// or wss://'],
  ['ws', 'tls', 'use https:// or wss://'],
  ['xttps', 'tls', 'use https:// or wss://'],
])('%s:// on a port for %s names the scheme', async ([scheme, kind, hint]) => {
  const onRefusal = vi.fn()
  const { ports } = await serveApp({ ...options, onRefusal }, () => {})
  const tls = createServer().listen(0, '127.0.0.1')
  onTestFinished(() => void tls.close())
  await once(tls, 'listening')
  const port = ports[kind] ?? (tls.address() as AddressInfo).port
  await expect(testClient(options).fetch(`${scheme}://127.0.0.1:${port}/`)).rejects.toThrow(hint)
  if (kind === 'tcp') expect(onRefusal.mock.calls[0][0].error.message).toMatch(/speaks (HTTP|TLS)/)
})

test.for([
  ['sub', '/api/v1/users/7?a=b', ['without "/api/v1"']],
  ['sub', '/nothing/here', []],
  ['root', '/api/v1/users/7', []],
  ['root', '/api/v1/users/0', []],
] as const)('with the %s app as `app`, %s is warned of as %j, at most once', async ([given, path, warnings]) => {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {})
  onTestFinished(() => warn.mockRestore())
  const apps = {
    root: new Hono(),
    sub: new Hono().get('/users/:id', (c) => c.body(null, c.req.param('id') === '0' ? 404 : 200)),
  }
  apps.root.use(xttps({ ...options, app: apps[given] })).route('/api/v1', apps.sub)
  const client = testClient({ ...options, fetch: apps.root.request })
  for (const _ of [1, 2]) await client.fetch(`http://localhost${path}`)
  expect(warn.mock.calls.flat()).toEqual(warnings.map((text) => expect.stringContaining(text)))
})

test("a page's preflight to a tunnel without `cors` is refused with that cause", async () => {
  const onRefusal = vi.fn()
  const { url } = await serveApp({ ...options, onRefusal }, () => {})
  const response = await fetch(url('http', '/.well-known/xttps'), {
    method: 'OPTIONS',
    headers: { origin: 'http://page.test' },
  })
  expect([response.status, onRefusal.mock.calls[0][0].error.message]).toEqual([
    403,
    expect.stringMatching(/"http:\/\/page.test".*`cors`/),
  ])
})
