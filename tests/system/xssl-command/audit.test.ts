import { expect, test } from 'vitest'
import { openAuthority } from 'xttps/authority'
import { authorityWorkspace, expectRefusal } from '../../support/workspaces.ts'

test('every command that changes the authority passes its note on', async () => {
  const space = await authorityWorkspace('--note init')
  const lines = [
    'issue alice',
    'endorse alice.cert.json',
    'token bob',
    'revoke bob',
    'bar lift bob',
    'bar add eve',
    'provider add sso --oidc-issuer https://idp.example.test --audience xssl --match team=ops --subject {sub}',
    'provider remove sso',
    'configure --audit-retention 400d',
    'password --remove',
    'root rotate',
    'root retire --force',
    'backup saved',
  ]
  for (const line of lines) await space.ok(`${line} --note ${line.split(' ')[0]}`)
  const notes = async (flags = '') => [...new Set((await space.json(`audit${flags}`)).map(({ note }) => note))]
  expect(await notes()).toEqual(['init', ...new Set(lines.map((line) => line.split(' ')[0]))])

  await space.ok('issue carol')
  await space.ok('crl export --full --out full.json')
  for (const line of ['restore saved', 'adopt carol.cert.json', 'crl merge full.json']) {
    await space.ok(`${line} --ca restored --note ${line.split(' ')[0]}`)
  }
  expect((await notes(' --ca restored')).slice(-3)).toEqual(['restore', 'adopt', 'crl'])
  expect(await space.json('status --ca restored')).toMatchObject({ audit_retention_seconds: 400 * 86_400 })
})

test('audit filters, says where the next page starts, and gives all with --all', async () => {
  const space = await authorityWorkspace()
  const authority = await openAuthority(space.path('xssl-ca'))
  await authority.issueBatch(Array.from({ length: 1100 }, (_, index) => ({ subject: `node-${index}` })))
  await authority.withNote('two\nlines \x1b[2J').bar('node-7').finally(authority.close)
  const numbers = async (flags: string) => (await space.json(`audit ${flags}`)).map(({ number }) => number)

  const { stdout, stderr } = await space.ok('audit')
  expect(stdout.trimEnd().split('\n')).toHaveLength(101)
  expect(stdout).toMatch(
    /^1102 .* bar +node-7 +local user ".*" on .* \(unverified\) +note="two\S+lines \\+u001b\[2J"$/m,
  )
  expect(stderr).toContain('--before 1003')
  expect(await numbers('--before 1003 --limit 2')).toEqual([1001, 1002])
  expect(await numbers('--subject node-7 --since 1h')).toEqual([9, 1102])
  expect(await numbers('--actor nobody-at-all')).toEqual([])
  expect(await numbers('--since 9999-01-01T00:00+02:00')).toEqual([])
  expect(await numbers('--since 2020-01-01 --all')).toHaveLength(1102)
  for (const since of ['2027-02-30', '2027-13-01', '2027-03-01T09:30', '7']) {
    expectRefusal(await space.xssl(`audit --since ${since}`), /--since/, 2)
  }
})

test.each(['', '--json'])('serve %s logs each new event as one line, up to its last moment', async (flag) => {
  const space = await authorityWorkspace()
  const service = space.start('xssl', `serve ${flag}`.trim())
  await service.waitFor(/http:/)
  await space.ok(['token', 'billing', '--note', 'one\ntwo']).then(({ stdout }) => space.write('token', stdout))
  await space.ok('enroll --token-file token')
  await service.waitFor(/enroll/)
  await space.ok('renew billing.id.json')
  const [, ...lines] = (await service.stop()).stdout.trimEnd().split('\n')
  if (flag) expect(lines.map((line) => JSON.parse(line))).toEqual(await space.json('audit --after 1'))
  expect(lines.map((line) => /(token|enroll|renew)\W+(?:target\W+)?billing/.exec(line)?.[1])).toEqual([
    'token',
    'enroll',
    'renew',
  ])
  expect(lines.join()).not.toContain(space.read('token').trim())
})
