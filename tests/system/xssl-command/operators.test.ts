import { copyFileSync } from 'node:fs'
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest'
import { openAuthority } from 'xttps/authority'
import { loadIdentity, loadTrust } from 'xttps/node'
import { remoteAuthority } from 'xttps/operator'
import { encodeIdentity } from 'xttps/xssl'
import { identityOf } from '../../support/authority.ts'
import { type Running, Workspace } from '../../support/cli.ts'
import { available, freePort } from '../../support/services.ts'
import { writeDirectly } from '../../xssl/authority/helpers.ts'
import { startNginx } from '../deploy/nginx.ts'

const PATIENCE = { timeout: 30_000, interval: 100 }

async function authorityIn(space: Workspace, path = '') {
  const url = `http://127.0.0.1:${await freePort()}${path}`
  await space.ok(`init --name Acme --url ${url}`)
  await space.ok('issue ca --ip 127.0.0.1')
  await space.ok('issue oncall')
  await space.ok('operator add oncall.cert.json --can read,revoke')
  copyFileSync(space.path('xssl-ca/root.cert.json'), space.path('root.json'))
  // No authority lies in that directory, so nothing can have been done locally.
  return { url, as: (name: string) => `--ca none --remote ${url} --identity ${name}.id.json --trust root.json` }
}

function newSpace() {
  const space = new Workspace()
  onTestFinished(() => space.close())
  return space
}

test("calls a retired root's certificates untrusted, here and from afar", async () => {
  const space = newSpace()
  const ca = await authorityIn(space)
  const authority = await openAuthority(space.path('xssl-ca'))
  onTestFinished(() => authority.close())
  await authority.issue({ subject: 'old' })
  await authority.createIntermediate({ name: 'Plant', dir: space.path('plant') })
  await authority.rotateRoot()
  await authority.retireRoot({ force: true })
  await space.ok('issue ca2 --ip 127.0.0.1')
  await space.ok('issue reader')
  await space.ok('operator add reader.cert.json --can read')
  copyFileSync(space.path('xssl-ca/root.cert.json'), space.path('root.json'))
  await space.serve('--identity ca2.id.json')
  for (const flags of ['', ` ${ca.as('reader')}`]) {
    const listed = await space.json(`list --status untrusted${flags}`)
    expect(listed.map(({ subject }) => subject)).toEqual(['Acme', 'ca', 'oncall', 'old', 'Plant', 'Acme'])
    await expect(space.xssl(`status old${flags}`)).resolves.toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/old +leaf +untrusted/),
    })
    const { stdout } = await space.ok(`status${flags}`)
    expect(stdout).toMatch(/2 valid.*\nUntrusted:? +3 under a retired root/)
    expect(stdout).toMatch(/Acme \(\w{8}\) +root \(retired\).*\nAcme \(\w{8}\) +root \(active\)/)
    expect(stdout).toMatch(/Plant +intermediate \(untrusted\).* handed over/)
  }
}, 120_000)

