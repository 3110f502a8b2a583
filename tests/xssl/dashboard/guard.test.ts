import { Hono } from 'hono'
import { describe, expect, test, vi } from 'vitest'
import { equalBytes } from '../../../crypto-core/bytes.ts'
import { guardedApp, newToken } from '../../../xssl/dashboard/guard.ts'
import { family } from '../../../xssl/dashboard/prometheus.ts'
import { h } from '../../../xssl/dashboard/view.ts'
import { ask, BEARER, from, TOKEN } from '../../support/dashboard.ts'

vi.mock('../../../crypto-core/bytes.ts', { spy: true })

const rooms = {
  view: async () => ({ title: 'private', refresh: 1, body: 'private' }),
  metrics: async () => 'private',
  isHealthy: async () => true,
}
const app = guardedApp({ token: TOKEN, hosts: ['Ops.example.test'] }, rooms)

async function status(path: string, headers: object, address: string | null = '127.0.0.1', method = 'GET') {
  const response = await app.request(path, { method, headers }, from(address ?? undefined))
  if (!response.ok) expect(await response.text()).not.toMatch(new RegExp(`private|${TOKEN}`))
  return response.status
}

describe.each(['/', '/view', '/metrics', '/health', '/live'])('%s', (path) => {
  test('answers only to the names of loopback and to listed ones', async () => {
    for (const host of ['localhost:9', 'LOCALHOST', '127.0.0.1:9', '[::1]:9', 'ops.example.test:9']) {
      expect(await status(path, { ...BEARER, host }), host).toBe(200)
    }
    const others = ['other.test', 'localhost.other.test', '127.0.0.1.other.test', 'x.localhost', '0.0.0.0', '']
    for (const host of others) expect(await status(path, { ...BEARER, host }), host).toBe(403)
  })

  test('answers only callers on this machine, unless their host is listed', async () => {
    for (const address of ['127.0.0.2', '::1', '::ffff:127.0.0.1'])
      expect(await status(path, BEARER, address)).toBe(200)
    for (const address of ['192.0.2.127', '2001:db8::1', '::127.0.0.1', '127.example.test', null]) {
      expect(await status(path, BEARER, address), String(address)).toBe(403)
    }
    for (const name of ['forwarded', 'x-forwarded-for', 'x-forwarded-host', 'x-real-ip']) {
      expect(await status(path, { ...BEARER, [name]: '127.0.0.1' }), name).toBe(403)
    }
    const listed = { ...BEARER, host: 'ops.example.test', 'x-forwarded-for': '192.0.2.9' }
    expect(await status(path, listed, '192.0.2.1')).toBe(200)
  })

  test('only reads, and is not kept, framed, referred to or shared', async () => {
    for (const method of ['POST', 'PUT', 'DELETE', 'OPTIONS'])
      expect(await status(path, BEARER, '::1', method)).toBe(404)
    const headers = Object.fromEntries((await ask(app, path)).headers)
    expect(headers).toMatchObject({
      'cache-control': 'no-store',
      'referrer-policy': 'no-referrer',
      'x-content-type-options': 'nosniff',
      'cross-origin-opener-policy': 'same-origin',
      'cross-origin-resource-policy': 'same-origin',
    })
    expect(headers['content-security-policy']).toMatch(
      /^default-src 'none'.*form-action 'none'; frame-ancestors 'none'$/,
    )
    expect(headers['content-security-policy']).not.toMatch(/unsafe|\*|http/)
    expect(Object.keys(headers).filter((name) => /cookie|access-control/.test(name))).toEqual([])
  })
})

test.each(['/', '/view', '/metrics'])('%s needs the whole token, as a bearer', async (path) => {
  const near = [TOKEN.slice(0, -1), `${TOKEN}0`, TOKEN.toUpperCase(), '', `${TOKEN} ${TOKEN}`]
  for (const token of near) expect(await status(path, { authorization: `Bearer ${token}` }), token).toBe(401)
  for (const headers of [{}, { authorization: TOKEN }, { cookie: `token=${TOKEN}` }, { host: 'ops.example.test' }]) {
    expect(await status(`${path}?token=${TOKEN}`, headers)).toBe(401)
  }
  expect(await status(path, { authorization: `bearer ${TOKEN}` })).toBe(200)
})

test('tokens are compared in constant time, as digests of one length', async () => {
  vi.mocked(equalBytes).mockClear()
  await status('/view', { authorization: 'Bearer x' })
  expect(vi.mocked(equalBytes).mock.calls.map((pair) => pair.map(({ length }) => length))).toEqual([[32, 32]])
})

test('health needs no token, and says only yes or no', async () => {
  expect(await status('/health', {})).toBe(200)
  const response = await ask(guardedApp({ token: TOKEN }, { isHealthy: async () => false }), '/health')
  expect([response.status, await response.text()]).toEqual([503, 'not ready\n'])
})

test('liveness asks nothing, and probes that come together share one check of health', async () => {
  const isHealthy = vi.fn(() => new Promise((resolve) => setImmediate(resolve, false)))
  const probed = guardedApp({ token: TOKEN }, { isHealthy })
  const answers = await Promise.all(['/live', '/health', '/health'].map((path) => ask(probed, path)))
  expect([answers.map(({ status }) => status), isHealthy.mock.calls.length]).toEqual([[200, 503, 503], 1])
})

test('a weak token or a malformed host is refused, and the token is not shown', () => {
  for (const token of ['', 'hunter2', `hunter2 ${TOKEN}`, 'hunter2'.repeat(100), null]) {
    expect(() => guardedApp({ token }, rooms)).toThrow(/^The token must be (?!.*hunter2)/)
  }
  for (const hosts of ['ops', ['*'], [''], ['http://ops'], ['ops:80'], [undefined]]) {
    expect(() => guardedApp({ token: TOKEN, hosts }, rooms)).toThrow('`hosts` lists names')
  }
  expect(new Set([newToken(), newToken()].map((token) => /^[\w-]{43}$/.exec(token)[0])).size).toBe(2)
})

test('the app that mounts it keeps its own routes', async () => {
  const parent = new Hono().route('/admin', app).get('*', (c) => c.text('mine'))
  expect(await (await parent.request('/admin/other')).text()).toBe('mine')
  expect([(await parent.request('/admin/view')).status, (await ask(parent, '/admin')).status]).toEqual([403, 200])
})

test('text in a label ends neither its value nor its line', () => {
  expect(family('m', 'gauge', 'Help.', [[{ a: 'x\\"} 1\nup{b="', c: 'é' }, 2]])).toBe(
    '# HELP m Help.\n# TYPE m gauge\nm{a="x\\\\\\"} 1\\nup{b=\\"",c="é"} 2\n',
  )
})

test('text on a page is bounded, and cannot turn its neighbours around', () => {
  expect(h('p', 'a\u202eb', 'x'.repeat(5000))).toEqual(['p', {}, 'a\\u202eb', `${'x'.repeat(1000)}…`])
})
