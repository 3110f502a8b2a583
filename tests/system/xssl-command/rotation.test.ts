import { expect, onTestFinished, test, vi } from 'vitest'
import { getPeer } from 'xttps/hono'
import { renewingIdentityFile, watchIdentity, watchTrust } from 'xttps/node'
import { CARRIERS, serveApp, testClient } from '../../support/serve.ts'
import { authorityWorkspace } from '../../support/workspaces.ts'

const MAX_REQUESTS = 20_000

test('renewal and a root rotation drop no request of running servers and clients', { timeout: 180_000 }, async () => {
  const space = await authorityWorkspace()
  await space.serve()
  await space.ok('issue api --ip 127.0.0.1')
  await space.ok('issue alice')
  const distribute = (name: string) => space.write(name, space.read('xssl-ca/root.cert.json'))
  distribute('server.trust.json')
  distribute('client.trust.json')

  let handled = 0
  const failures: unknown[] = []
  const reporting = { onError: (error: Error) => failures.push(error) }
  const credentials = {
    identity: await watchIdentity(space.path('api.id.json'), reporting),
    trust: await watchTrust(space.path('server.trust.json'), reporting),
  }
  const server = await serveApp(credentials, (app) =>
    app.post('/count', (c) => {
      handled++
      return c.text(getPeer(c).serial)
    }),
  )
  const identity = await renewingIdentityFile(space.path('alice.id.json'), reporting)
  onTestFinished(() => identity.close())
  const trust = await watchTrust(space.path('client.trust.json'), reporting)

  let running = true
  let sent = 0
  const callers = CARRIERS.map((scheme) => ({
    scheme,
    client: testClient({ identity, trust }),
    answers: 0,
    serial: '',
  }))
  const load = [...callers, ...callers].map(async (caller) => {
    while (running && sent++ < MAX_REQUESTS) {
      try {
        // A POST is never sent twice, so no retry can hide a loss.
        const response = await caller.client.fetch(server.url(caller.scheme, '/count'), { method: 'POST' })
        caller.serial = await response.text()
        caller.answers++
      } catch (error) {
        failures.push(`${step}, ${caller.scheme}: ${error}`)
      }
      await new Promise((resolve) => setTimeout(resolve, 40))
    }
  })
  onTestFinished(() => {
    running = false
  })

  let step = 'start'
  /** Makes a change, then lets every caller work for over a second, in which live sessions ask their providers. */
  async function change(name: string, action: () => unknown) {
    step = name
    await action()
    const marks = callers.map(({ answers }) => answers + 60)
    const advanced = () => callers.every(({ answers }, index) => answers >= marks[index])
    await vi.waitUntil(() => failures.length > 0 || advanced(), { timeout: 30_000 })
    expect(failures).toEqual([])
    const newcomer = await testClient({ identity, trust }).fetch(server.url('http', '/none'))
    expect(newcomer.status).toBe(404)
  }
  const run = (command: string) => change(command, () => space.ok(command))

  await run('renew alice.id.json --new-key')
  await run('root rotate --name Acme2')
  // The client still has the old trust file, and reaches the new root through the old one's signature.
  await run('renew api.id.json --new-key')
  await change('both roots', () => ['server.trust.json', 'client.trust.json'].forEach(distribute))
  expect((await space.xssl('root retire')).stderr).toContain('still depend on')
  await run('renew alice.id.json')
  await run('root retire')
  await change('the client drops the old root', () => distribute('client.trust.json'))
  await change('the server drops the old root', () => distribute('server.trust.json'))
  running = false
  await Promise.all(load)

  expect([failures, handled]).toEqual([[], sent])
  expect((await trust()).roots.map(({ subject }) => subject)).toEqual(['Acme2'])
  expect((await space.json('status')).issuers).toMatchObject([{ retired: true }, { retired: false, active: true }])
  const { serial } = await space.json('inspect alice.id.json')
  expect(callers.map((caller) => caller.serial)).toEqual([serial, serial, serial])
})

test('a rotation tells the identity hash that rules on the root now need', async () => {
  const space = await authorityWorkspace()
  const { stderr } = await space.xssl('root rotate')
  await space.ok('issue alice')
  const { chain } = JSON.parse(space.read('alice.id.json'))
  expect(stderr).toContain(`add the new one's identity hash now: ${chain[0].issuer_bind.identity_hash}`)
})

test('a new intermediate tells the identity hash that rules on the issuer now need', async () => {
  const space = await authorityWorkspace()
  const { stdout } = await space.xssl('issue Issuing --usage issuer')
  await space.ok('issue alice')
  const { chain } = JSON.parse(space.read('alice.id.json'))
  expect(stdout).toMatch(new RegExp(`Identity hash +${chain[0].issuer_bind.identity_hash}`))
})
