// A gateway that keeps its own certificate: by renewal, by sign-on, and with a key in hardware.
import { once } from 'node:events'
import { mkdirSync, renameSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { describe, expect, onTestFinished, test } from 'vitest'
import { BEARER, TOKEN } from '../../support/dashboard.ts'
import { startProvider } from '../../support/oidc.ts'
import { LOOPBACK } from '../../support/serve.ts'
import { available } from '../../support/services.ts'
import { expectRefusal } from '../../support/workspaces.ts'
import { createWorld, eventsOf, logged, PATIENT, startService } from './support.ts'

async function setUp() {
  const world = await createWorld()
  const service = await startService()
  onTestFinished(() => world.close().then(service.close))
  world.home.write('admin-token', TOKEN)
  const env = { XTTPS_TRUST: 'root.json' }
  const start = (line: string) => world.start(`${line} --port 0 --json`.split(' '), { env })
  async function listen(line: string) {
    const running = start(`${line} --admin-port 0 --admin-token-file admin-token`)
    const listening = await logged(running, { event: 'listening' })
    const ask = (path) => fetch(listening.admin + path, { headers: BEARER })
    return {
      ...running,
      ...listening,
      probes: async () => [(await ask('/health')).status, (await ask('/live')).status],
      metrics: async () => (await ask('/metrics')).text(),
      serials: () => eventsOf(running).flatMap(({ event, serial }) => (event === 'certificate' ? [serial] : [])),
    }
  }
  async function signOnRule(more = '--ip 127.0.0.1') {
    const provider = await startProvider()
    const rule = `--oidc-issuer ${provider.url} --audience xssl --match team=ops --subject {sub} ${more}`
    await world.home.ok(`provider add pods --ca ${world.ca.dir} ${rule}`)
    return (name: string, claims: object) => {
      world.home.write('next', provider.token(claims))
      renameSync(world.home.path('next'), world.home.path(name))
    }
  }
  return { ...world, env, service, start, listen, signOnRule, serve: `serve --upstream ${service.url}` }
}

test('--renew keeps both identities and their files renewed, and calls go on', async () => {
  const { home, issue, listen, serve, service } = await setUp()
  await issue('api', { ...LOOPBACK, validFor: 9000 })
  await issue('alice', { validFor: 9000 })
  const back = await listen(`${serve} --identity api.id.json --renew`)
  const front = await listen(`proxy ${back.url} --identity alice.id.json --renew`)
  await expect.poll(() => back.serials().length * front.serials().length, PATIENT).toBeGreaterThan(0)
  expect(home.read('api.id.json')).toContain(back.serials().at(-1))
  await expect
    .poll(async () => (await fetch(front.url)).ok && front.serials().includes(service.last().headers['x-peer-serial']))
    .toBe(true)
  expect([(await back.stop()).code, (await front.stop()).code]).toEqual([0, 0])
}, 60_000)

test('--renew has the trust file follow a rotation, and no other flag writes to it', async () => {
  const { home, ca, listen, serve } = await setUp()
  const { certificate } = await ca.authority.rotateRoot()
  await listen(`${serve} --identity api.id.json`)
  expect(home.read('root.json')).not.toContain(certificate.identity_hash)
  const back = await listen(`${serve} --identity api.id.json --renew`)
  expect((await logged(back, { event: 'trust' })).roots).toContain(certificate.identity_hash)
  expect(home.read('root.json')).toContain(certificate.identity_hash)
})

test('sign-on outlasts an authority that is down at the start, and reads the token anew each time', async () => {
  const { home, ca, listen, serve, service, signOnRule } = await setUp()
  const mount = await signOnRule('--ip 127.0.0.1 --valid-for 9s')
  mount('back-token', { sub: 'api' })
  mount('front-token', { sub: 'first' })
  const before = home.names()
  await ca.stop()
  const back = await listen(`${serve} --oidc-token-file back-token`)
  const front = await listen(`proxy ${back.url} --oidc-token-file front-token`)
  for (const each of [back, front]) {
    await logged(each, { event: 'error' })
    expect(await each.probes()).toEqual([503, 200])
    expect(await each.metrics()).toMatch(/^xttps_ready 0$.*^xttps_credential_errors_total [1-9]/ms)
  }
  expect((await fetch(front.url)).status).toBe(502)

  await ca.start()
  for (const each of [back, front]) await expect.poll(each.probes, PATIENT).toEqual([200, 200])
  const caller = async () => (await fetch(front.url)).ok && service.last().headers['x-peer-subject']
  expect(await caller()).toBe('first')
  mount('front-token', { sub: 'second' })
  await expect.poll(caller, { ...PATIENT, interval: 250 }).toBe('second')
  expect(home.names()).toEqual(before)
  for (const each of [back, front]) {
    const { code, stdout, stderr } = await each.stop()
    expect([code, (stdout + stderr).includes('eyJ')]).toEqual([0, false])
  }
}, 90_000)

test('a raw connection outlives the certificates of both sign-ons and a rotation, until its subject is revoked', async () => {
  const { ca, listen, signOnRule } = await setUp()
  const echo = createServer((socket) => socket.on('error', () => {}).pipe(socket))
  await once(echo.listen(0, '127.0.0.1'), 'listening')
  onTestFinished(() => void echo.close())
  const mount = await signOnRule('--ip 127.0.0.1 --valid-for 12s')
  mount('back-token', { sub: 'db' })
  mount('front-token', { sub: 'ann' })
  const back = await listen(`serve --upstream tcp://127.0.0.1:${echo.address().port} --oidc-token-file back-token`)
  const front = await listen(`proxy ${back.url} --tcp --oidc-token-file front-token`)
  for (const each of [back, front]) await logged(each, { event: 'certificate' })
  const socket = connect(Number(new URL(front.url).port), '127.0.0.1')
  const reset = once(socket, 'error')
  const echoed = async () => socket.write('?') && String(await Promise.race([once(socket, 'data'), reset]))
  expect(await echoed()).toBe('?')
  await ca.authority.rotateRoot()
  await sleep(13_500)
  expect(await echoed()).toBe('?')
  await ca.revoke({ subject: 'ann' })
  expect((await reset)[0].code).toBe('ECONNRESET')
}, 60_000)

test('a refused token is tried again, and a rule that names no host ends serve', async () => {
  const { listen, serve, signOnRule } = await setUp()
  const mount = await signOnRule('--role app')
  mount('token', { team: 'other' })
  const back = await listen(`${serve} --oidc-token-file token`)
  await logged(back, { event: 'error', code: 'POLICY_NOT_MET' })
  mount('token', {})
  expectRefusal(await back.done, /The certificate from sign-on: It (names no host|is not a server's)/)
})

test('flags that cannot work together are named', async () => {
  const { home, env, start, serve } = await setUp()
  const refusal = async (flags, message, code = 2) =>
    expectRefusal(await start(`${serve} ${flags}`).done, message, code)
  await refusal('--oidc-token-file token --identity api.id.json', 'cannot be used with')
  await refusal('--oidc-token-file missing', 'Cannot read the token file', 1)
  await refusal('--identity api.id.json --provider pods', '--provider is for --oidc-token-file')
  await refusal('--identity api.id.json --ca-url http://127.0.0.1:1', '--ca-url is for --renew')
  env.XTTPS_IDENTITY = home.read('api.id.json')
  await refusal('--renew', '--renew needs the path of a file')
})

describe.skipIf(!available('softhsm2-util') || !available('pkcs11-tool'))('a key in SoftHSM', () => {
  test('is certified, renewed and signed on with, and the gateway is not ready while it fails', async () => {
    const { home, ca, env, start, listen, serve, signOnRule } = await setUp()
    const tool = ['pkcs11-tool', '--module', '/usr/lib/softhsm/libsofthsm2.so', '--pin', 'env:HSM_PIN']
    mkdirSync(home.path('tokens'))
    home.write('softhsm.conf', `directories.tokendir = ${home.path('tokens')}\n`)
    Object.assign(env, { SOFTHSM2_CONF: home.path('softhsm.conf'), HSM_PIN: '135790' })
    for (const [program, ...args] of [
      'softhsm2-util --init-token --free --label api --pin 135790 --so-pin 246800'.split(' '),
      [...tool, ...'--keypairgen --key-type EC:prime256v1 --id 01'.split(' ')],
      [...tool, ...'--read-object --type pubkey --id 01 -o key.pub'.split(' ')],
    ])
      expect((await home.spawn(program, args, { env }).done).code).toBe(0)
    const command = [...tool, '--sign', '--mechanism', 'ECDSA', '--id', '01']
    home.write('signer.json', JSON.stringify({ version: 1, public_key: 'key.pub', command, input: 'sha256' }))
    ;(await signOnRule())('token', {})
    await home.ok('request hsm --ip 127.0.0.1 --signer signer.json', { env })
    await home.ok(`issue --ca ${ca.dir} --request hsm.request.json --ip 127.0.0.1 --valid-for 12s`)

    const back = await listen(`${serve} --identity hsm.cert.json --signer signer.json --renew`)
    const front = await listen(`proxy ${back.url} --oidc-token-file token --signer signer.json`)
    expect(await (await fetch(front.url)).text()).toBe('ok')
    expectRefusal(await start(`${serve} --identity root.json --signer signer.json`).done, 'does not belong to')
    const { serial } = await logged(back, { event: 'certificate' })
    expect(home.read('hsm.cert.json')).toContain(serial)

    renameSync(home.path('tokens'), home.path('unplugged'))
    const refused = await home.run('xttps', `fetch ${back.url} --identity alice.id.json`, { env })
    expect(refused).toMatchObject({ code: 1, stderr: expect.not.stringMatching(/signer\.json|pkcs11/) })
    expect([await back.probes(), await back.metrics()]).toEqual([[503, 200], expect.stringContaining('signer_up 0')])
    expect(await back.metrics()).toContain('\nxttps_ready 0\n')
    expect(await (await fetch(`${back.admin}/view`, { headers: BEARER })).text()).toContain('not ready')
    expectRefusal(await start(`proxy ${back.url} --oidc-token-file token --signer signer.json`).done, 'the signer in')
    renameSync(home.path('unplugged'), home.path('tokens'))
    await expect.poll(back.probes, PATIENT).toEqual([200, 200])
  }, 90_000)
})
