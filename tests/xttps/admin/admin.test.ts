import { Hono } from 'hono'
import { expect, onTestFinished, test, vi } from 'vitest'
import { XttpsError } from 'xttps'
import { adminApp } from 'xttps/admin'
import { requirePeer, xttps } from 'xttps/hono'
import { protect } from 'xttps/node'
import { MAX_CUT_OFFS, MAX_MESSAGE, MAX_ORDINARY_ENDS, MAX_REFUSALS } from '../../../xttps/admin/observer.ts'
import { serverBehind } from '../../../xttps/server/controls.ts'
import { ask, BEARER, from, look, TOKEN, textOf } from '../../support/dashboard.ts'
import { createRoot } from '../../support/pki.ts'
import { CARRIERS, LOOPBACK, serveApp, testClient } from '../../support/serve.ts'

const ca = await createRoot()
const options = { identity: await ca.issue({ subject: 'a"} 1\\', ...LOOPBACK }), trust: ca.trust, pow: { min: 0 } }

function tunnel() {
  const made = xttps({ app: new Hono(), ...options })
  onTestFinished(() => made.close())
  return made
}

test('it shows who is connected and who was refused, on every carrier, until they leave', async () => {
  const server = await serveApp(options, (app) => app.get('/ops', requirePeer({ role: 'ops' }), (c) => c.text('in')))
  const admin = adminApp([server.tunnel, server.tcp], { token: TOKEN })
  const client = testClient({ identity: await ca.issue({ subject: 'billing', roles: ['reader'] }), trust: ca.trust })
  for (const scheme of CARRIERS) await (await client.fetch(server.url(scheme, '/ops?key=hunter2'))).text()
  await expect(testClient({ trust: ca.trust }).fetch(server.url('xttps'))).rejects.toMatchObject({
    code: 'CERT_REQUIRED',
  })
  for (const _ of [1, 2]) await fetch(server.url('http'))

  const page = await look(admin)
  expect(page.rows('Connected').map((row) => row.slice(0, 3).join())).toEqual(
    ['tcp', 'websocket', 'http'].map((carrier) => `billing,reader,${carrier}`),
  )
  expect(page.rows('Recent refusals').map(([code, , , carrier, , times]) => `${code} ${carrier} ${times}`)).toEqual([
    'PLAIN_REQUEST http 2',
    'CERT_REQUIRED tcp 1',
    ...['tcp', 'websocket', 'http'].map((carrier) => `PEER_FORBIDDEN ${carrier} 1`),
  ])
  expect(page.rows('Recent refusals')[2].slice(1, 3)).toEqual(['"billing" is not allowed to GET "/ops".', '127.0.0.1'])
  expect((await look(admin, { q: 'READ' })).rows('Connected')).toHaveLength(3)
  expect((await look(admin, { q: 'role:reader' })).rows('Connected')).toHaveLength(3)
  expect((await look(admin, { q: 'other' })).rows('Connected')).toEqual([])

  const expiry = Date.parse(options.identity.certificate.valid_to) / 1000
  expect((await (await ask(admin, '/metrics')).text()).split('\n')).toEqual(
    expect.arrayContaining([
      'xttps_ready 1',
      `xttps_certificate_expiry_timestamp_seconds{subject="a\\"} 1\\\\"} ${expiry}`,
      'xttps_sessions{carrier="websocket"} 1',
      'xttps_sessions_total 3',
      'xttps_refusals_total{code="PEER_FORBIDDEN"} 3',
    ]),
  )
  expect((await ask(admin, '/health')).status).toBe(200)

  await server.tcp.close({ timeout: 0 })
  expect((await look(admin)).rows('Connected')).toHaveLength(2)
  expect((await look(admin)).rows('Ended sessions').map((row) => row.slice(0, 2).join())).toEqual([
    'billing,SESSION_CLOSED',
  ])
  expect((await ask(admin, '/health')).status).toBe(503)
  expect(await (await ask(admin, '/metrics')).text()).toContain('xttps_ready 0')
})

