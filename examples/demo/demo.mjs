// The whole product on loopback: an authority, its service, a Hono app, a proxy that reads all it can, and a client.
import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtemp, rm } from 'node:fs/promises'
import { createServer } from 'node:net'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { promisify } from 'node:util'
import { serve } from '@hono/node-server'
import { Hono } from 'hono'
import { streamSSE } from 'hono/streaming'
import { createClient } from 'xttps'
import { getPeer, requirePeer, xttps } from 'xttps/hono'
import { loadIdentity, loadTrust } from 'xttps/node'
import { startProxy } from './proxy.mjs'

const XSSL = fileURLToPath(new URL('dist/bin/xssl.js', import.meta.resolve('xttps/package.json')))
const dir = await mkdtemp(join(tmpdir(), 'xttps-demo-'))
// The demo's authority is its own, whatever the shell's XSSL_* variables point at.
const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('XSSL_')))
const cleanUps = [() => rm(dir, { recursive: true, force: true })]

const heading = (text) => console.log(`\n== ${text}`)

async function xssl(line) {
  console.log(`$ xssl ${line}`)
  const { stdout } = await promisify(execFile)(process.execPath, [XSSL, ...line.split(' ')], { cwd: dir, env })
  console.log(stdout.trimEnd().replace(/^/gm, '  '))
}

async function freePort() {
  const probe = createServer().listen(0, '127.0.0.1')
  await once(probe, 'listening')
  const { port } = probe.address()
  await once(probe.close(), 'close')
  return port
}

async function startService(port) {
  console.log(`$ xssl serve --port ${port} &`)
  const service = spawn(process.execPath, [XSSL, 'serve', '--port', port], { cwd: dir, env })
  const exited = once(service, 'exit')
  cleanUps.push(() => service.kill() && exited)
  await Promise.race([once(service.stdout, 'data'), once(service.stderr, 'data'), exited])
}

async function startApp(trust) {
  const app = new Hono()
  app.use(xttps({ app, identity: await loadIdentity(join(dir, 'api.id.json')), trust }))
  app.get('/hello', (c) => c.json({ hello: getPeer(c).subject }))
  app.delete('/users/:id', requirePeer({ role: 'admin' }), (c) => c.body(null, 204))
  app.get('/events', (c) => streamSSE(c, (stream) => new Promise((resolve) => stream.onAbort(resolve))))
  const server = serve({ fetch: app.fetch, port: 0, hostname: '127.0.0.1' })
  cleanUps.push(() => server.close().closeAllConnections())
  await once(server, 'listening')
  return server.address().port
}

/** The error that a call must end in. */
const refusal = (call) =>
  call.then(
    () => Promise.reject(new Error('The call was not refused.')),
    (error) => error,
  )

try {
  heading('Create an authority and issue two certificates')
  const servicePort = await freePort()
  await xssl(`init --name Acme --url http://127.0.0.1:${servicePort}`)
  await xssl('issue api --dns localhost --ip 127.0.0.1')
  await xssl('issue alice --role admin')
  await startService(servicePort)

  const trust = await loadTrust(join(dir, 'xssl-ca', 'root.cert.json'))
  const proxy = await startProxy(await startApp(trust), (line) => console.log(`  proxy sees: ${line}`))
  const alice = createClient({ identity: await loadIdentity(join(dir, 'alice.id.json')), trust })
  cleanUps.push(proxy.close, () => alice.close())

  heading('Call the app through a proxy')
  console.log('alice: GET /hello ->', await (await alice.fetch(`${proxy.url}/hello`)).text())
  console.log('alice: DELETE /users/7 ->', (await alice.fetch(`${proxy.url}/users/7`, { method: 'DELETE' })).status)

  heading('Call it without XTTPS')
  console.log('anyone: GET /hello ->', (await fetch(`${proxy.url}/hello`)).status)

  heading('Revoke alice while she reads a stream')
  const cutOff = refusal((await alice.fetch(`${proxy.url}/events`)).text())
  await xssl('revoke alice --reason key-compromise')
  console.log('alice: her stream ends with', (await cutOff).code)
  const error = await refusal(alice.fetch(`${proxy.url}/hello`))
  console.log(`alice: GET /hello is refused with ${error.code}\n  ${error.message}`)
} finally {
  for (const cleanUp of cleanUps.reverse()) await cleanUp()
}