describe('one service', () => {
  const space = new Workspace()
  let ca: Awaited<ReturnType<typeof authorityIn>>
  let service: Running
  beforeAll(async () => {
    ca = await authorityIn(space, '/pki')
    space.write('words', 'some words\n')
    await space.ok('issue alice --role admin')
    await space.ok('issue platform --key-password-file words')
    await space.ok('operator add platform.cert.json --can token --permit-subject svc/* --permit-role reader')
    await space.ok('bar add mallory')
    service = await space.serve('--identity ca.id.json')
  })
  afterAll(() => space.close())

  test.each([
    'list',
    'list --json --subject alice',
    'status',
    'status alice.cert.json',
    'status nobody',
    'audit --subject alice',
    'bar list',
    'revoke nobody',
  ])('prints the same for `%s`', async (line) => {
    expect(await space.xssl(`${line} ${ca.as('oncall')}`)).toEqual(await space.xssl(line))
  })

  test('revokes and bars in the name of the operator, and lifts no bar', async () => {
    expect((await space.ok(`revoke alice --note INC-42 ${ca.as('oncall')}`)).stdout).toMatch(/^Revoked +alice/)
    const [{ serial }] = await space.json('list --subject oncall')
    expect(await space.json('audit --actor oncall --subject alice')).toContainEqual(
      expect.objectContaining({ action: 'revoke', note: 'INC-42', actor: expect.objectContaining({ serial }) }),
    )
    await space.ok(`bar add eve ${ca.as('oncall')}`)
    expect(await space.xssl(`bar lift eve ${ca.as('oncall')}`)).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('cannot lift'),
    })
    expect((await space.ok('bar list')).stdout).toContain('eve')
  })

  test("refuses the service's identity, and logs that", async () => {
    const { code, stderr } = await space.xssl(`revoke ca.cert.json ${ca.as('oncall')}`)
    expect([code, stderr]).toEqual([1, expect.stringContaining("service's own identity")])
    await service.waitFor(/refuse.*oncall/)
  })

  test("makes tokens with an identity's own password, and takes back what came of them", async () => {
    const token = `token svc/api --role reader ${ca.as('platform')}`
    const unasked = await space.xssl(`${token} --password-file words`, { env: { XSSL_PASSWORD: 'some words' } })
    expect(unasked.stderr).toContain('--identity-password-file')
    space.write('token', (await space.ok(`${token} --identity-password-file words`)).stdout)
    await space.ok('enroll --token-file token --out api')
    await space.ok(token, { env: { XSSL_IDENTITY_PASSWORD: 'some words' } })
    expect(await space.json('operator remove platform')).toEqual({ removed: 'platform', tokens: 1 })
    expect((await space.json(`revoke --made-by platform ${ca.as('oncall')}`)).revoked).toMatchObject([
      { subject: 'svc/api' },
    ])
  })

  test('says when a change may have been made, and only then', async () => {
    const write = (text: string) => writeDirectly(space.path('xssl-ca'), text)
    await write("CREATE TRIGGER file.fault BEFORE INSERT ON xssl_bars BEGIN SELECT RAISE(ABORT, 'fault'); END")
    onTestFinished(() => write('DROP TRIGGER fault'))
    for (const line of ['bar add zoe', 'revoke alice']) {
      expect((await space.xssl(`${line} ${ca.as('oncall')}`)).stderr).toMatch(/may have been made.*SERVICE_UNAVAILABLE/)
    }
    expect((await space.xssl(`revoke nobody ${ca.as('oncall')}`)).stderr).not.toContain('may have been made')
  })

  test("goes on logging once the database's own restore has taken events back", async () => {
    const authority = await openAuthority(space.path('xssl-ca'))
    onTestFinished(() => authority.close())
    for (const subject of ['lost-1', 'lost-2']) await authority.bar(subject)
    await service.waitFor(/bar "lost-2"/)
    await writeDirectly(space.path('xssl-ca'), "DELETE FROM xssl_events WHERE target LIKE 'lost-%'")
    await authority.bar('found')
    await vi.waitFor(() => expect(service.output.stdout).toContain('bar "found"'), PATIENCE)
    await service.waitFor(/no longer holds event/)
  })

  test('changes no local authority for one who forgot --remote', async () => {
    const { code, stderr } = await space.xssl('revoke oncall --identity oncall.id.json --trust root.json')
    expect([code, stderr]).toEqual([2, expect.stringContaining('needs --remote')])
  })

  test('serves a program, whose rights end with the next request of its session', async () => {
    await space.ok('issue robot')
    await space.ok('operator add robot.cert.json --can read')
    const options = {
      identity: await loadIdentity(space.path('robot.id.json')),
      trust: await loadTrust(space.path('root.json')),
    }
    const remote = remoteAuthority(ca.url, options)
    onTestFinished(remote.close)
    expect(await remote.list({ subject: 'robot' })).toMatchObject([{ status: 'valid' }])
    await space.ok('operator remove robot')
    await expect(remote.list()).rejects.toMatchObject({ code: 'POLICY_NOT_MET' })
  })

  test('tells an operator who revokes itself that it is done', async () => {
    await space.ok(`revoke oncall ${ca.as('oncall')}`)
    expect((await space.xssl(`list ${ca.as('oncall')}`)).stderr).toContain('[CERT_REVOKED]')
  })

  test('ends at once on a signal', async () => {
    expect(await service.stop()).toMatchObject({ code: 0 })
  })
})

