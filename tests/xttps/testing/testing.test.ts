import { Hono } from 'hono'
import { expect, test } from 'vitest'
import { acceptChannel, getPeer, getSession, requirePeer, sealedCookies, sessionHeaders, xttps } from 'xttps/hono'
import { asPeer, createTestAuthority } from 'xttps/testing'
import { servePlain } from '../../support/endpoints.ts'
import { testClient } from '../../support/serve.ts'

const { trust, issue } = await createTestAuthority()
const cookies = sealedCookies({ secret: 'a secret that only these tests ever use' })
const app = new Hono()
app.use(xttps({ app, identity: await issue({ subject: 'api', dns: ['api.test'], ip: ['127.0.0.1'] }), trust }))
app.delete('/users/:id', requirePeer({ role: 'admin' }), (c) => c.text(`${getPeer(c).subject} ${c.env.DB}`))
app.get('/me', sessionHeaders(), (c) => {
  const { subject, roles, dns, ip, metadata, fingerprint } = getPeer(c)
  const members = [getPeer(c), getSession(c)].map((each) => Object.getOwnPropertyNames(each).sort())
  return c.json({ subject, roles, dns, ip, metadata, members, marked: c.req.header('x-cert-hash') === fingerprint })
})
app.get('/count', async (c) => {
  const counts = [getSession(c).get<number>('n'), cookies.get<number>(c, 'n')].map((count) => (count ?? 0) + 1)
  await getSession(c).set('n', counts[0])
  cookies.set(c, 'n', counts[1])
  return c.json(counts)
})
app.get('/key', requirePeer({ identityHash: 'AB'.repeat(32) }), (c) => c.body(null, 204))
app.get('/room', (c) => acceptChannel(c, () => {}))

const ann = { subject: 'ann', roles: ['admin'] }
const remove = (env?: object) => app.request('/users/7', { method: 'DELETE' }, env)
const inProcess = (identity) => testClient({ identity, trust, fetch: (url, init) => app.request(url, init) })

test('a protected route runs as the peer, under its own rules, beside other bindings', async () => {
  expect(await (await remove({ ...asPeer(ann), DB: 'db' })).text()).toBe('ann db')
  expect(await (await remove(asPeer({ subject: 'bob' }))).json()).toMatchObject({ code: 'PEER_FORBIDDEN' })
  expect(await (await remove()).json()).toMatchObject({ code: 'PLAIN_REQUEST' })
  expect((await app.request('/key', {}, asPeer({ ...ann, identityHash: 'ab'.repeat(32) }))).status).toBe(204)
  expect(await (await app.request('/room', {}, asPeer(ann))).json()).toMatchObject({ code: 'UNSUPPORTED' })
})

test('the route sees what it sees of a real client with those claims', async () => {
  const claims = { subject: 'Zoe\u0308', roles: ['a', 'a'], dns: ['A.Test'], ip: ['0:0::1'], metadata: { team: 1 } }
  const real = await (await inProcess(await issue(claims)).fetch('https://api.test/me')).json()
  expect(await (await app.request('/me', {}, asPeer(claims))).json()).toEqual(real)
  expect(real).toMatchObject({ subject: 'Zoë', marked: true })
})

test('one env is one session, and one subject is one key', async () => {
  const env = asPeer(ann)
  const headers = { cookie: (await app.request('/count', {}, env)).headers.get('set-cookie').split(';')[0] }
  const count = async (as: object) => (await app.request('/count', { headers }, as)).json()
  expect(await count(env)).toEqual([2, 2])
  expect(await count(asPeer(ann))).toEqual([1, 2])
  expect(await count(asPeer({ subject: 'bob' }))).toEqual([1, 1])
})

test('nothing that can travel has its effect, and a real peer is never replaced', async () => {
  const env = asPeer(ann)
  const [key] = Object.getOwnPropertySymbols(env)
  expect([Object.keys(env), Symbol.keyFor(key)]).toEqual([[], undefined])
  const copies = [
    structuredClone({ ...env }),
    { [key.description]: env[key] },
    { [Symbol.for(key.description)]: env[key] },
  ]
  for (const copy of copies) expect((await remove(copy)).status).toBe(403)
  expect((await fetch(`${await servePlain(app)}/users/7`, { method: 'DELETE' })).status).toBe(403)

  const identity = await issue({ subject: 'bob' })
  const bob = testClient({ identity, trust, fetch: (url, init) => app.request(url, init, env) })
  expect((await bob.fetch('https://api.test/users/7', { method: 'DELETE' })).status).toBe(403)
})

test("each authority is its own, and accepts no other's identity", async () => {
  const stranger = await (await createTestAuthority()).issue(ann)
  await expect(inProcess(stranger).fetch('https://api.test/me')).rejects.toMatchObject({ code: 'CERT_UNTRUSTED' })
})

test('asPeer and issue name what they take', async () => {
  expect(() => asPeer({} as never)).toThrow(/asPeer takes a peer/)
  await expect(issue('ann' as never)).rejects.toThrow(/issue takes claims/)
})

test.each([
  undefined,
  'ann',
  {},
  { subject: 'ann', role: 'admin' },
  { subject: 'ann', roles: 'admin' },
  { ...ann, identityHash: 5 },
  { ...ann, identityHash: 'ab' },
  { ...ann, metadata: 'lab' },
  { ...ann, metadata: [] },
])('asPeer refuses %j', (claims) => {
  expect(() => asPeer(claims as never)).toThrow(expect.objectContaining({ code: 'INVALID_ARGUMENT' }))
})
