// An endpoint says how its own certificate stands: in its log, and to health checks.
import { Hono } from 'hono'
import { describe, expect, onTestFinished, test, vi } from 'vitest'
import { xttps } from 'xttps/hono'
import { listen, protect } from 'xttps/node'
import { parseTrust } from 'xttps/xssl'
import { renewalTime } from '../../../xssl/enrolment/schedule.ts'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { proxyReadiness } from '../../../xttps/tools/proxy/readiness.ts'
import { endingOf } from '../../../xttps/transport/ending.ts'
import { parseTarget } from '../../../xttps/transport/target.ts'
import { startAuthority } from '../../support/authority.ts'
import { until } from '../../support/endpoints.ts'
import { createRoot, DAY, forge } from '../../support/pki.ts'
import { CARRIERS, LOOPBACK, serveApp, testClient } from '../../support/serve.ts'
import { StandIn, URL_OF_SERVICE } from '../../xssl/revocation/stand-in.ts'

const HOUR = 3_600_000
const ca = await createRoot({ now: Date.now() - 100 * DAY })
const { trust } = ca
const issue = (options = {}) => ca.issue({ subject: 'api', ...LOOPBACK, now: Date.now(), ...options })
const hello = (app: Hono) => app.get('/', (c) => c.text('hello'))

function fakeTime() {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] })
  onTestFinished(() => void vi.useRealTimers())
  return async (jump: number, wait = 61_000) => {
    vi.setSystemTime(Date.now() + jump)
    await vi.advanceTimersByTimeAsync(wait)
  }
}

function watched(options: object) {
  const warnings = []
  const tunnel = xttps({ app: new Hono(), trust, onWarning: (warning) => warnings.push(warning), ...options })
  onTestFinished(() => tunnel.close())
  return { tunnel, warnings, codes: () => warnings.map(({ code }) => code) }
}

describe.each(
  Object.entries({
    xttps: (options) => xttps({ app: new Hono(), ...options }),
    listen: (options) => listen({ app: new Hono(), port: 0, overrideGlobalObjects: false, ...options }),
    protect: (options) => protect(() => undefined, options),
  }),
)('%s', (subject, start) => {
  test('logs ahead of the end and at the end, with no option and no client', async () => {
    const pass = fakeTime()
    const log = vi.spyOn(console, 'warn').mockImplementation(() => {})
    onTestFinished(() => log.mockRestore())
    const identity = await issue({ subject, validFor: 90 * DAY })
    const endpoint = await start({ identity, trust })
    onTestFinished(() => endpoint.close())
    const { valid_to } = identity.certificate
    await pass(74 * DAY)
    expect(log).not.toHaveBeenCalled()
    expect(await endpoint.readiness()).toEqual({ ready: true, expiresAt: Date.parse(valid_to) + 999 })

    await pass(2 * DAY)
    await pass(HOUR)
    expect(log.mock.calls).toEqual([[expect.stringMatching(`"${subject}" expires at ${valid_to}.*xssl renew`)]])
    expect(await endpoint.readiness()).toMatchObject({ ready: true, problem: { code: 'CERT_EXPIRING' } })
    await pass(DAY)
    expect(log).toHaveBeenCalledTimes(2)

    await pass(14 * DAY)
    expect(log.mock.lastCall[0]).toMatch(new RegExp(`"${subject}" expired at ${valid_to}.*CERT_EXPIRED`))
    expect(await endpoint.readiness()).toMatchObject({ ready: false, problem: { code: 'CERT_EXPIRED', side: 'local' } })
  })
})

test('a life of seconds is warned of too, and its end is reported when it comes', async () => {
  const pass = fakeTime()
  const { codes } = watched({ identity: await issue({ validFor: 30_000 }) })
  await pass(0, 29_000)
  expect(codes()).toEqual(['CERT_EXPIRING'])
  await pass(0, 3100)
  expect(codes()).toEqual(['CERT_EXPIRING', 'CERT_EXPIRED'])
})

