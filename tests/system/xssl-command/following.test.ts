// Trust files that nobody copies, by the manual's steps.
import { cpSync, existsSync, lstatSync, renameSync, symlinkSync } from 'node:fs'
import { describe, expect, test, vi } from 'vitest'
import { startProvider } from '../../support/oidc.ts'
import { PATIENCE } from '../../support/process.ts'
import { available, freePort, startPostgres } from '../../support/services.ts'
import { authorityWorkspace, workspace } from '../../support/workspaces.ts'

type Space = ReturnType<typeof workspace>

async function enrol(space: Space, name: string, flags = '') {
  const { stdout } = await space.ok(`token ${name} ${flags}`.trim())
  await space.ok(['enroll', stdout.trim()])
}

test('renew keeps the trust file that enroll wrote through a rotation, and writes no other', async () => {
  const space = await authorityWorkspace()
  await space.serve()
  await Promise.all(['api', 'fixed', 'linked'].map((name) => enrol(space, name)))
  const first = space.read('api.trust.json')
  space.write('shared.json', first)
  space.write('policy.trust.json', '{ "version": 1, "roots": ["shared.json"] }')
  cpSync(space.path('linked.id.json'), space.path('policy.id.json'))
  cpSync(space.path('linked.id.json'), space.path('link.id.json'))
  symlinkSync('shared.json', space.path('link.trust.json'))
  await space.ok('root rotate')

  expect((await space.ok('renew api.id.json')).stderr).not.toContain('warning')
  const others = ['fixed.id.json --no-follow', 'policy.id.json', 'link.id.json', 'linked.id.json --trust shared.json']
  for (const { stderr } of await Promise.all(others.map((args) => space.ok(`renew ${args}`)))) {
    expect(stderr).toContain('lacks the current root')
  }
  expect([space.read('shared.json'), space.read('fixed.trust.json')]).toEqual([first, first])

  await space.ok('root retire')
  await space.ok(['renew', 'api.id.json', '--if-due', '--exec', 'touch reloaded'])
  expect(space.read('api.trust.json')).toBe(space.read('xssl-ca/root.cert.json'))
  expect(existsSync(space.path('reloaded'))).toBe(true)

  space.write('api.trust.state.json', '')
  expect((await space.ok('renew api.id.json')).stderr).toContain('api.trust.state.json')
  await space.ok('verify api.cert.json --trust api.trust.json')
  await space.ok(['enroll', (await space.ok('token api')).stdout.trim(), '--force'])
  expect(existsSync(space.path('api.trust.state.json'))).toBe(false)
})

test("renew leaves alone a file with another authority's roots, and --if-due is silent in an outage", async () => {
  const [space, partner] = await Promise.all([authorityWorkspace(), authorityWorkspace()])
  const [service] = await Promise.all([space.serve(), partner.serve()])
  await enrol(space, 'api')
  const [own, theirs] = [space.read('api.trust.json'), partner.read('xssl-ca/root.cert.json')]
  const handMade = { both: JSON.stringify([own, theirs].flatMap((text) => JSON.parse(text))), theirs }
  await Promise.all([space.ok('root rotate'), partner.ok('root rotate')])
  for (const [name, text] of Object.entries(handMade)) {
    space.write(`${name}.trust.json`, text)
    cpSync(space.path('api.id.json'), space.path(`${name}.id.json`))
    await space.ok(`renew ${name}.id.json --if-due`)
    expect(space.read(`${name}.trust.json`)).toBe(text)
  }
  await service.stop()
  expect((await space.ok('renew api.id.json --if-due')).stderr).toBe('')
})

test('retire works without the password, as it always did, and warns', async () => {
  const space = workspace()
  space.write('words', 'some words')
  await space.ok('init --name Acme --url http://127.0.0.1:1 --password-file words')
  await space.ok('root rotate --password-file words')
  expect((await space.ok('root retire')).stderr).toMatch(/password.*Followers will not hear/s)
  expect(await space.json('root announce --password-file words')).toEqual({ number: 3 })
})

