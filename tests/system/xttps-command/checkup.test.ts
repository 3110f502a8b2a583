import { buffer } from 'node:stream/consumers'
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test, vi } from 'vitest'
import { encodeChain, encodeIdentity } from '../../../xssl/certificate/identity.ts'
import { OpenedFlight } from '../../../xttps/protocol/handshake/flight.ts'
import { TrafficKey } from '../../../xttps/protocol/records/traffic-key.ts'
import { decodeHsf } from '../../../xttps/protocol/wire/handshake.ts'
import { MessageType } from '../../../xttps/protocol/wire/message.ts'
import { Server } from '../../../xttps/server/server.ts'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { createRoot, DAY } from '../../support/pki.ts'
import { LOOPBACK, serveApp } from '../../support/serve.ts'
import { createWorld, startService, type World } from './support.ts'

let world: World
const serve = (options = {}) =>
  serveApp({ identity: world.api, trust: world.ca.trust, ...options }, (app) => app.get('/', (c) => c.text('ok')))

/** The checks that did not pass. Each must say what to do about it. */
async function check(url: string, ...args: string[]) {
  const { code, stdout, stderr } = await world.run(['test', url, '--json', ...args])
  expect(stderr).toBe('')
  const { checks } = JSON.parse(stdout)
  for (const { status, fix } of checks) if (status === 'fail' || status === 'warn') expect(fix).toMatch(/\w+ \w+/)
  const others = checks.filter(({ status }) => status !== 'pass')
  return { code, checks, found: Object.fromEntries(others.map(({ check, status }) => [check, status])) }
}

const NO_AUTHORITY = { 'expired client': 'skip', 'revoked client': 'skip' }

beforeAll(async () => {
  world = await createWorld()
})
afterEach(() => void vi.restoreAllMocks())
afterAll(() => world.close())

test('with no URL it runs the known answers, and every check on every carrier of its own server', async () => {
  const names = world.home.names()
  const { code, stdout } = await world.run(['test', '--json', '--strict'], { env: { TMPDIR: world.home.dir } })
  const { checks } = JSON.parse(stdout)
  expect([code, checks.filter(({ status }) => status !== 'pass')]).toEqual([0, []])
  expect(checks).toContainEqual(expect.objectContaining({ target: 'known answers', check: 'Ed25519' }))
  expect(
    checks.filter(({ check }) => check === 'revoked client').map(({ target }) => new URL(target).protocol),
  ).toEqual(['http:', 'ws:', 'xttps:'])
  expect(world.home.names()).toEqual(names)
})

test('it says what it could not check and how to, and uses no authority that it was not given', async () => {
  const url = (await serve()).url('http')
  const before = (await world.ca.authority.list()).length
  const { code, stdout } = await world.run(['test', url, '--identity', 'alice.id.json', '--trust', 'root.json'], {
    env: { XSSL_CA: world.ca.dir },
  })
  expect(code).toBe(0)
  expect(stdout).toMatch(/SKIP {2}revoked client +Not checked\. .*\n +To check it: Pass --ca DIR or --revoked FILE/)
  expect(stdout).toContain('14 passed, 0 failed, 0 with a warning, 2 not checked.')
  expect((await world.ca.authority.list()).length).toBe(before)
})

test('given identities count only if they are what they are said to be', async () => {
  const url = (await serve()).url('xttps')
  await world.issue('gone')
  await world.issue('old', { validFor: 1000 })
  await world.ca.revoke('gone')
  expect(await check(url, '--expired', 'old.id.json', '--revoked', 'gone.id.json')).toMatchObject({
    code: 0,
    found: {},
  })
  const { code, found } = await check(url, '--expired', 'alice.id.json', '--revoked', 'alice.id.json', '--strict')
  expect([code, found]).toEqual([1, NO_AUTHORITY])
})

