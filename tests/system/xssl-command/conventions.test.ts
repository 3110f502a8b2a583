import { readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { commandPath } from '../../support/cli.ts'
import { authorityWorkspace, expectRefusal, workspace } from '../../support/workspaces.ts'

test('an operator issues, inspects, lists, verifies and revokes', async () => {
  const space = await authorityWorkspace()
  const api = await space.json('issue api --dns localhost --ip 127.0.0.1')
  await space.ok([
    'issue',
    'alice',
    '--role',
    'admin',
    '--usage',
    'client',
    '--valid-for',
    '1h',
    '--algorithm',
    'ecdsa-p256',
    '--meta',
    'team=a=b',
    '--meta',
    '{"level":3}',
  ])
  expect(space.names()).toEqual(['alice.cert.json', 'alice.id.json', 'api.cert.json', 'api.id.json', 'xssl-ca'])
  expect(space.mode('api.id.json')).toBe(0o600)
  expect(api).toMatchObject({ dns: ['localhost'], ip: ['127.0.0.1'], files: { identity: 'api.id.json' } })

  const shown = await space.ok('inspect alice.id.json --json')
  const alice = JSON.parse(shown.stdout)
  expect(alice).toMatchObject({
    roles: ['admin'],
    usage: ['client'],
    algorithm: 'ecdsa-p256',
    metadata: { team: 'a=b', level: 3 },
  })
  expect(Date.parse(alice.valid_to) - Date.parse(alice.valid_from)).toBe(65 * 60_000)
  expect(shown.stdout).not.toContain('PRIVATE KEY')

  expect(await space.json('verify api.cert.json --name localhost')).toMatchObject({ valid: true, subject: 'api' })
  expectRefusal(await space.xssl('verify api.cert.json --name other.test'), 'CERT_NAME_MISMATCH')
  expectRefusal(await space.xssl('verify alice.cert.json --usage server'), 'CERT_WRONG_USAGE')
  expectRefusal(await space.xssl('verify api.cert.json --trust xssl-ca/root.cert.json'), 'REVOCATION_UNAVAILABLE')

  const service = await space.serve()
  await space.ok('verify alice.id.json --trust xssl-ca/root.cert.json')
  await space.ok('revoke alice --reason key-compromise')
  expectRefusal(await space.xssl('verify alice.cert.json'), 'CERT_REVOKED')
  const remote = await space.xssl('verify alice.cert.json --trust xssl-ca/root.cert.json --json')
  expect([remote.code, JSON.parse(remote.stdout)]).toMatchObject([1, { valid: false, error: { code: 'CERT_REVOKED' } }])
  const status = await space.xssl('status alice.cert.json --trust xssl-ca/root.cert.json --json')
  expect([status.code, JSON.parse(status.stdout)]).toMatchObject([1, { revocation: { reason: 'key-compromise' } }])
  expect(await space.json('list --status revoked')).toMatchObject([{ subject: 'alice' }])
  expect(await space.json('status')).toMatchObject({ name: 'Acme', certificates: { revoked: 1 } })

  expectRefusal(await space.xssl('serve'), 'another program has that port')
  expect(service.output.stdout).toContain(space.url)
  expect((await service.stop()).code).toBe(0)
})

test('every command has an example in its help, and a place in the reference', async () => {
  const space = workspace()
  const reference = readFileSync(new URL('../../../docs/reference/commands.md', import.meta.url), 'utf8')
  const seen: string[] = []
  async function visit(words: string[]) {
    const { stdout } = await space.ok([...words, '--help'])
    const name = ['xssl', ...words].join(' ')
    seen.push(name)
    const [help = '', examples] = stdout.split(/^Examples?:$/m)
    expect(examples, name).toContain(`  ${name} `.trimEnd())
    if (words.length === 1) expect(reference).toContain(`\`${name}`)
    if (!/^Usage: .*\[command\]/.test(help)) return expect(help).toContain('--json')
    const children = [...help.matchAll(/^ {2}(?!help)([a-z]+)/gm)].map((match) => String(match[1]))
    for (const child of children) await visit([...words, child])
  }
  await visit([])
  expect(seen).toEqual(expect.arrayContaining(['xssl init', 'xssl crl merge', 'xssl log witness', 'xssl root rotate']))
})

test('wrong usage exits with 2, says what to do, and issues nothing', async () => {
  const space = await authorityWorkspace()
  const mistakes: [string | string[], string][] = [
    ['isue api', 'Did you mean issue?'],
    ['issue', 'Name the subject'],
    ['issue api --valid-for 90', 'a number and a unit'],
    ['issue api --dns http://api', 'http://api'],
    ['issue api --usage issuer,client', 'no usage for a peer'],
    ['issue api --permit-dns example.test', 'add --usage issuer'],
    [['issue', 'sub', '--usage', 'issuer', '--permit-dns', ''], 'empty'],
    ['issue api --meta team', 'KEY=VALUE'],
    ['revoke api --serial 00', 'one target'],
    ['revoke api --reason lost', 'key-compromise'],
    ['verify api.cert.json --soft-fail', '--trust'],
  ]
  for (const [args, message] of mistakes) {
    const result = await space.xssl(args)
    expectRefusal(result, message, 2)
    expect(result.stdout).toBe('')
  }
  expect(await space.json('list')).toMatchObject([{ kind: 'root' }])
  expect(space.names()).toEqual(['xssl-ca'])
})

test('--ca wins over XSSL_CA, which wins over the default', async () => {
  const space = workspace()
  const env = { XSSL_CA: 'from-env' }
  expect((await space.ok('init --name Env', { env })).stderr).toContain('will not learn of revocations')
  await space.ok('init --name Flag --ca from-flag', { env })
  expect(space.names()).toEqual(['from-env', 'from-flag'])
  expectRefusal(await space.xssl('list'), 'xssl init')
})

test("a file's control characters never reach the terminal", async () => {
  const space = await authorityWorkspace()
  const hostile = 'a\u001b[2Jb\u009b\u202ec'
  await space.ok(['issue', 'api', '--meta', `note=${hostile}`])
  for (const args of [['inspect', 'api.cert.json'], ['inspect', hostile], [hostile]]) {
    const { stdout, stderr } = await space.xssl(args)
    expect(stdout + stderr).toContain('a\\u001b[2Jb')
    expect((stdout + stderr).replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Cf}]/u)
  }
  const { stdout } = await space.ok('inspect api.cert.json --json')
  expect(stdout.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\p{Cf}]/u)
  expect(JSON.parse(stdout).metadata.note).toBe(hostile)
})

test('long output reaches a slow reader whole, and a reader that leaves early is no failure', async () => {
  const space = await authorityWorkspace()
  const { openAuthority } = await import('xttps/authority')
  const authority = await openAuthority(space.path('xssl-ca'))
  await authority.issueBatch(Array.from({ length: 500 }, (_, index) => ({ subject: `peer-${index}` })))
  await authority.close()
  expect(await space.json('list')).toHaveLength(501)
  const early = space.spawn(process.execPath, [commandPath('xssl'), 'list'])
  early.child.stdout?.destroy()
  expect(await early.done).toMatchObject({ code: 0, stderr: '' })
})
