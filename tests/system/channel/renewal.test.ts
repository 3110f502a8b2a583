// A real client and a real server renew their certificates under an open channel.
import { setTimeout as sleep } from 'node:timers/promises'
import { Hono } from 'hono'
import { describe, expect, onTestFinished, test } from 'vitest'
import { getExchange, parseAccess } from 'xttps'
import { acceptChannel, getPeer, requirePeer, xttps } from 'xttps/hono'
import { listen } from 'xttps/node'
import { parseTrust } from 'xttps/xssl'
import { fingerprint } from '../../../xssl/certificate/certificate.ts'
import { deferred } from '../../../xssl/runtime/async.ts'
import { metricsOf } from '../../../xttps/admin/metrics.ts'
import { Observer } from '../../../xttps/admin/observer.ts'
import { decodeRenewal } from '../../../xttps/protocol/handshake/renewal.ts'
import { serverBehind } from '../../../xttps/server/controls.ts'
import { startAuthority } from '../../support/authority.ts'
import { control, MockConnection, messagesOver, request } from '../../support/mocks/frames.ts'
import { prepareFinish } from '../../support/mocks/mock-client.ts'
import { ca, FULL, memoryServer, stopClock, until } from '../../support/mocks/world.ts'
import { createRoot } from '../../support/pki.ts'
import { LOOPBACK, serveApp, testClient } from '../../support/serve.ts'

const ann = (claims = {}, issuer = ca) => issuer.issue({ subject: 'ann', ...claims })
const api = (claims = {}, issuer = ca) => issuer.issue({ subject: 'api', ...LOOPBACK, ...claims })
/** Dates are whole seconds, so this ends in two to three. */
const BRIEF = { validFor: 2000 }
const endOf = ({ certificate }) => Date.parse(certificate.valid_to) + 1000

function routes(app: Hono) {
  const tell = (c) =>
    acceptChannel(c, async (channel) => {
      for await (const _ of channel) await channel.send(JSON.stringify(channel.peer))
    })
  app.get('/channel', tell)
  app.get('/admin', requirePeer({ role: 'admin' }), tell)
  app.get(
    '/unsuspended',
    requirePeer(({ roles }) => !roles.includes('suspended')),
    tell,
  )
  app.get('/who', (c) => c.json(getPeer(c)))
}

/** Assigning to `now` renews a side. */
async function scene(given = {}) {
  const { scheme = 'xttps', trust = ca.trust, serverOptions, clientOptions } = given
  const now = { client: given.client ?? (await ann()), server: given.server ?? (await api()) }
  const [refusals, warnings] = [[], []]
  const onWarning = (warning) => void (/connection/.test(warning.message) && warnings.push(warning))
  const onRefusal = ({ error }) => void refusals.push(error.code)
  const served = await serveApp({ identity: () => now.server, trust, onRefusal, onWarning, ...serverOptions }, routes)
  const client = testClient({ identity: () => now.client, trust, onWarning, ...clientOptions })
  async function open(path = '/channel') {
    const channel = await client.channel(served.url(scheme, path))
    async function seen() {
      await channel.send('?')
      return JSON.parse(await channel.receive())
    }
    const ended = channel.closed.then((error) => error?.code)
    /** Waits until the other side knows this one by its current certificate. */
    const renewed = (side) =>
      until(async () => (side === 'client' ? await seen() : channel.peer).serial === now[side].certificate.serial)
    return { channel, seen, ended, renewed }
  }
  return { now, refusals, warnings, served, client, open, endpoint: served.endpoint(scheme) }
}

async function realAuthority() {
  const real = await startAuthority()
  onTestFinished(() => real.close())
  const issue = (side, claims?) =>
    side === 'client' ? real.issue('ann', claims) : real.issue('api', { ...LOOPBACK, ...claims })
  const revoke = ({ certificate }) => real.revoke({ serial: certificate.serial })
  return { issue, revoke, given: { trust: real.trust, client: await issue('client'), server: await issue('server') } }
}