test.each([10_000, 400_000, HOUR, 90 * DAY, 900 * DAY])('renewal comes before the warning: %i ms', async (validFor) => {
  const identity = await issue({ validFor })
  const { warnFrom, at } = endingOf(identity, trust)
  expect(warnFrom).toBeGreaterThan(renewalTime(identity.certificate))
  expect(at - warnFrom).toBeGreaterThanOrEqual(Math.min(validFor / 7, 30 * DAY))
})

test('a provider that has the remedy is asked before anything is said', async () => {
  const pass = fakeTime()
  let identity = await issue({ validFor: DAY })
  const { tunnel, codes } = watched({ identity: () => identity })
  await pass(0)
  identity = await issue()
  await pass(2 * DAY)
  expect([codes(), (await tunnel.readiness()).ready]).toEqual([[], true])
})

test.each(['root', 'intermediate'])('the %s is named where it is what ends', async (kind) => {
  const pass = fakeTime()
  const root = await createRoot({ subject: 'root', validFor: kind === 'root' ? 60 * DAY : 900 * DAY })
  const issuer = await root.intermediate({ subject: 'intermediate', validFor: 60 * DAY })
  const identity = await issuer.issue({ validFor: 90 * DAY })
  const { warnings, codes } = watched({ identity, trust: root.trust })
  await pass(55 * DAY)
  await pass(6 * DAY)
  expect(codes()).toEqual(['CERT_EXPIRING', 'CERT_EXPIRED'])
  for (const { message } of warnings) expect(message).toContain(`issuer "${kind}"`)
})

test('an issuer that ends before its leaf ends the endpoint', async () => {
  const pass = fakeTime()
  const issuer = await ca.intermediate({ now: Date.now(), validFor: 10 * DAY })
  const identity = await issuer.issue()
  const leaf = await forge(identity.certificate, { valid_to: ca.root.valid_to }, issuer.signer)
  const { tunnel, codes } = watched({ identity: { ...identity, chain: [leaf, issuer.certificate] } })
  await pass(11 * DAY)
  expect([codes(), (await tunnel.readiness()).ready]).toEqual([['CERT_EXPIRED'], false])
})

test.each(CARRIERS)('a link to a former root that has ended stops neither end, over %s', async (scheme) => {
  const past = { now: Date.now() - 10 * DAY }
  const [old, next] = [await createRoot({ ...past, validFor: 9 * DAY }), await createRoot(past)]
  const link = await old.intermediate({ subject: next.root.subject, key: next.signer })
  const leaf = await next.issue(LOOPBACK)
  const onWarning = vi.fn()
  const identity = { ...leaf, chain: [leaf.certificate, link.certificate] }
  const options = { identity, trust: parseTrust([old.root, next.root]), onWarning }
  const server = await serveApp({ ...options, pow: { min: 0 } }, hello)
  const client = testClient(options)
  expect(await (await client.fetch(server.url(scheme, '/'))).text()).toBe('hello')
  expect((await client.connect(server.url(scheme))).validUntil).toBeGreaterThan(Date.now())
  expect([(await server.endpoint(scheme).readiness()).ready, onWarning.mock.calls]).toEqual([true, []])
})

test('its own revocation ends its readiness', async () => {
  const authority = await startAuthority()
  onTestFinished(() => authority.close())
  const { tunnel, warnings } = watched({ identity: await authority.issue('api', LOOPBACK), trust: authority.trust })
  expect((await tunnel.readiness()).ready).toBe(true)
  await authority.revoke('api', 'key-compromise')
  await until(async () => expect((await tunnel.readiness()).ready).toBe(false))
  await until(() =>
    expect(warnings).toMatchObject([{ code: 'CERT_REVOKED', message: expect.stringContaining('key-compromise') }]),
  )
  expect(await tunnel.readiness()).toMatchObject({ ready: false, problem: { code: 'CERT_REVOKED' } })
})