test('both watches follow, and the one that signs on leaves its --trust alone', async () => {
  const [space, idp] = [await authorityWorkspace(), await startProvider()]
  await space.ok(`provider add pods --oidc-issuer ${idp.url} --audience xssl --match sub=* --subject {sub}`)
  await space.serve()
  await enrol(space, 'api', '--valid-for 6s')
  const first = space.read('api.trust.json')
  space.write('given.json', first)
  space.write('theirs.trust.json', first)
  space.write('token', idp.token())
  const renewing = space.start('xssl', 'renew api.id.json --watch')
  await renewing.waitFor(/Watching/)
  await space.ok('root rotate')
  await vi.waitFor(() => expect(space.read('api.trust.json')).not.toBe(first), PATIENCE)
  await space.ok('root retire --force')

  const enroll = 'enroll --oidc-token-file token --trust given.json --watch'
  const watches = [space.start('xssl', enroll), space.start('xssl', `${enroll} --out theirs`)]
  await Promise.all(watches.map((watch) => watch.waitFor(/Enrolled/)))
  await vi.waitFor(() => expect(space.read('alice.trust.json')).toBe(space.read('xssl-ca/root.cert.json')), PATIENCE)
  await watches[1].waitFor(/theirs.trust.json lacks the current root/)
  expect([space.read('given.json'), space.read('theirs.trust.json')]).toEqual([first, first])
  for (const watch of [renewing, ...watches]) expect((await watch.stop()).code).toBe(0)
})

test.for([
  { when: 'without --out', flags: '', isLinked: false },
  { when: 'once its copy is a link', flags: ' --out alice', isLinked: true },
])(
  'a watch that starts again $when sends no token to a root that it knew to be retired',
  async ({ flags, isLinked }) => {
    const [space, idp] = [await authorityWorkspace(), await startProvider()]
    await space.ok(`provider add pods --oidc-issuer ${idp.url} --audience xssl --match sub=* --subject {sub}`)
    cpSync(space.path('xssl-ca'), space.path('old-ca'), { recursive: true })
    space.write('token', idp.token())
    await space.ok('root rotate')
    await space.ok('root retire --force')
    const service = await space.serve()
    const enroll = `enroll --oidc-token-file token --trust old-ca/root.cert.json --watch${flags}`
    const first = space.start('xssl', enroll)
    await vi.waitFor(() => expect(space.read('alice.trust.json')).toBe(space.read('xssl-ca/root.cert.json')), PATIENCE)
    await Promise.all([first.stop(), service.stop()])
    if (isLinked) {
      renameSync(space.path('alice.trust.json'), space.path('shared.json'))
      symlinkSync('shared.json', space.path('alice.trust.json'))
    }

    await space.serve('--ca old-ca')
    const second = space.start('xssl', enroll)
    await second.waitFor(/Enrolled|error/)
    await second.stop()
    expect((await space.ok('list --ca old-ca')).stdout).not.toContain('alice')
    expect(lstatSync(space.path('alice.trust.json')).isSymbolicLink()).toBe(isLinked)
  },
)

describe.skipIf(!available('initdb'))('two nodes on PostgreSQL under an offline root', () => {
  test('a rotation and a retirement reach a holder through either node', { timeout: 180_000 }, async ({
    onTestFinished,
  }) => {
    const postgres = await startPostgres()
    onTestFinished(() => postgres.stop())
    const space = workspace()
    const [url, port] = [`http://127.0.0.1:${await freePort()}`, await freePort()]
    const carry = async () => {
      await space.ok('crl export --ca root-ca --full --valid-for 180d --out root.full.json --force')
      await space.ok('crl merge root.full.json')
    }
    await space.ok(`init --ca root-ca --name Acme --url ${url}`)
    const { serial } = await space.json('issue Issuing --ca root-ca --usage issuer --max-depth 0 --dir xssl-ca')
    await carry()
    await space.ok(`migrate --database ${await postgres.createDatabase()}`)
    cpSync(space.path('xssl-ca'), space.path('second-ca'), { recursive: true })
    await Promise.all([space.serve(), space.serve(`--ca second-ca --port ${port}`)])
    await enrol(space, 'api')
    const renewAndVerify = async (flags: string) => {
      expect((await space.ok(`renew api.id.json ${flags}`.trim())).stderr).not.toContain('warning')
      expect(space.read('api.trust.json')).toBe(space.read('root-ca/root.cert.json'))
      await space.ok('verify api.cert.json --trust api.trust.json')
    }

    await space.ok('root rotate --ca root-ca')
    await space.ok('issue Issuing --ca root-ca --usage issuer --max-depth 0 --dir next-ca')
    await space.ok('adopt next-ca')
    await carry()
    cpSync(space.path('xssl-ca/keys'), space.path('second-ca/keys'), { recursive: true })
    await renewAndVerify(`--url http://127.0.0.1:${port}`)
    await space.ok(`revoke ${serial} --ca root-ca --reason superseded`)
    await space.ok('root retire --ca root-ca')
    await carry()
    await renewAndVerify('')
  })
})
