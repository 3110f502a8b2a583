// The rules that a request passed stay with it. tests/xttps/trust-changes/ tries them in every layout.
import { contextStorage, getContext } from 'hono/context-storage'
import { HTTPException } from 'hono/http-exception'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { parseAccess } from 'xttps'
import { adminApp } from 'xttps/admin'
import { acceptChannel, requirePeer, xttps } from 'xttps/hono'
import { parseTrust } from 'xttps/xssl'
import { serverBehind } from '../../../xttps/server/controls.ts'
import { look, TOKEN } from '../../support/dashboard.ts'
import { api, connect, gate, root, silenceErrors, until } from '../../support/endpoints.ts'
import { CARRIERS } from '../../support/serve.ts'

const ann = await root.issue({ subject: 'ann', roles: ['admin', 'reader'] })
const pin = ({ certificate }, grant) => ({ identity_hash: certificate.identity_hash, ...grant })
const pinning = (...allow) => parseTrust({ version: 1, pins: { allow } })
const granting = (roles, ...others) => pinning(pin(ann, { subject: 'ann', roles }), ...others)
const stream = (c) => c.body(new ReadableStream({ start: (out) => out.enqueue(Uint8Array.of(1)) }))

async function stage(scheme, routes, server = {}) {
  const now = { trust: granting(['admin', 'reader']) }
  const made = await connect(scheme, routes, {
    server: { trust: () => now.trust, ...server },
    client: { identity: ann },
  })
  const roles = async () => (await made.endpoint.sessions.list()).map(({ peer }) => peer.roles.join())
  /** Resolves once the request runs. `ended` gives the code with which it ends. */
  const begin = async (path) => ({ ended: (await made.call(path)).text().catch(({ code }) => code) })
  return { ...made, now, roles, begin }
}

describe.each(CARRIERS)('over %s', (scheme) => {
  test('a rule is asked again only for other claims, and reads the parameters of its own path', async () => {
    const asked = []
    const rule = async (peer, c) => {
      await null
      asked.push(`${c.req.param('role')} ${c.req.param().role} ${c.req.header('host') !== undefined}`)
      return peer.roles.includes(c.req.param('role'))
    }
    const { now, begin, roles } = await stage(scheme, (app) => app.use('/:role/*', requirePeer(rule)).get('*', stream))
    const [admin, reader] = [await begin('/admin/feed'), await begin('/reader/feed')]
    now.trust = granting(['admin', 'reader'], pin(api, {}))
    await new Promise((resolve) => setTimeout(resolve, 1100))
    expect(asked).toEqual(['admin admin true', 'reader reader true'])

    now.trust = granting(['reader'])
    expect([await admin.ended, await roles(), asked.length]).toEqual(['PEER_FORBIDDEN', ['reader'], 4])
    expect(await Promise.race([reader.ended, 'running'])).toBe('running')
  })

  test.each([
    ['its role', granting(['reader'])],
    ['all trust', pinning(pin(api, {}))],
  ])('no route runs for a peer that has lost %s while the rule took its time', async (_, trust) => {
    const [asked, answer, done, route] = [gate(), gate(), gate(), vi.fn(stream)]
    const slow = requirePeer(async ({ roles }) => {
      asked.open()
      await answer
      return roles.includes('admin')
    })
    const { now, call, roles } = await stage(scheme, (app) =>
      app.use((_, next) => next().finally(done.open)).post('/', slow, route),
    )
    const calling = call('/', { method: 'POST' }).catch(String)
    await asked
    now.trust = trust
    await until(async () => expect(await roles()).not.toContain('admin,reader'))
    answer.open()
    await Promise.all([done, calling])
    expect(route).not.toHaveBeenCalled()
  })

  test("asked again, a rule has its request's async context, a second to answer, and may refuse by a throw", async () => {
    silenceErrors()
    const answers = { stays: () => true, hangs: () => gate(), refuses: () => Promise.reject(new HTTPException(403)) }
    const rule = requirePeer(({ roles }) => roles.includes('admin') || answers[getContext().req.path.slice(1)]())
    const { now, begin } = await stage(scheme, (app) => app.use(contextStorage()).get('*', rule, stream), {
      limits: { handshakeTimeout: 120_000 },
    })
    const [stays, ...others] = await Promise.all(Object.keys(answers).map((name) => begin(`/${name}`)))
    now.trust = granting(['reader'])
    expect(await Promise.all(others.map(({ ended }) => ended))).toEqual(['INTERNAL', 'PEER_FORBIDDEN'])
    expect(await Promise.race([stays.ended, 'running'])).toBe('running')
  })

  test('a stream ends when its peer loses the role for which the access file allowed it', async () => {
    const rules = ['admin', 'reader'].map((role) => ({ name: role, who: { role }, allow: [`GET /${role}`] }))
    const access = parseAccess({ version: 1, rules })
    const { now, begin } = await stage(scheme, (app) => app.get('*', stream), { access })
    const [admin, reader] = [await begin('/admin'), await begin('/reader')]
    now.trust = granting(['reader'])
    expect([await admin.ended, await Promise.race([reader.ended, 'running'])]).toEqual(['PEER_FORBIDDEN', 'running'])
  })

  test('when rules change, every running request is judged again, and a rule that fails or hangs ends it', async () => {
    const errors = silenceErrors()
    const answers = { stays: () => true, no: () => false, fails: () => JSON.parse('{'), hangs: () => gate() }
    let changed = false
    const rule = requirePeer((_, c) => !changed || answers[c.req.param('name')]())
    const { begin, server } = await stage(scheme, (app) => app.get('/:name', rule, stream), {
      limits: { handshakeTimeout: 1000 },
    })
    const [stays, ...others] = await Promise.all(Object.keys(answers).map((name) => begin(`/${name}`)))
    changed = true
    serverBehind(server.tunnel).judgeAgain()
    expect(await Promise.all(others.map(({ ended }) => ended))).toEqual(['PEER_FORBIDDEN', 'INTERNAL', 'INTERNAL'])
    expect([await Promise.race([stays.ended, 'running']), errors.mock.calls[0][0].name]).toEqual([
      'running',
      'SyntaxError',
    ])
  })
})