test('recent refusals are bounded in number and size, and all are counted', async () => {
  const endpoint = tunnel()
  const admin = adminApp(endpoint, { token: TOKEN })
  for (let index = 0; index < 3 * MAX_REFUSALS; index++) {
    const error = new XttpsError('MALFORMED', `${index} ${'x'.repeat(5000)}`)
    serverBehind(endpoint).refused(error, { carrier: 'http', remoteAddress: 'y'.repeat(5000) })
  }
  const rows = (await look(admin)).rows('Recent refusals')
  expect([rows.length, rows[0][1].length, rows[0][2].length]).toEqual([MAX_REFUSALS, MAX_MESSAGE, 64])
  expect(rows[0][1]).toMatch(/^299 /)
  expect(await (await ask(admin, '/metrics')).text()).toContain('xttps_refusals_total{code="MALFORMED"} 300')
})

test('ended sessions are bounded, and ordinary ends push out none that was cut off', async () => {
  const endpoint = tunnel()
  const admin = adminApp(endpoint, { token: TOKEN })
  for (const code of ['CERT_REVOKED', 'SESSION_CLOSED'] as const) {
    for (let index = 0; index < 2 * MAX_CUT_OFFS; index++) {
      const session = { carrier: 'tcp', peer: { subject: `peer-${index}`, serial: String(index) } }
      for (const observe of serverBehind(endpoint).endObservers) observe(session, new XttpsError(code, 'Why.'))
    }
  }
  const page = await look(admin)
  expect(page.rows('Ended sessions').map(([, code]) => code)).toEqual([
    ...Array(MAX_CUT_OFFS).fill('CERT_REVOKED'),
    ...Array(MAX_ORDINARY_ENDS).fill('SESSION_CLOSED'),
  ])
  expect(textOf(page.body)).toContain('200sessions cut off')
})

test('a mounted page answers with and without a last slash, and leaves other paths to the app', async () => {
  const app = new Hono().route('/ops/:site', adminApp(tunnel(), { token: TOKEN })).all('*', (c) => c.text('app', 418))
  const paths = ['/ops/a', '/ops/a/', '/ops/a/view', '/ops/a/other', '/ops/a/other/', '/ops/a//', '/ops/']
  const answers = await Promise.all(paths.map((path) => ask(app, path)))
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 418, 418, 418, 418])
  expect((await app.request('/ops/a/', { headers: BEARER }, from('192.0.2.1'))).status).toBe(403)
})

test('with no options it makes and prints a token, and serves this machine alone', async () => {
  const log = vi.spyOn(console, 'warn').mockImplementation(() => {})
  onTestFinished(() => log.mockRestore())
  adminApp(tunnel(), { token: TOKEN })
  expect(log).not.toHaveBeenCalled()

  const admin = adminApp(protect(() => undefined, options))
  const headers = { authorization: `Bearer ${/#token=(\S+)/.exec(log.mock.lastCall[0])[1]}` }
  const bun = (address) => ({ requestIP: () => ({ address }) })
  const places = [from('::1'), bun('127.0.0.1'), from('192.0.2.1'), bun('192.0.2.1'), undefined]
  const answers = await Promise.all(places.map((env) => admin.request('/view', { headers }, env)))
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 403, 403, 403])
  expect((await ask(admin, '/view')).status).toBe(401)

  const listed = adminApp(tunnel(), { token: TOKEN, hosts: ['ops.example.test'] })
  expect((await listed.request('http://ops.example.test/metrics', { headers: BEARER })).status).toBe(200)
})

test.each([[undefined], [[]], [{}], [Promise.resolve()]])('what is no endpoint is refused: %s', (given) => {
  expect(() => adminApp(given, { token: TOKEN })).toThrow('adminApp takes what xttps()')
})