test('renews its identity, also one that is due as it starts', async () => {
  const space = newSpace()
  const ca = await authorityIn(space)
  const earlier = await openAuthority(space.path('xssl-ca'), { now: () => Date.now() - 4 * 60_000 })
  const due = await earlier.issue({ subject: 'ca', ip: ['127.0.0.1'], validFor: 5.5 * 60_000 }).finally(earlier.close)
  const first = await encodeIdentity(identityOf(due))
  space.write('ca.id.json', first)
  await space.serve('--identity ca.id.json')
  await vi.waitFor(() => expect(space.read('ca.id.json')).not.toBe(first), PATIENCE)
  expect((await space.xssl(`revoke ca.id.json ${ca.as('oncall')}`)).stderr).toContain("service's own identity")
})

test('serves lists and renewals whatever becomes of its identity, and takes a new one', async () => {
  const space = newSpace()
  const ca = await authorityIn(space)
  const service = await space.serve('--identity later.id.json')
  await service.waitFor(/Remote operations are off/)
  expect((await space.xssl(`list ${ca.as('oncall')}`)).code).toBe(1)
  await space.ok('renew oncall.id.json')
  await space.ok('issue later --ip 127.0.0.1')
  await vi.waitFor(() => space.ok(`list ${ca.as('oncall')}`), PATIENCE)

  await space.ok('revoke later')
  expect((await space.xssl(`list ${ca.as('oncall')}`)).stderr).toContain('identity may have failed')
  await service.waitFor(/later.id.json is revoked/)
  await space.ok('verify oncall.cert.json --trust root.json')
  expect((await fetch(`${ca.url}/health`)).status).toBe(200)
})

test('says what is missing where the service has no identity', async () => {
  const space = newSpace()
  const ca = await authorityIn(space)
  await space.serve()
  expect((await space.xssl(`list ${ca.as('oncall')}`)).stderr).toContain('--identity')
})

test('goes on through a rotation of the root', async () => {
  const space = newSpace()
  const ca = await authorityIn(space)
  await space.serve('--identity ca.id.json')
  await space.ok('root rotate')
  await space.ok('renew oncall.id.json')
  await space.ok(`list ${ca.as('oncall')}`)
})

test.skipIf(!available('nginx'))('two nodes that take turns need only WebSockets, and say so without', async () => {
  const space = newSpace()
  const ca = await authorityIn(space, '/pki')
  await space.ok('issue ca --ip 127.0.0.1 --out second')
  const ports = [new URL(ca.url).port, await freePort()]
  await Promise.all([space.serve('--identity ca.id.json'), space.serve(`--identity second.id.json --port ${ports[1]}`)])
  const nginx = await startNginx(
    (port) => `upstream nodes { server 127.0.0.1:${ports[0]}; server 127.0.0.1:${ports[1]}; }
      server {
        listen 127.0.0.1:${port};
        location /bare/ { proxy_pass http://nodes/; }
        location /pki/ {
          proxy_pass http://nodes;
          proxy_http_version 1.1;
          proxy_set_header Upgrade $http_upgrade;
          proxy_set_header Connection $http_connection;
        }
      }`,
  )
  onTestFinished(nginx.stop)
  const through = (path: string) => ca.as('oncall').replace(ca.url, `http://127.0.0.1:${nginx.port}${path}`)

  for (const subject of ['eve', 'mallory']) await space.ok(`bar add ${subject} ${through('/pki')}`)
  expect(await space.json('bar list')).toHaveLength(2)
  expect(new Set(nginx.upstreams()).size).toBe(2)
  expect((await space.xssl(`list ${through('/bare')}`)).stderr).toMatch(/must pass WebSocket upgrades.*ip_hash/s)
})
