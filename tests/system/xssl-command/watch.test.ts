// What `enroll --watch` and `renew --watch` do for the programs that read their file.
import {
  chmodSync,
  chownSync,
  copyFileSync,
  lchownSync,
  lstatSync,
  mkdirSync,
  renameSync,
  statSync,
  symlinkSync,
} from 'node:fs'
import { expect, test, vi } from 'vitest'
import { checkOutputs } from '../../../xssl/terminal/output-files.ts'
import { startProvider } from '../../support/oidc.ts'
import { PATIENCE } from '../../support/process.ts'
import { authorityWorkspace, expectRefusal, workspace } from '../../support/workspaces.ts'

const ENROLL = 'enroll --oidc-token-file token --trust xssl-ca/root.cert.json'
const RENEW = 'renew alice.id.json'

async function setUp(life = '4s') {
  const [space, idp] = [await authorityWorkspace(), await startProvider()]
  await space.ok(
    `provider add pods --oidc-issuer ${idp.url} --audience xssl --match sub=* --subject {sub} --valid-for ${life}`,
  )
  space.write('token', idp.token())
  space.write('hook.sh', 'echo "$1 $XSSL_IDENTITY_FILE" >> runs; echo broken >&2; exit 3')
  return { space, idp }
}

test('enroll --watch waits for an authority that is down, and keeps the mode, also over a restart', async () => {
  const { space, idp } = await setUp()
  const [stopped, watch] = [space.start('xssl', `${ENROLL} --watch`), space.start('xssl', `${ENROLL} --watch`)]
  await stopped.waitFor(/warning: No answer/)
  expect((await stopped.stop()).code).toBe(0)
  await watch.waitFor(/warning: No answer/)
  await space.serve()
  await watch.waitFor(/Enrolled/)
  chmodSync(space.path('alice.id.json'), 0o640)
  await watch.waitFor(/Enrolled.*Enrolled/s)
  expect((await watch.stop()).code).toBe(0)
  await space.ok(ENROLL)
  expect(space.mode('alice.id.json')).toBe(0o640)

  space.write('token', idp.token({ aud: 'other' }))
  expectRefusal(await space.xssl(`${ENROLL} --watch`), 'TOKEN_INVALID')
})

test.for([ENROLL, RENEW])(
  '%s --watch sets the mode, and runs a program whose failure ends nothing',
  async (command) => {
    const { space } = await setUp()
    await space.serve()
    if (command === RENEW) await space.ok('issue alice --valid-for 8s')
    const watch = space.start('xssl', [...`${command} --watch --mode 440 --exec`.split(' '), 'sh hook.sh *'])
    await watch.waitFor(/(warning: sh, which --exec names, ended with 3: broken.*){2}/s)
    expect((await watch.stop()).code).toBe(0)
    expect(space.mode('alice.id.json')).toBe(0o440)
    expect(space.read('runs').split('\n')[0]).toBe(`* ${space.path('alice.id.json')}`)
  },
)

test('renew --watch outlasts a date that jumps past the expiry as soon as the watch has begun', async () => {
  const space = await authorityWorkspace()
  await space.ok('issue alice --valid-for 1h')
  space.write(
    'jump.cjs',
    `const { now } = Date
    let lead = 0
    Date.now = () => now() + lead
    process.on('SIGUSR2', () => (lead = 86_400_000))`,
  )
  const watch = space.start('xssl', `${RENEW} --watch`, { env: { NODE_OPTIONS: '--require ./jump.cjs' } })
  await watch.waitFor(/Watching/)
  watch.child.kill('SIGUSR2')
  await watch.waitFor(/(warning: .*){3}/s)
  expect((await watch.stop()).code).toBe(0)
})

test('a program that hangs delays no certificate, and ends with the watch', async () => {
  const { space } = await setUp()
  await space.serve()
  space.write('hook.sh', 'echo $$ >> runs; exec sleep 100')
  const watch = space.start('xssl', [...`${ENROLL} --watch --exec`.split(' '), 'sh hook.sh'])
  await watch.waitFor(/Enrolled.*Enrolled/s)
  expect(await watch.stop()).toMatchObject({ code: 0, stderr: expect.stringContaining('is ended with the watch') })
  expect(space.read('runs')).toMatch(/^\d+\n$/)
  await vi.waitFor(() => expect(() => process.kill(Number(space.read('runs')), 0)).toThrow(), PATIENCE)
})

test('a server that the program starts is not waited for', async () => {
  const { space } = await setUp()
  await space.serve()
  space.write('hook.sh', '(for i in $(seq 200); do test -e stop && exit; sleep 0.1; done; touch outlasted) &')
  await space.ok([...`${ENROLL} --exec`.split(' '), 'sh hook.sh'])
  expect(space.names()).not.toContain('outlasted')
  space.write('stop', '')
})