test.each(['ws', 'xttps'])('over %s, a channel outlives both first certificates and its session', async (scheme) => {
  const limits = { sessionLifetime: 1000 }
  const first = { client: await ann(BRIEF), server: await api(BRIEF) }
  const { now, open, endpoint, refusals, warnings } = await scene({ scheme, ...first, serverOptions: { limits } })
  const observer = new Observer([serverBehind(endpoint)])
  const { channel, seen } = await open()
  Object.assign(now, { client: await ann(), server: await api() })
  await sleep(endOf(first.server) + 600 - Date.now())
  expect((await seen()).identityHash).toBe(now.client.certificate.identity_hash)
  expect(channel.peer.identityHash).toBe(now.server.certificate.identity_hash)
  expect((await endpoint.sessions.list()).map(({ peer }) => peer.serial)).toEqual([now.client.certificate.serial])
  expect(await metricsOf(observer)).toContain('xttps_renewals_total 1\n')
  expect([refusals, warnings]).toEqual([[], []])
})

describe.each(['client', 'server'])("a %s's renewal", (side) => {
  const issue = side === 'client' ? ann : api

  test('spans records, and may come again and again', async () => {
    const { now, open } = await scene({ serverOptions: { limits: { packet: 1024 } } })
    const { renewed, seen } = await open()
    for (const algorithm of ['ml-dsa-65', 'ecdsa-p256']) {
      now[side] = await issue({ algorithm }, await ca.intermediate({ algorithm }))
      await renewed(side)
    }
    expect((await seen()).subject).toBe('ann')
  })

  test("is taken under a rotated root, refused under a partner's, and then ends with the old chain", async () => {
    const [rotated, partner] = [await createRoot(), await createRoot({ subject: 'Partner' })]
    const trust = parseTrust({ version: 1, roots: [[ca.root, rotated.root], partner.root] })
    const { now, open, warnings } = await scene({ trust })
    const { renewed, ended } = await open()
    const last = await issue({ validFor: 3000 }, rotated)
    now[side] = last
    await renewed(side)
    now[side] = await issue({}, partner)
    expect(await ended).toBe('CERT_EXPIRED')
    expect(Date.now()).toBeGreaterThan(endOf(last) - 50)
    expect(warnings[0].message).toContain('another authority')
  })

  test('gives a running stream no claim, and takes what the new chain lacks', async () => {
    const old = await issue({ roles: ['read', 'write'], metadata: { team: ['lab'], level: 1, run: 7 } })
    const { now, open } = await scene({ [side]: old })
    const claimsOf = async ({ channel, seen }) => {
      const { roles, metadata, dns } = side === 'client' ? await seen() : channel.peer
      return { roles, metadata, named: dns.includes('more.test') }
    }
    const running = await open()
    const more = { roles: ['read', 'admin'], metadata: { team: ['lab'], level: 9, vip: true } }
    for (const roles of [more.roles, ['read', 'write', 'admin']]) {
      now[side] = await issue({ ...more, roles, dns: ['localhost', 'more.test'] })
      await running.renewed(side)
      expect(await claimsOf(running)).toEqual({ roles: ['read'], metadata: { team: ['lab'] }, named: false })
    }
    expect(await claimsOf(await open())).toEqual({ ...more, roles: ['read', 'write', 'admin'], named: true })
  })

  test('is tried again after its signer has failed or hung, while the channel goes on', async () => {
    const limits = { handshakeTimeout: 500 }
    const { now, open, warnings } = await scene({ [`${side}Options`]: { limits } })
    const { renewed } = await open()
    const next = await issue()
    const faults = [() => Promise.reject(new Error('The token is busy.')), () => deferred().promise]
    const sign = (data) => (faults.shift() ?? (() => next.signer.sign(data)))()
    now[side] = { ...next, signer: { publicKey: next.signer.publicKey, sign } }
    await renewed(side)
    expect(warnings.map(({ code }) => code)).toEqual(['INTERNAL', 'TIMEOUT'])
  })

  test('leaves the connection to the new chain: revoking the old ends nothing, and revoking the new ends it', async () => {
    const { issue, revoke, given } = await realAuthority()
    const { now, open } = await scene(given)
    const { renewed, ended, seen } = await open()
    now[side] = await issue(side)
    await renewed(side)
    // The acknowledgement is ahead of this round trip.
    await seen()
    await revoke(given[side])
    expect(await Promise.race([ended, sleep(1200, 'open')])).toBe('open')
    await revoke(now[side])
    expect(await ended).toBe('CERT_REVOKED')
  })

  test('does not save a connection whose old chain is revoked first, nor take a revoked chain', async () => {
    const { issue, revoke, given } = await realAuthority()
    const { now, open, endpoint } = await scene(given)
    const { channel, seen, ended } = await open()
    const [revoked, good] = [await issue(side), await issue(side)]
    await revoke(revoked)
    await sleep(300)
    now[side] = revoked
    await sleep(1200)
    expect((side === 'client' ? await seen() : channel.peer).serial).toBe(given[side].certificate.serial)
    const [asked, gate] = [deferred(), deferred()]
    async function sign(data) {
      asked.resolve()
      await gate.promise
      return good.signer.sign(data)
    }
    now[side] = { ...good, signer: { publicKey: good.signer.publicKey, sign } }
    await asked.promise
    await revoke(given[side])
    expect(await ended).toBe('CERT_REVOKED')
    gate.resolve()
    await until(async () => (await endpoint.sessions.list()).length === 0)
  })

  test('is not sent for another subject, nor on an idle connection', async () => {
    const { now, open, client, served, refusals, warnings } = await scene()
    const [other, next] = [await issue({ subject: 'other' }), await issue()]
    // A server learns of its new identity up to a second later than a client.
    const noticed = () => sleep(side === 'server' ? 2100 : 1100)
    let signed = 0
    const counted = (identity) => ({
      ...identity,
      signer: { publicKey: identity.signer.publicKey, sign: (data) => ++signed && identity.signer.sign(data) },
    })
    await client.connect(served.url('ws'))
    now[side] = counted(next)
    await noticed()
    expect(signed).toBe(0)
    const { seen } = await open()
    now[side] = counted(other)
    await noticed()
    expect([signed, refusals, warnings, (await seen()).subject]).toEqual([1, [], [], 'ann'])
  })
})

