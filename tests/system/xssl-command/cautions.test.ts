// What a newcomer would otherwise learn too late.
import { execFileSync } from 'node:child_process'
import { chmodSync, cpSync, existsSync, mkdirSync, rmSync } from 'node:fs'
import { describe, expect, test } from 'vitest'
import type { Workspace } from '../../support/cli.ts'
import { available, freePort } from '../../support/services.ts'
import { authorityWorkspace, expectRefusal, workspace } from '../../support/workspaces.ts'

const env = { GIT_CONFIG_GLOBAL: '/dev/null', GIT_CONFIG_NOSYSTEM: '1' }
const git = (space: Workspace, line: string) =>
  execFileSync('git', line.split(' '), {
    cwd: space.dir,
    env: { PATH: process.env.PATH, ...env },
    stdio: 'pipe',
  }).toString()

function repository() {
  const space = workspace()
  git(space, 'init --quiet')
  const staged = () => (git(space, 'add .') + git(space, 'ls-files')).trim().split('\n')
  return Object.assign(space, { staged, warnings: async (line: string) => (await space.ok(line, { env })).stderr })
}

describe.skipIf(!available('git'))('in a Git repository', () => {
  const INIT = 'init --name Acme --url http://127.0.0.1:1'

  test('no way of making an authority lets `git add .` stage its secrets', async () => {
    const space = repository()
    expect(await space.warnings(INIT)).toBe('')
    await space.ok('issue Sub --usage issuer --dir sub')
    expect(await space.warnings('backup saved')).toContain('saved is secret, and Git would commit it')
    await space.ok('restore saved --ca again')
    rmSync(space.path('saved'))
    await space.serve('--port 0')
    expect(space.names('xssl-ca')).toContain('authority.db-wal')
    expect(space.staged()).toEqual(
      ['again', 'sub', 'xssl-ca'].flatMap((dir) => [`${dir}/.gitignore`, `${dir}/root.cert.json`]),
    )
  })

  test("an authority among the user's files hides none of them", async () => {
    const space = repository()
    space.write('app.js', '')
    await space.ok(`${INIT} --ca .`)
    expect(space.staged()).toEqual(['.gitignore', 'app.js', 'root.cert.json'])
  })

  test("the user's own ignore file stays, the keys are ignored, and the rest is warned of", async () => {
    const space = repository()
    space.write('.gitignore', 'dist\n')
    expect(await space.warnings(`${INIT} --ca .`)).toContain('authority.json is secret')
    expect(space.read('.gitignore')).toBe('dist\n')
    expect(space.staged().filter((name) => name.startsWith('keys'))).toEqual([])
  })

  test('an older directory gains the file when it is opened, and tracked keys are warned of', async () => {
    const space = repository()
    await space.ok(INIT)
    rmSync(space.path('xssl-ca/.gitignore'))
    cpSync(space.path('xssl-ca'), space.path('tracked'), { recursive: true })
    git(space, 'add tracked')
    expect(await space.warnings('status')).toBe('')
    expect(await space.warnings('status --ca tracked')).toMatch(/keys.root.* is secret.*git rm --cached/)
    expect(space.staged().filter((name) => name.startsWith('xssl-ca'))).toEqual([
      'xssl-ca/.gitignore',
      'xssl-ca/root.cert.json',
    ])
  })

  test('an emptied ignore file is respected', async () => {
    const space = repository()
    await space.ok(INIT)
    space.write('xssl-ca/.gitignore', '')
    await space.ok('list')
    expect(space.staged().join()).toContain('xssl-ca/keys/root')
  })

  test('a new key is warned of exactly where Git would take it', async () => {
    const space = repository()
    await space.ok(INIT)
    mkdirSync(space.path('deep'))
    expect(await space.warnings('issue api --out deep/')).toMatch(/api.id.json is secret.*Add \*.id.json to .gitignore/)
    expect(await space.warnings('request web')).toContain('Add *.key.pem')
    const unanswered = await space.xssl(['enroll', (await space.ok('token web')).stdout.trim()], { env })
    expect(unanswered.stderr).toMatch(/xssl-enroll-\w+.key.pem is secret/)
    expect(await space.warnings(`issue away --out ${workspace().dir}/`)).toBe('')
    git(space, 'add deep')
    space.write('.gitignore', '*.id.json\n')
    expect(await space.warnings('issue bob')).toBe('')
    expect(await space.warnings('issue api --out deep/ --force')).toContain('Git would commit it')
  })
})