test('a single run takes both flags, runs the program only after a change, and refuses what needs a shell', async () => {
  const { space } = await setUp()
  await space.serve()
  await space.ok('issue alice')
  await space.ok([...`${RENEW} --if-due --mode 0640 --exec`.split(' '), 'sh hook.sh early'])
  await space.ok([...`${RENEW} --exec`.split(' '), 'sh hook.sh renewed'])
  expect(space.read('runs')).toMatch(/^renewed .*\n$/)
  expect(space.mode('alice.id.json')).toBe(0o640)
  expect((await space.ok(`${ENROLL} --out pod --exec ./absent`)).stderr).toContain('could not be started')
  expectRefusal(await space.xssl([...`${RENEW} --exec`.split(' '), 'a && b']), 'No shell', 2)
  expectRefusal(await space.xssl([...`${RENEW} --exec`.split(' '), 'postgres://ca:two words@db']), 'is not shown', 2)
  for (const mode of ['666', '755', '040', 'g+r']) expectRefusal(await space.xssl(`${RENEW} --mode ${mode}`), '640', 2)
})

test("an authority's directory that is closed to the user stops no file from being replaced", () => {
  const space = workspace()
  const isRoot = process.geteuid?.() === 0
  chmodSync(space.dir, 0o777)
  mkdirSync(space.path('xssl-ca'), { mode: 0o300 })
  space.write('web.id.json', '')
  if (isRoot) process.seteuid(65_534)
  try {
    const rules = { force: true, reserved: [space.path('xssl-ca')] }
    expect(() => checkOutputs([{ path: space.path('web.id.json'), secret: true }], rules)).not.toThrow()
  } finally {
    if (isRoot) process.seteuid(0)
    chmodSync(space.path('xssl-ca'), 0o700)
  }
})

test("enroll writes through its user's links, so that the file behind them stays current", async () => {
  const { space } = await setUp('1h')
  await space.serve()
  await space.ok(`${ENROLL} --mode 640`)
  const first = space.read('alice.id.json')
  mkdirSync(space.path('shared'))
  renameSync(space.path('alice.id.json'), space.path('shared/real.json'))
  symlinkSync('real.json', space.path('shared/current.json'))
  symlinkSync(space.path('shared/current.json'), space.path('alice.id.json'))
  await space.ok(ENROLL)
  expect(lstatSync(space.path('alice.id.json')).isSymbolicLink()).toBe(true)
  expect(space.read('shared/real.json')).not.toBe(first)
  expect(space.mode('shared/real.json')).toBe(0o640)
})

test('a bare key does not inherit the mode of a protected key, or of a certificate', async () => {
  const { space } = await setUp('1h')
  await space.serve()
  space.write('password', 'correct horse battery')
  await space.ok(`${ENROLL} --password-file password --mode 644`)
  await space.ok(`${ENROLL} --password-file password`)
  expect(space.mode('alice.id.json')).toBe(0o644)
  await space.ok(ENROLL)
  expect(space.mode('alice.id.json')).toBe(0o600)

  copyFileSync(space.path('alice.cert.json'), space.path('public.id.json'))
  chmodSync(space.path('public.id.json'), 0o644)
  await space.ok(`${ENROLL} --out public`)
  expect(space.mode('public.id.json')).toBe(0o600)
})

test.skipIf(process.geteuid?.() !== 0)("enroll --watch keeps a new owner, but follows no stranger's link", async () => {
  const { space } = await setUp()
  await space.serve()
  const watch = space.start('xssl', `${ENROLL} --watch`)
  await watch.waitFor(/Enrolled/)
  chownSync(space.path('alice.id.json'), 65_534, 65_534)
  chmodSync(space.path('alice.id.json'), 0o660)
  space.write('notes', 'kept')
  symlinkSync('notes', space.path('link'))
  lchownSync(space.path('link'), 65_534, 65_534)
  renameSync(space.path('link'), space.path('alice.cert.json'))
  await watch.waitFor(/Enrolled.*Enrolled/s)
  expect((await watch.stop()).code).toBe(0)
  expect(space.read('notes')).toBe('kept')
  expect([space.mode('alice.id.json'), statSync(space.path('alice.id.json')).uid]).toEqual([0o660, 65_534])
})

test.skipIf(process.geteuid?.() !== 0)(
  "a stranger's file in a shared directory hands on no mode or owner",
  async () => {
    const { space } = await setUp('1h')
    await space.serve()
    await space.ok(ENROLL)
    chmodSync(space.dir, 0o1777)
    copyFileSync(space.path('alice.cert.json'), space.path('bait.id.json'))
    chownSync(space.path('bait.id.json'), 65_534, 65_534)
    await space.ok(`${ENROLL} --out bait`)
    expect([space.mode('bait.id.json'), statSync(space.path('bait.id.json')).uid]).toEqual([0o600, 0])
  },
)
