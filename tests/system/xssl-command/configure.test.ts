import { readFileSync, rmSync } from 'node:fs'
import { expect, test } from 'vitest'
import { openAuthority } from 'xttps/authority'
import { authorityWorkspace, expectRefusal } from '../../support/workspaces.ts'

test("an offline root's protected intermediate is replaced while its service runs, and holders follow", async () => {
  const space = await authorityWorkspace()
  space.write('password', 'online secret\n')
  const online = '--ca online --password-file password'
  await space.ok('issue Issuing --usage issuer --dir online --key-password-file password')
  await space.ok('crl export --valid-for 180d --out root.crl.json')
  await space.ok('crl merge root.crl.json --ca online')
  await space.ok(`issue alice ${online}`)
  await space.serve(online)
  expectRefusal(await space.xssl('issue Issuing --usage issuer --dir online'), /PASSWORD_REQUIRED/)
  await space.ok('issue Next --usage issuer --dir next')
  expectRefusal(await space.xssl(`adopt next ${online}`), /which one it replaces/)
  await space.ok(`adopt next --replaces Issuing ${online}`)
  expect(await space.json('renew alice.id.json')).toMatchObject({ issuer: 'Next' })
  await space.ok('issue Third --usage issuer --replaces Next --dir online --key-password-file password')
  expect(await space.json('renew alice.id.json')).toMatchObject({ issuer: 'Third' })
  await space.ok('verify alice.cert.json --trust xssl-ca/root.cert.json')
})

test('configure changes the URL and the life of lists, and status tells of both', async () => {
  const space = await authorityWorkspace()
  const { valid_to } = await space.json('issue alice')
  expectRefusal(await space.xssl('configure'), /--url/, 2)
  expectRefusal(await space.xssl('configure --list-life 2d'), /one minute to 24 hours/, 2)
  expect(await space.json('configure --url http://127.0.0.1:1/ --list-life 10m')).toMatchObject({
    url: 'http://127.0.0.1:1',
    list_life_seconds: 600,
    former_urls: [{ url: space.url, needed_until: valid_to }],
  })
  await space.ok('revoke alice --kind leaf')
  expect((await space.ok('status')).stdout).toContain(`${space.url}, needed until`)
})

test('a former URL that only the root names is not needed, but for commands that are given no --url', async () => {
  const space = await authorityWorkspace()
  const { stdout } = await space.ok('configure --url http://127.0.0.1:1')
  expect(stdout).toContain(`${space.url}, no longer needed. root.cert.json names it`)
})

test('a root whose key is lost is rotated without a password, unless one is given', async () => {
  const space = await authorityWorkspace()
  space.write('password', 'new words')
  for (const flags of ['', ' --password-file password']) {
    rmSync((await space.json('status')).issuers.at(-1).key_file)
    await space.ok(`root rotate --no-cross-sign${flags}`)
    const pem = readFileSync((await space.json('status')).issuers.at(-1).key_file, 'utf8')
    expect(pem.includes('ENCRYPTED')).toBe(flags !== '')
  }
})

test('an intermediate signs only the subjects that it is permitted', async () => {
  const space = await authorityWorkspace()
  const made = await space.ok(
    'issue Team --usage issuer --permit-subject team/* --permit-subject Doe,Jo --exclude-subject team/root',
  )
  expect(made.stdout).toMatch(/Permitted subjects +team\/\*, Doe,Jo\n.*Excluded subjects +team\/root/s)
  for (const subject of ['team/api', 'Doe,Jo']) await space.ok(`issue ${subject}`)
  for (const line of ['issue Doe', 'issue team/root', 'token alice'])
    expectRefusal(await space.xssl(line), /CERT_CONSTRAINT_VIOLATED/)
})

test('a stray space does not weaken an excluded subject', async () => {
  const space = await authorityWorkspace()
  await space.ok([...'issue Team --usage issuer --exclude-subject'.split(' '), 'boss '])
  for (const subject of ['boss', 'boss '])
    expectRefusal(await space.xssl(['issue', subject, '--out', 'x']), /excluded subject/)
})

test('a list of many pages is one aligned table, or one array', async () => {
  const space = await authorityWorkspace()
  const authority = await openAuthority(space.path('xssl-ca'))
  await authority.issueBatch(Array.from({ length: 600 }, (_, index) => ({ subject: 'n'.repeat(1 + index / 20) })))
  await authority.close()
  const lines = (await space.ok('list')).stdout.trimEnd().split('\n')
  expect([lines.length, new Set(lines.map((line) => line.search(/KIND|root|leaf/)))]).toEqual([602, new Set([32])])
  expect(await space.json('list --limit 501')).toHaveLength(501)
  expect(await space.json('list --status revoked')).toEqual([])
})