describe('while the authority is down', () => {
  async function scene() {
    const service = new StandIn()
    const [own, partner] = [await createRoot({ url: URL_OF_SERVICE }), await createRoot({ url: URL_OF_SERVICE })]
    const desk = await service.serve(own)
    const revocation = { fetch: service.fetch, shared: false }
    return { service, desk, own, partner, revocation, identity: await own.issue(LOOPBACK), trust: own.trust }
  }
  const lacking = { code: 'REVOCATION_UNAVAILABLE' }

  test('an endpoint without evidence is not ready until it has some, and one with evidence warns', async () => {
    const { service, identity, trust, revocation } = await scene()
    service.go('refusing')
    const { tunnel } = watched({ identity, trust, revocation })
    expect(await tunnel.readiness()).toMatchObject({ ready: false, problem: lacking })
    service.go('up')
    await until(async () => expect(await tunnel.readiness()).toMatchObject({ ready: true, problem: undefined }))
    service.go('refusing')
    await until(async () => expect(await tunnel.readiness()).toMatchObject({ ready: true, problem: lacking }))
  })

  test('it only warns where no client needs that evidence', async () => {
    const { service, identity, trust, partner, revocation } = await scene()
    service.go('refusing')
    for (const options of [{ trust: partner.trust }, { revocation: { ...revocation, softFail: true } }]) {
      const { tunnel } = watched({ identity, trust, revocation, ...options })
      expect(await tunnel.readiness()).toMatchObject({ ready: true, problem: lacking })
    }
  })

  test("a partner's outage only warns", async () => {
    const { identity, own, partner, revocation } = await scene()
    const options = { identity, trust: parseTrust([own.root, partner.root]), revocation, onWarning() {} }
    const server = await serveApp({ ...options, pow: { min: 0 } }, hello)
    const client = testClient({ ...options, identity: await partner.issue() })
    await expect(client.fetch(server.url('http'))).rejects.toMatchObject(lacking)
    expect(await server.endpoint('http').readiness()).toMatchObject({ ready: true, problem: lacking })
  })

  test('a given list warns near its end, and then ends readiness', async () => {
    const { desk, identity, trust } = await scene()
    const pass = fakeTime()
    const { tunnel } = watched({ identity, trust, revocation: { network: 'none', lists: [desk.list.full()] } })
    expect(await tunnel.readiness()).toMatchObject({ ready: true, problem: undefined })
    await pass(20 * HOUR)
    expect(await tunnel.readiness()).toMatchObject({ ready: true, problem: lacking })
    await pass(5 * HOUR)
    expect(await tunnel.readiness()).toMatchObject({ ready: false, problem: lacking })
  })

  test('a state that cannot be written ends readiness, as does a store that only reads', async () => {
    const { identity, trust, revocation } = await scene()
    const full = () => Promise.reject(new Error('full'))
    const store = Object.assign(new MemoryStore(), { putPending: full })
    for (const options of [{ store }, { revocation: { ...revocation, state: { read() {}, update: full } } }]) {
      const { tunnel } = watched({ identity, trust, revocation, ...options })
      expect(await tunnel.readiness()).toMatchObject({ ready: false, problem: { code: 'STORE_UNAVAILABLE' } })
    }
  })
})

test('a failing provider, a failing store and closing each end readiness', async () => {
  const identity = await issue()
  const unread = watched({ identity: () => Promise.reject(new Error('no file')) })
  expect(await unread.tunnel.readiness()).toMatchObject({
    ready: false,
    problem: { message: expect.stringContaining('no file') },
  })
  const store = Object.assign(new MemoryStore(), { touch: () => Promise.reject(new Error('down')) })
  const storeless = watched({ identity, store })
  expect(await storeless.tunnel.readiness()).toMatchObject({ ready: false, problem: { code: 'STORE_UNAVAILABLE' } })
  const closed = watched({ identity })
  await closed.tunnel.close()
  expect((await closed.tunnel.readiness()).ready).toBe(false)
  expect([unread.codes(), storeless.codes(), closed.codes()]).toEqual([['INTERNAL'], ['STORE_UNAVAILABLE'], []])
})