test('streams that no longer pass a rule or the access file end, and the others go on', async () => {
  const rules = [
    { name: 'staff', who: { role: 'staff' }, allow: ['GET /channel'] },
    { name: 'users', who: { role: 'user' }, allow: ['GET /admin', 'GET /unsuspended'] },
  ]
  const access = parseAccess({ version: 1, rules })
  const { now, open } = await scene({
    client: await ann({ roles: ['staff', 'user', 'admin'] }),
    serverOptions: { access },
  })
  const [staff, admin, unsuspended] = [await open(), await open('/admin'), await open('/unsuspended')]
  now.client = await ann({ roles: ['user'] })
  expect([await staff.ended, await admin.ended]).toEqual(['PEER_FORBIDDEN', 'PEER_FORBIDDEN'])
  expect((await unsuspended.seen()).roles).toEqual(['user'])
  now.client = await ann({ roles: ['user', 'suspended'] })
  expect(await unsuspended.ended).toBe('PEER_FORBIDDEN')
})

describe('a stream that has lost a claim, which its handler may have checked,', () => {
  const admin = { roles: ['staff', 'admin'], metadata: { level: 9 } }

  test.each([
    ['a role', { ...admin, roles: ['staff'] }],
    ['a metadata value', { ...admin, metadata: { level: 1 } }],
  ])('ends with the last chain that had %s, whatever comes later', async (_, fewer) => {
    const old = await ann({ ...admin, validFor: 3000 })
    const { now, open } = await scene({ client: old })
    const { renewed, ended } = await open()
    for (const claims of [fewer, admin]) {
      now.client = await ann(claims)
      await renewed('client')
    }
    expect(await Promise.race([ended, sleep(endOf(old) + 1000 - Date.now(), 'open')])).toBe('CERT_EXPIRED')
    expect(Date.now()).toBeGreaterThan(endOf(old) - 50)
  })

  test('ends when that chain is revoked, and one that never had the claim goes on', async () => {
    const { issue, revoke, given } = await realAuthority()
    const { now, open } = await scene(given)
    const before = await open()
    const raised = await issue('client', admin)
    now.client = raised
    await before.renewed('client')
    const during = await open()
    now.client = await issue('client')
    await Promise.all([before.renewed('client'), during.renewed('client')])
    await revoke(raised)
    const fates = [before, during].map(({ ended }) => Promise.race([ended, sleep(1500, 'open')]))
    expect(await Promise.all(fates)).toEqual(['open', 'CERT_REVOKED'])
  })

  test.each(['outer', 'inner'])('ends when the %s of two endpoints stops trusting that chain', async (which) => {
    const denying = (hash) => parseTrust({ version: 1, roots: [ca.root], pins: { deny: [hash] } })
    const [app, identity, old, next] = [new Hono(), await api(), await ann(admin), await ann()]
    const now = { client: old, outer: ca.trust, inner: denying('0'.repeat(64)) }
    const inner = xttps({ app, identity, trust: () => now.inner })
    routes(app.use(inner))
    const outer = await listen({ app, identity, trust: () => now.outer, port: 0 })
    onTestFinished(() => Promise.all([outer.close({ timeout: 0 }), inner.close({ timeout: 0 })]))
    const client = testClient({ identity: () => now.client, trust: ca.trust })
    const channel = await client.channel(`xttps://127.0.0.1:${outer.port}/channel`)
    now.client = next
    await until(async () => (await inner.sessions.list())[0].peer.serial === next.certificate.serial)
    now[which] = denying(old.certificate.identity_hash)
    const ended = channel.closed.then((error) => error?.code)
    expect(await Promise.race([ended, sleep(3000, 'open')])).toBe('KEY_DENIED')
  })

  test("ends when the server's chain that had it is revoked, whatever comes later", async () => {
    const { issue, revoke, given } = await realAuthority()
    const old = await issue('server', admin)
    const { now, open } = await scene({ ...given, server: old })
    const { renewed, ended, seen } = await open()
    for (const claims of [{}, admin]) {
      now.server = await issue('server', claims)
      await renewed('server')
    }
    await seen()
    await revoke(old)
    expect(await Promise.race([ended, sleep(3000, 'open')])).toBe('CERT_REVOKED')
  })

  test.each(['client', 'server'])("gains no time from a %s's renewal if a new trust took the claim", async (side) => {
    const issue = side === 'client' ? ann : api
    const old = await issue({ ...admin, validFor: 5000 })
    const pin = { identity_hash: old.certificate.identity_hash, subject: old.certificate.subject, hosts: ['127.0.0.1'] }
    const granting = (roles) => parseTrust({ version: 1, pins: { allow: [{ ...pin, roles }] } })
    let trust = granting(['admin'])
    const judge = side === 'client' ? 'serverOptions' : 'clientOptions'
    const { now, open } = await scene({ [side]: old, [judge]: { trust: () => trust } })
    const { renewed, ended, seen, channel } = await open()
    expect((side === 'client' ? await seen() : channel.peer).roles).toEqual(['admin'])
    trust = granting([])
    now[side] = await issue({ ...admin, key: old.signer })
    await renewed(side)
    expect(await Promise.race([ended, sleep(endOf(old) + 1000 - Date.now(), 'open')])).toBe('CERT_EXPIRED')
  })

  test.each([
    ['ends with the old chain if it began with it', [], ['admin'], 'CERT_EXPIRED'],
    ['goes on if only its session began with it', ['admin'], [], 'open'],
  ])('on a client %s', async (_, atHandshake, atStart, outcome) => {
    const old = await api({ ...admin, validFor: 6000 })
    const pin = { identity_hash: old.certificate.identity_hash, subject: 'api', hosts: ['127.0.0.1'] }
    const granting = (roles) => parseTrust({ version: 1, pins: { allow: [{ ...pin, roles }] } })
    let trust = granting(atHandshake)
    const { now, open, client, served } = await scene({ server: old, clientOptions: { trust: () => trust } })
    await (await client.fetch(served.url('xttps', '/who'))).text()
    trust = granting(atStart)
    // A provider's answer is kept for a second.
    await sleep(1200)
    const { renewed, ended, channel } = await open()
    expect(channel.peer.roles).toEqual(atStart)
    trust = granting([])
    now.server = await api({ ...admin, key: old.signer })
    await renewed('server')
    expect(await Promise.race([ended, sleep(endOf(old) + 1000 - Date.now(), 'open')])).toBe(outcome)
  })

  test.each(['client', 'server'])("does not have a %s's replaced key recorded on first use", async (side) => {
    const issue = side === 'client' ? ann : api
    const known = new Map()
    const add = (name, key) => known.get(name) ?? known.set(name, key).get(name)
    const knownPeers = () => ({ get: (name) => known.get(name), add })
    let trust = ca.trust
    const judge = side === 'client' ? 'serverOptions' : 'clientOptions'
    const { now, open } = await scene({ [side]: await issue(admin), [judge]: { trust: () => trust } })
    const { renewed } = await open()
    now[side] = await issue()
    await renewed(side)
    trust = parseTrust({ version: 1, roots: [ca.root], pins: { first_use: 'known' } }, { knownPeers })
    await until(() => known.size > 0)
    expect([...known.values()]).toEqual([now[side].certificate.identity_hash])
  })
})