test('an idle session shows no withdrawn role, in the list or on the page', async () => {
  const { text, now, roles, endpoint } = await stage('xttps', (app) => app.get('/', (c) => c.text('')))
  const admin = adminApp(endpoint, { token: TOKEN })
  await text('/')
  expect(await roles()).toEqual(['admin,reader'])
  now.trust = granting(['reader'])
  await until(async () => expect((await look(admin)).rows('Connected')[0][1]).toBe('reader'))
  expect(await roles()).toEqual(['reader'])
})

test("an inner endpoint's page shows only what it grants too", async () => {
  const { begin, server } = await stage('http', () => {})
  const inner = xttps({ app: server.app, identity: api, trust: granting(['reader']), path: '/inner' })
  server.app.use(inner).get('/', stream)
  onTestFinished(() => inner.close({ timeout: 0 }))
  await begin('/')
  expect((await look(adminApp(inner, { token: TOKEN }))).rows('Connected')[0][1]).toBe('reader')
})

test("a client's channel and session show no role that its trust has taken from the server", async () => {
  const dba = await root.issue({ subject: 'db', ip: ['127.0.0.1'], roles: ['dba'] })
  const giving = (roles) => pinning(pin(dba, { hosts: ['127.0.0.1'], roles }))
  let trust = giving(['dba'])
  const routes = (app) => app.get('/', (c) => acceptChannel(c, () => {}))
  const { client, url } = await connect('xttps', routes, { server: { identity: dba }, client: { trust: () => trust } })
  const views = [await client.channel(url('/')), await client.connect(url())]
  expect(views.map(({ peer }) => peer.roles)).toEqual([['dba'], ['dba']])
  trust = giving([])
  await until(() => expect(views.map(({ peer }) => peer.roles)).toEqual([[], []]))
})

test.each([
  ['terminate', async ({ sessions }) => sessions.terminate((await sessions.list())[0].id), 'SESSION_CLOSED'],
  ['close', (tunnel) => tunnel.close({ timeout: 60_000 }), undefined],
])('the middleware behind a listener with the very same trust ends a channel at %s', async (_, end, code) => {
  const { client, url, server } = await connect('xttps', (app) => app.get('/', (c) => acceptChannel(c, vi.fn())))
  const channel = await client.channel(url('/'))
  await end(server.tunnel)
  expect((await channel.closed)?.code).toBe(code)
})

test("the operator learns why a trust's own rule threw", async () => {
  const onWarning = vi.fn()
  const policy = { version: 1, roots: [root.root], custom: { name: 'broken' } }
  const broken = ({ purpose }) => purpose !== 'client' || JSON.parse('{')
  const { call } = await connect('http', () => {}, {
    server: { trust: parseTrust(policy, { rules: { broken } }), onWarning },
  })
  await expect(call('/')).rejects.toMatchObject({ code: 'POLICY_NOT_MET' })
  expect(onWarning.mock.lastCall[0].message).toMatch(/rule of the trust policy threw.*JSON/)
})

test("the operator learns why a rule threw in an inner tunnel's trust, or in a new one", async () => {
  const policy = { version: 1, roots: [root.root], custom: { name: 'broken' } }
  const broken = parseTrust(policy, { rules: { broken: ({ purpose }) => purpose !== 'client' || JSON.parse('{') } })
  const [ofInner, onWarning] = [vi.fn(), vi.fn()]
  const { now, begin, call, server } = await stage('http', (app) => app.get('/feed', stream), { onWarning })
  const inner = xttps({ app: server.app, identity: api, trust: broken, path: '/inner', onWarning: ofInner })
  server.app.use(inner)
  onTestFinished(() => inner.close({ timeout: 0 }))
  await call('/')
  const { ended } = await begin('/feed')
  now.trust = broken
  await ended
  for (const hook of [ofInner, onWarning]) expect(String(hook.mock.calls)).toMatch(/rule of the trust policy threw/)
})

test("a rule that hangs on an inner tunnel's claims fails its request", async () => {
  silenceErrors()
  const limits = { handshakeTimeout: 100 }
  const { call, server } = await stage('http', (app) =>
    app.use(requirePeer(({ roles }) => roles.includes('admin') || gate())),
  )
  const inner = xttps({ app: server.app, identity: api, trust: granting(['reader']), path: '/inner', limits })
  server.app.use(inner).get('/', stream)
  onTestFinished(() => inner.close({ timeout: 0 }))
  expect((await call('/')).status).toBe(500)
})

test('a closed middleware lets nothing through, and does not call that a refusal', async () => {
  const { call, server } = await connect('xttps', (app) => app.get('/', (c) => c.text('in')))
  await server.tunnel.close()
  expect((await call('/')).status).toBe(503)
})