test('a server that refuses everybody for want of revocation evidence says so, once', async () => {
  const gone = await startAuthority()
  const clients = [await gone.issue('one'), await gone.issue('two')]
  await gone.close()
  const onWarning = vi.fn()
  const server = await serveApp({ identity: await issue(), trust: gone.trust, onWarning, pow: { min: 0 } }, hello)
  for (const identity of clients)
    await expect(testClient({ identity, trust }).fetch(server.url('http'))).rejects.toMatchObject({
      code: 'REVOCATION_UNAVAILABLE',
    })
  expect(onWarning.mock.calls).toMatchObject([[{ code: 'REVOCATION_UNAVAILABLE' }]])
})

test('both ends warn at a handshake, and clients that share a log say it once', async () => {
  const identity = await issue({ now: Date.now() - 80 * DAY, validFor: 90 * DAY })
  const [atServer, atClient] = [vi.fn(), vi.fn()]
  const server = await serveApp({ identity, trust, onWarning: atServer, pow: { min: 0 } }, hello)
  for (const scheme of CARRIERS) await testClient({ identity, trust, onWarning: atClient }).connect(server.url(scheme))
  for (const hook of [atServer, atClient]) expect(hook.mock.calls).toMatchObject([[{ code: 'CERT_EXPIRING' }]])
})

test('watching keeps no process alive, and ends with the endpoint', async () => {
  const identity = await issue()
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length
  const before = timers()
  watched({ identity })
  expect(timers()).toBe(before)

  const pass = fakeTime()
  const provider = vi.fn(() => identity)
  await watched({ identity: provider }).tunnel.close()
  await pass(0)
  expect(provider).not.toHaveBeenCalled()
})

test("a program's own fetch, which could keep it alive, waits until the endpoint is used", async () => {
  const identity = await issue({ validFor: DAY, revocationUrl: 'http://127.0.0.1:1' })
  const pass = fakeTime()
  const fetch = vi.fn(() => Promise.reject(new Error('offline')))
  const { tunnel, codes } = watched({ identity, revocation: { fetch } })
  await pass(23 * HOUR)
  expect([codes(), fetch.mock.calls]).toEqual([['CERT_EXPIRING'], []])
  void tunnel.readiness()
  await pass(0, 1000)
  expect(fetch).toHaveBeenCalled()
})

test('many endpoints of one authority start without a warning from Node', async () => {
  const authority = await startAuthority()
  onTestFinished(() => authority.close())
  const emitted = vi.spyOn(process, 'emitWarning')
  onTestFinished(() => emitted.mockRestore())
  const options = { identity: await authority.issue('api', LOOPBACK), trust: authority.trust }
  await Promise.all(Array.from({ length: 12 }, () => watched(options).tunnel.readiness()))
  expect(emitted.mock.calls).toEqual([])
})

test('onWarning must be a function', async () => {
  const identity = await issue()
  expect(() => watched({ identity, onWarning: true })).toThrow('`onWarning` must be a function')
})

test("a proxy is ready by its server's staples, and through its server's outage, but not where it would be refused", async () => {
  const service = new StandIn()
  const root = await createRoot({ url: URL_OF_SERVICE })
  const desk = await service.serve(root)
  const [alice, revoked] = [await root.issue(), await root.issue()]
  await desk.revoke(revoked.certificate)
  const options = { trust: root.trust, revocation: { fetch: service.fetch, shared: false } }
  const server = await serveApp({ ...options, identity: await root.issue(LOOPBACK), pow: { min: 0 } }, hello)
  async function readiness(identity, revocation: object = { network: 'none' }) {
    const client = testClient({ identity, trust: root.trust, revocation })
    const route = { client, target: parseTarget(server.url('http')) }
    const { ready, problem } = await proxyReadiness({ identity: () => identity, trust: root.trust }, route)
    return [ready, problem?.code]
  }
  const state = { read() {}, update: () => Promise.reject(new Error('full')) }
  expect(await readiness(alice)).toEqual([true, undefined])
  expect(await readiness(revoked)).toEqual([false, 'CERT_REVOKED'])
  expect(await readiness(alice, { network: 'none', lists: [desk.list.full()], state })).toEqual([
    false,
    'STORE_UNAVAILABLE',
  ])
  await server.endpoint('http').close()
  expect(await readiness(alice)).toEqual([true, expect.any(String)])
})