test('it catches a store that forgets, and careless options', async () => {
  const store = new MemoryStore()
  vi.spyOn(store, 'admit').mockReturnValue(new Map())
  vi.spyOn(store, 'spendChallenge').mockReturnValue(true)
  const options = { plain: 'allow', clientAuth: 'optional', revocation: { network: 'none', softFail: true } }
  const server = await serve({ ...options, store, limits: { timestampTolerance: DAY } })
  const { code, found } = await check(server.url('http'), '--ca', world.ca.dir)
  expect([code, found]).toEqual([
    1,
    {
      'server revocation': 'warn',
      'replayed request': 'fail',
      'replayed handshake': 'fail',
      'short handshake': 'fail',
      'stale request': 'fail',
      'plain request': 'warn',
      'no certificate': 'warn',
      'revoked client': 'fail',
    },
  ])
})

test.each(['http', 'ws'] as const)(
  'it catches a server that authenticates neither records nor clients (%s)',
  async (scheme) => {
    const { open } = TrafficKey.prototype
    const { authenticate } = Server.prototype
    // Everybody is taken for Alice.
    vi.spyOn(OpenedFlight.prototype, 'requireSender').mockReturnValue()
    vi.spyOn(Server.prototype, 'authenticate').mockImplementation(function (terms, trust) {
      return authenticate.call(this, { ...terms, chain: encodeChain(world.alice) }, trust, () => true)
    })
    vi.spyOn(TrafficKey.prototype, 'open').mockImplementation(function (record) {
      const mended = record.with(record.length - 1, record.at(-1) ^ 1)
      return open.call(this, record) ?? open.call(this, mended) ?? new Uint8Array(0)
    })
    await world.issue('old', { validFor: 1000 })
    const { code, found } = await check((await serve()).url(scheme), '--expired', 'old.id.json')
    const failed = ['tampered request', 'no certificate', 'foreign authority', 'stolen certificate', 'expired client']
    if (scheme === 'ws') failed.push('replayed request')
    expect([code, found]).toEqual([
      1,
      { ...Object.fromEntries(failed.map((name) => [name, 'fail'])), 'revoked client': 'skip' },
    ])
  },
)

test('it catches a server that puts up with an altered handshake', async () => {
  const server = await serve()
  const lenient = await startService()
  onTestFinished(lenient.close)
  lenient.routes.set('/.well-known/xttps', async (request, response) => {
    const post = (body) => fetch(server.url('http', request.url), { method: 'POST', body })
    const body = await buffer(request)
    let answer = await post(body)
    if (body[1] === MessageType.HSF && !answer.ok) {
      const at = -3 - decodeHsf(body).extensions.length
      answer = await post(body.with(at, body.at(at) ^ 1))
    }
    response.writeHead(answer.status, { 'content-type': 'application/octet-stream' })
    response.end(Buffer.from(await answer.arrayBuffer()))
  })
  expect((await check(lenient.url)).found).toEqual({
    'tampered handshake': 'fail',
    'plain request': 'warn',
    ...NO_AUTHORITY,
  })
})

test('it catches a wrong clock, and a certificate that is running out and cannot be revoked', async () => {
  const root = await createRoot()
  const identity = await root.issue({ ...LOOPBACK, validFrom: Date.now() - 80 * DAY, validFor: 2 * DAY })
  world.home.write('other.json', JSON.stringify(root.root))
  world.home.write('other.id.json', await encodeIdentity(await root.issue()))
  const { now } = Date
  vi.spyOn(Date, 'now').mockImplementation(() => now() + 600_000)
  const server = await serve({ identity, trust: root.trust })
  const { found, checks } = await check(server.url('http'), '--identity', 'other.id.json', '--trust', 'other.json')
  expect(found).toEqual({ 'clock skew': 'fail', 'server expiry': 'warn', 'server revocation': 'warn', ...NO_AUTHORITY })
  expect(checks[1].detail).toContain('10 minutes ahead')
})

test('nothing passes against a server that refuses everything, or does not speak XTTPS', async () => {
  const plain = await startService()
  const refusing = await serve({ onHandshake: () => false })
  for (const [url, passes] of [
    [plain.url, []],
    [refusing.url('http'), ['clock skew']],
  ] as const) {
    const { code, checks, found } = await check(url)
    expect([code, found.handshake]).toEqual([1, 'fail'])
    expect(checks.filter(({ status }) => status === 'pass').map(({ check }) => check)).toEqual(passes)
  }
  plain.close()
})
