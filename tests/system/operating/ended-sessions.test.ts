import { Hono } from 'hono'
import { afterAll, expect, onTestFinished, test } from 'vitest'
import { adminApp } from 'xttps/admin'
import { xttps } from 'xttps/hono'
import { parseTrust } from 'xttps/xssl'
import { startAuthority } from '../../support/authority.ts'
import { look, TOKEN, textOf } from '../../support/dashboard.ts'
import { CARRIERS, LOOPBACK, serveApp, testClient } from '../../support/serve.ts'

const PATIENCE = { timeout: 20_000 }
const ca = await startAuthority()
afterAll(() => ca.close())
const identity = await ca.issue('api', LOOPBACK)

const ends = (admin: Hono) =>
  expect.poll(async () => (await look(admin)).rows('Ended sessions').map((row) => row.slice(0, 3)), PATIENCE)

test.each(CARRIERS)('a peer that a revocation cuts off over %s is shown once, with the cause', async (scheme) => {
  const server = await serveApp({ identity, trust: ca.trust }, (app) => app.get('/', (c) => c.text('in')))
  const admin = adminApp([server.tunnel, server.tcp], { token: TOKEN })
  const client = testClient({ identity: await ca.issue(scheme), trust: ca.trust })
  await (await client.fetch(server.url(scheme, '/'))).text()
  await ca.revoke(scheme, 'key-compromise')
  await ends(admin).toEqual([[scheme, 'CERT_REVOKED', expect.stringContaining('key-compromise')]])
  expect(textOf((await look(admin)).body)).toMatch(/0sessions.*1sessions cut off/)
})

test("so is one whose request an inner endpoint cuts off, though the session is another's", async () => {
  let trust = parseTrust([ca.root])
  const inner = xttps({ app: new Hono(), identity, trust: () => trust })
  onTestFinished(() => inner.close())
  const endless = () => new Response(new ReadableStream({ start: (stream) => stream.enqueue(Uint8Array.of(1)) }))
  const server = await serveApp({ identity, trust: ca.trust }, (app) => app.get('/', inner, endless))
  const admin = adminApp(inner, { token: TOKEN })
  const peer = await ca.issue('nested')
  const response = await testClient({ identity: peer, trust: ca.trust }).fetch(server.url('xttps', '/'))
  trust = parseTrust({ version: 1, roots: [ca.root], pins: { deny: [peer.certificate.identity_hash] } })
  await expect(response.text()).rejects.toThrow()
  await ends(admin).toEqual([['nested', 'KEY_DENIED', expect.any(String)]])
})