test.each([
  ['for another host', { dns: ['other.test'], ip: [] }, {}, 'CERT_NAME_MISMATCH'],
  [
    'that acceptServer refuses',
    { roles: ['new'] },
    { acceptServer: (peer) => !peer.roles.length },
    'CERT_NAME_MISMATCH',
  ],
  ['with a key that it does not allow', { algorithm: 'ecdsa-p256' }, { signatures: ['ed25519'] }, 'PROTOCOL_VIOLATION'],
])("a client refuses a server's renewal %s, and both sides warn", async (_, claims, clientOptions, code) => {
  const { now, open, warnings } = await scene({ clientOptions })
  const { channel, seen } = await open()
  const old = now.server
  now.server = await api(claims)
  await until(() => warnings.length === 2)
  await seen()
  expect([warnings.map((each) => each.code), channel.peer.serial]).toEqual([[code, code], old.certificate.serial])
})

test("a client that lives on staples takes a server's renewal, and hears that the new chain is revoked", async () => {
  const { issue, revoke, given } = await realAuthority()
  const { now, open } = await scene({ ...given, clientOptions: { revocation: { network: 'none' } } })
  const { renewed, ended, seen } = await open()
  now.server = await issue('server')
  await renewed('server')
  await seen()
  await revoke(now.server)
  expect(await ended).toBe('CERT_REVOKED')
})