test('an authority whose ignore file cannot be written works without', async () => {
  const space = await authorityWorkspace()
  await space.serve()
  rmSync(space.path('xssl-ca/.gitignore'))
  // Modes do not bind root, whom a directory in the file's place stops as well.
  if (process.geteuid?.() === 0) mkdirSync(space.path('xssl-ca/.gitignore'))
  chmodSync(space.path('xssl-ca'), 0o500)
  const listed = await space.xssl('list')
  chmodSync(space.path('xssl-ca'), 0o700)
  expect(listed).toMatchObject({ code: 0, stderr: '' })
  expect(existsSync(space.path('xssl-ca/keys/.gitignore'))).toBe(false)
})

test('without a URL, issue and status say that revocation stops nobody, until the remedy is taken', async () => {
  const space = workspace()
  await space.ok('init --name Acme')
  const warning = /revoking one stops no peer.*xssl configure --url/
  for (const line of ['issue api', 'status']) expect((await space.ok(line)).stderr).toMatch(warning)
  expect((await space.json('status')).warnings).toEqual([expect.stringMatching(warning)])
  await space.ok('configure --url http://127.0.0.1:1')
  for (const line of ['issue api --force', 'status']) expect((await space.ok(line)).stderr).toBe('')
})

test('fewer roles for a subject name the certificate that still has them, until it is revoked', async () => {
  const space = await authorityWorkspace()
  const { serial } = await space.json('issue alice --role admin,ops')
  expect((await space.ok('issue alice --role ops,admin,more --force')).stderr).toBe('')
  await space.ok(`revoke ${(await space.json('inspect alice.cert.json')).serial}`)
  await space.ok('request alice --out asked')
  for (const line of ['issue alice --force', 'issue --request asked.request.json --out asked', 'token alice']) {
    const { stderr } = await space.ok(`${line} --role ops`)
    expect(stderr).toMatch(RegExp(`still stands, with the role\\(s\\) admin,.*xssl revoke ${serial}`))
  }
  await space.ok(`revoke ${serial}`)
  expect((await space.ok('issue alice --force --role ops')).stderr).toBe('')
})

test('a repeated enroll names the identity that the token became, and leaves nothing behind', async () => {
  const space = await authorityWorkspace()
  await space.serve()
  space.write('token', `> \`${(await space.ok('token web')).stdout.trim()}\`\n`)
  expectRefusal(await space.xssl('enroll token'), '--token-file', 2)
  await space.ok('enroll --token-file token')
  const before = [space.names(), space.read('web.id.json')]
  for (const flags of ['', ' --out web', ' --force']) {
    expectRefusal(await space.xssl(`enroll --token-file token${flags}`), 'has already enrolled web.id.json')
  }
  expect([space.names(), space.read('web.id.json')]).toEqual(before)
})

test("a new token and --force replace a revoked identity, and never another subject's", async () => {
  const space = await authorityWorkspace()
  await space.serve()
  const enroll = async (subject: string) =>
    space.xssl(['enroll', (await space.ok(['token', subject])).stdout.trim(), '--force'])
  await enroll('a/web')
  await space.ok('revoke a/web')
  expect(await enroll('a/web')).toMatchObject({ code: 0 })
  await space.ok('verify a_web.id.json --trust a_web.trust.json')
  expect((await enroll('a:web')).stderr).toContain('a_web.id.json belongs to "a/web"')
})

test('an attachment of a mistyped type is pointed out', async () => {
  const space = await authorityWorkspace()
  await space.ok('issue api')
  space.write('api.cert.json', JSON.stringify([...JSON.parse(space.read('api.cert.json')), { type: 'endorsment' }]))
  for (const verb of ['inspect', 'verify']) {
    expect((await space.ok(`${verb} api.cert.json`)).stderr).toContain('"endorsment", and is ignored')
  }
})

test('a server and a client take identity and trust from variables, as text or in base64', async () => {
  const space = workspace()
  await space.ok('init --name Acme')
  space.write('password', 'sesame')
  await space.ok('issue api --ip 127.0.0.1 --key-password-file password')
  const [identity, port] = [space.read('api.id.json'), await freePort()]
  const policy = '// ours\n{ "version": 1, "roots": ["xssl-ca/root.cert.json",] }'
  const variables = (wrap: (text: string) => string) => ({
    env: { XTTPS_IDENTITY: wrap(identity), XTTPS_TRUST: wrap(policy), XSSL_PASSWORD: 'sesame' },
  })
  await space.serve(`--port ${port}`)
  const server = space.start('xttps', `serve --upstream http://127.0.0.1:${port} --port 0`, variables(btoa))
  const [, url] = await server.waitFor(/listening .*?(http:\/\/127.0.0.1:\d+)/)
  for (const wrap of [String, btoa]) {
    expect((await space.run('xttps', `fetch ${url}/health`, variables(wrap))).stdout).toContain('"status":"ok"')
  }
  const broken = await space.run(
    'xttps',
    `fetch ${url}`,
    variables((text) => text.replaceAll('\\n', '\n')),
  )
  expectRefusal(broken, /XTTPS_IDENTITY: .*became line breaks/)
})
