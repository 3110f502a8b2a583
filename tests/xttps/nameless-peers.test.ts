import { afterAll, expect, test, vi } from 'vitest'
import { startAuthority } from '../support/authority.ts'
import { CARRIERS, serveApp, testClient } from '../support/serve.ts'

const [ca, foreign] = await Promise.all([startAuthority(), startAuthority()])
const [alice, bob] = [await ca.issue('alice'), await ca.issue('bob')]
afterAll(() => Promise.all([ca.close(), foreign.close()]))

const serve = (options: object = {}) =>
  serveApp({ identity: bob, trust: ca.trust, anyHost: true, ...options }, (app) => app.get('/', (c) => c.text('hello')))
const seeking = (subject: string) =>
  testClient({ identity: alice, trust: ca.trust, acceptServer: (server) => server.subject === subject })

test.for(CARRIERS)('a peer without a host name is reached by who it is, over %s', async (scheme) => {
  const { url } = await serve()
  expect(await (await seeking('bob').fetch(url(scheme))).text()).toBe('hello')
})

test("another certified peer is refused before it sees the client's certificate", async () => {
  const onHandshake = vi.fn()
  const { url } = await serve({ onHandshake })
  await expect(seeking('carol').fetch(url('xttps'))).rejects.toMatchObject({ code: 'CERT_NAME_MISMATCH', side: 'peer' })
  expect(onHandshake).not.toHaveBeenCalled()
})

test('a promise is no acceptance', async () => {
  const client = testClient({ identity: alice, trust: ca.trust, acceptServer: (async () => false) as never })
  await expect(client.fetch((await serve()).url('xttps'))).rejects.toMatchObject({ code: 'INVALID_ARGUMENT' })
})

test('acceptServer waives the host name and nothing else', async () => {
  const { url } = await serve({ identity: await foreign.issue('bob') })
  await expect(seeking('bob').fetch(url('xttps'))).rejects.toMatchObject({ code: 'CERT_UNTRUSTED' })
})

test('both ends must opt in, and origins still hold', async () => {
  const strict = testClient({ identity: alice, trust: ca.trust })
  await expect(strict.fetch((await serve()).url('xttps'))).rejects.toMatchObject({ code: 'CERT_NAME_MISMATCH' })
  const named = await serve({ anyHost: false })
  await expect(seeking('bob').fetch(named.url('xttps'))).rejects.toMatchObject({ code: 'CERT_NAME_MISMATCH' })
  const elsewhere = await serve({ origins: ['xttps://bob.example.test'] })
  await expect(seeking('bob').fetch(elsewhere.url('xttps'))).rejects.toMatchObject({ code: 'ORIGIN_MISMATCH' })
})
