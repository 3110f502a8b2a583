import { chmodSync, readFileSync } from 'node:fs'
import { expect, test } from 'vitest'
import { authorityWorkspace, expectRefusal } from '../../support/workspaces.ts'

test('a backup that is damaged anywhere is refused, and a read-only one is restored', async () => {
  const space = await authorityWorkspace()
  const { serial } = await space.json('issue alice')
  await space.ok('revoke alice')
  await space.ok('backup whole')
  const whole = readFileSync(space.path('whole'))
  const changed = (at: number, byte: number) => Buffer.from(whole).fill(byte, at, at + 1)
  const damaged = {
    'another reason': changed(whole.lastIndexOf('unspecified'), 0x55),
    'not UTF-8': changed(whole.indexOf('BEGIN PRIVATE KEY'), 0xff),
    'without its digest': whole.subarray(0, -32),
  }
  for (const [name, content] of Object.entries(damaged)) {
    space.write(name, content)
    expectRefusal(await space.xssl(['restore', name, '--ca', 'restored']), /is damaged.*WRONG_FILE_KIND/)
  }
  expect(space.names()).not.toContain('restored')

  chmodSync(space.path('whole'), 0o400)
  await space.ok('restore whole --ca restored')
  expect(await space.json('list --status revoked --ca restored')).toMatchObject([{ serial }])
})

test('adopt records many certificates at once, and goes on past a file that it cannot take', async () => {
  const space = await authorityWorkspace()
  await space.ok('backup saved')
  for (const line of ['issue ann', 'issue bob', 'restore saved --ca restored']) await space.ok(line)
  space.write('damaged.cert.json', '{')

  const { code, stdout, stderr } = await space.xssl(
    'adopt ann.cert.json damaged.cert.json bob.cert.json --ca restored --json',
  )
  expect([code, JSON.parse(stdout).map(({ subject }) => subject)]).toEqual([1, ['ann', 'bob']])
  expect(stderr).toMatch(/"damaged.cert.json" is not recorded/)
  expect(await space.json('list --ca restored')).toHaveLength((await space.json('list')).length)
  expect((await space.xssl('adopt ann.cert.json xssl-ca --ca restored')).stderr).toMatch(/directory by itself/)
})