test('a renewal that a hook refused is tried again after a pause, and new requests get a new session', async () => {
  const tries = []
  const onHandshake = ({ renewal }) => !renewal || tries.push(performance.now()) > 1
  const { now, open, client, served, refusals } = await scene({ serverOptions: { onHandshake } })
  const sessionId = async () => getExchange(await client.fetch(served.url('xttps', '/who'))).session.id
  const [{ renewed }, before] = [await open(), await sessionId()]
  now.client = await ann()
  await renewed('client')
  expect([refusals, tries.length]).toEqual([['REFUSED'], 2])
  expect(tries[1] - tries[0]).toBeGreaterThan(990)
  expect(await sessionId()).not.toBe(before)
})

test('a provider that never gives the same chain twice sends 15 renewals in a minute', async () => {
  const advance = stopClock()
  const { open, endpoint, refusals } = await scene({
    clientOptions: { identity: () => ann(), limits: { idleTimeout: 200 } },
  })
  const { seen } = await open()
  for (let step = 0; step < 40; step++) {
    advance(400)
    await Promise.all([seen(), sleep(60)])
  }
  expect([serverBehind(endpoint).table.renewed, refusals]).toEqual([15, []])
})

test('a connection that changes its key counts against the new key, and no longer against the old', async () => {
  const [old, next] = [await ann(), await ann()]
  const { now, open, served, endpoint } = await scene({
    client: old,
    serverOptions: { limits: { sessionsPerIdentity: 1 } },
  })
  const connect = (identity) => testClient({ identity, trust: ca.trust }).channel(served.url('xttps', '/channel'))
  const [displaced, renewing] = [await connect(next), await open()]
  now.client = next
  await renewing.renewed('client')
  expect((await displaced.closed)?.code).toBe('SESSION_CLOSED')
  await connect(old)
  expect(await endpoint.sessions.list()).toHaveLength(2)
  await connect(next)
  expect(await renewing.ended).toBe('SESSION_CLOSED')
})

test.each(['key', 'authority'])('an inner endpoint holds a renewal to the %s by its own policy', async (what) => {
  const [partner, old, identity] = [await createRoot({ subject: 'Partner' }), await ann(BRIEF), await api()]
  const next = await ann({}, what === 'key' ? ca : partner)
  const pinned = { roots: [ca.root], pins: { allow: [old, next].map(({ certificate }) => certificate.identity_hash) } }
  const policy =
    what === 'key'
      ? { any_of: [{ roots: [ca.root, partner.root], threshold: 2 }, pinned] }
      : { roots: [ca.root, partner.root] }
  const [app, trust, warnings] = [new Hono(), parseTrust({ version: 1, roots: [[ca.root, partner.root]] }), []]
  const onWarning = ({ message }) => void warnings.push(message)
  const inner = xttps({ app, identity, trust: parseTrust({ version: 1, ...policy }), onWarning })
  routes(app.use(inner))
  const outer = await listen({ app, identity, trust, port: 0, onWarning })
  onTestFinished(() => Promise.all([outer.close({ timeout: 0 }), inner.close({ timeout: 0 })]))
  let current = old
  const client = testClient({ identity: () => current, trust, onWarning })
  const channel = await client.channel(`xttps://127.0.0.1:${outer.port}/channel`)
  current = next
  expect((await channel.closed)?.code).toBe('CERT_EXPIRED')
  expect(warnings.join()).toMatch(what === 'key' ? /must keep its key/ : /another authority/)
})

test('a slow signer is given eight renewals at a time', async () => {
  const { now, served, open } = await scene()
  const clients = Array.from({ length: 11 }, () => testClient({ identity: now.client, trust: ca.trust }))
  const channels = await Promise.all(clients.map((client) => client.channel(served.url('xttps', '/channel'))))
  channels.push((await open()).channel)
  const next = await api()
  const signing = { now: 0, most: 0 }
  async function sign(data) {
    signing.most = Math.max(signing.most, ++signing.now)
    await sleep(100)
    signing.now--
    return next.signer.sign(data)
  }
  now.server = { ...next, signer: { publicKey: next.signer.publicKey, sign } }
  await until(() => channels.every(({ peer }) => peer.serial === next.certificate.serial))
  expect(signing.most).toBe(8)
})

test.each([
  ['follows', false, 'open'],
  ['may refuse', true, 'CERT_EXPIRED'],
])('an inner endpoint with a trust of its own %s a renewal', async (_, denies, fate) => {
  const [old, next, identity] = [
    await ann({ ...BRIEF, roles: ['read'] }),
    await ann({ roles: ['read', 'write'] }),
    await api(),
  ]
  const deny = [denies ? next.certificate.identity_hash : '0'.repeat(64)]
  const [app, onWarning] = [new Hono(), () => {}]
  const inner = xttps({ app, identity, trust: parseTrust({ version: 1, roots: [ca.root], pins: { deny } }), onWarning })
  routes(app.use(inner))
  const outer = await listen({ app, identity, trust: ca.trust, port: 0 })
  onTestFinished(() => Promise.all([outer.close({ timeout: 0 }), inner.close({ timeout: 0 })]))
  let current = old
  const client = testClient({ identity: () => current, trust: ca.trust, onWarning })
  const channel = await client.channel(`xttps://127.0.0.1:${outer.port}/channel`)
  current = next
  const ended = channel.closed.then((error) => error?.code)
  expect(await Promise.race([ended, sleep(endOf(old) + 700 - Date.now(), 'open')])).toBe(fate)
  if (denies) return
  await channel.send('?')
  expect(JSON.parse(await channel.receive())).toMatchObject({ serial: next.certificate.serial, roles: ['read'] })
})

test('a server that renews in the middle of a handshake presents its new chain afterwards', async () => {
  let identity = await api()
  const messages = messagesOver(memoryServer({ ...FULL, identity: () => identity }).link())
  const { hsf, receive } = await prepareFinish(messages.send)
  identity = await api()
  const link = new MockConnection(messages, receive(await messages.send(hsf)), 'client')
  const { kind, bytes } = await link.send(request({ path: '/wait' })).next()
  expect([kind, Buffer.from(bytes).includes(identity.certificate.serial)]).toEqual(['renewal', true])
})

test('a server staples its old chain until its renewal is accepted', async () => {
  const { issue, given } = await realAuthority()
  let identity = given.server
  const messages = messagesOver(memoryServer({ ...FULL, identity: () => identity, trust: given.trust }).link())
  const { hsf, receive, terms } = await prepareFinish(messages.send, { identity: given.client })
  const link = new MockConnection(messages, receive(await messages.send(hsf)), 'client').send(
    request({ path: '/wait' }),
  )
  const isAboutNew = (bytes) => Buffer.from(bytes).includes(fingerprint(identity.certificate))
  async function framesUntil(kind) {
    const frame = await link.next()
    return frame.kind === kind ? [frame] : [frame, ...(await framesUntil(kind))]
  }
  identity = await issue('server')
  const before = await framesUntil('renewal')
  const { staples } = decodeRenewal(before.at(-1).bytes)
  expect([isAboutNew(terms.staples), isAboutNew(staples)]).toEqual([false, true])
  await sleep(600)
  link.send(control('ping'))
  before.push(...(await framesUntil('pong')))
  expect(before.filter((frame) => frame.kind === 'staples' && isAboutNew(frame.staples))).toEqual([])
  link.send(control('renewalAck', { refusal: undefined }))
  expect(isAboutNew((await framesUntil('staples')).at(-1).staples)).toBe(true)
})
