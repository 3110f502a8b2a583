// Renewals as a client that sends any frames can make them.
import { Hono } from 'hono'
import { describe, expect, onTestFinished, test } from 'vitest'
import { getSession, xttps } from 'xttps/hono'
import { parseTrust } from 'xttps/xssl'
import { generateKey } from '../../../crypto-core/signature.ts'
import { encodeChain } from '../../../xssl/certificate/identity.ts'
import { deferred } from '../../../xssl/runtime/async.ts'
import { Verifier } from '../../../xssl/verifier.ts'
import { signRenewal } from '../../../xttps/protocol/handshake/renewal.ts'
import { resolveLimits } from '../../../xttps/protocol/limits.ts'
import { serverBehind } from '../../../xttps/server/controls.ts'
import { PeerGuard } from '../../../xttps/transport/peer-guard.ts'
import { control, request } from '../../support/mocks/frames.ts'
import { linkSession } from '../../support/mocks/mock-client.ts'
import { alice, api, ca, FULL, memoryServer, stopClock, until } from '../../support/mocks/world.ts'
import { createRoot } from '../../support/pki.ts'

const { subject } = alice.certificate
const next = await ca.issue({ subject, roles: ['admin', 'audit'] })
const NONE = new Uint8Array(0)
const denying = ({ certificate }) =>
  parseTrust({ version: 1, roots: [ca.root], pins: { deny: [certificate.identity_hash] } })
const part = (bytes: Uint8Array, end: boolean) => control('renewal', { bytes, end })

async function connected(options = {}, quirks = {}, server = memoryServer({ ...FULL, ...options })) {
  const link = await linkSession(server, quirks)
  let sent = 0
  const signed = (identity, position = {}) =>
    signRenewal({ keys: link.keys, sender: 'client', number: sent++, ...position }, identity, NONE)
  async function answer() {
    const frame = await link.next()
    return `${frame.kind} ${frame.refusal?.code ?? 'ok'}`
  }
  async function renew(identity, position = {}) {
    link.send(part(await signed(identity, position), true))
    return answer()
  }
  const serials = async () => (await server.tunnel.sessions.list()).map(({ peer }) => peer?.serial)
  return { server, link, signed, answer, renew, serials }
}

test('a renewal may come in parts, and later requests get its claims', async () => {
  const { link, signed, answer, serials } = await connected()
  const bytes = await signed(next)
  link.send(part(bytes.subarray(0, 9), false), part(NONE, false)).send(part(bytes.subarray(9), true))
  expect(await answer()).toBe('renewalAck ok')
  expect(await serials()).toEqual([next.certificate.serial])
  await link.send(request({ method: 'GET', path: '/who' })).next()
  expect(JSON.parse(Buffer.from((await link.next()).bytes).toString()).roles).toEqual(['admin', 'audit'])
})

describe('a refused renewal leaves the connection on its old chain', async () => {
  const elsewhere = { binding: '00'.repeat(32) }
  test.each([
    ['without its key', { ...next, signer: generateKey() }, {}, 'CERT_KEY_NOT_PROVEN'],
    ['signed for another connection', next, { keys: elsewhere }, 'CERT_KEY_NOT_PROVEN'],
    ['signed as a server', next, { sender: 'server' }, 'CERT_KEY_NOT_PROVEN'],
    ['signed for another turn', next, { number: 1 }, 'CERT_KEY_NOT_PROVEN'],
    ['of another subject', await ca.issue({ subject: 'root' }), {}, 'REFUSED'],
    ['of a foreign authority', await (await createRoot()).issue({ subject }), {}, 'CERT_UNTRUSTED'],
    ['that has expired', await ca.issue({ subject, validTo: Date.now() - 60_000 }), {}, 'CERT_EXPIRED'],
    ['for servers only', await ca.issue({ subject, usage: ['server'], dns: ['a.test'] }), {}, 'CERT_WRONG_USAGE'],
    ['over limits.chainBytes', await ca.issue({ subject, metadata: { a: 'a'.repeat(2000) } }), {}, 'LIMIT_EXCEEDED'],
  ])('one %s', async (_, identity, position, code) => {
    const { server, link, renew, serials } = await connected({ limits: { chainBytes: 2048 } })
    expect(await renew(identity, position)).toBe(`renewalAck ${code}`)
    expect(await link.send(request({ method: 'HEAD' })).answer()).toBe('200')
    expect([await serials(), server.codes()]).toEqual([[alice.certificate.serial], [code]])
    expect(await renew(next)).toBe('renewalAck ok')
  })
})

test('a client that came without a certificate cannot bring one', async () => {
  const { renew, serials } = await connected({ clientAuth: 'optional' }, { identity: null })
  expect([await renew(next), await serials()]).toEqual(['renewalAck REFUSED', [undefined]])
})

test('onHandshake sees the new peer, and may refuse it', async () => {
  const seen = []
  const onHandshake = ({ session, renewal }) => seen.push([session.id, session.peer.serial, renewal]) === 1
  const { renew, serials } = await connected({ onHandshake })
  expect([await renew(next), await serials()]).toEqual(['renewalAck REFUSED', [alice.certificate.serial]])
  expect(seen).toEqual([
    [seen[0][0], alice.certificate.serial, undefined],
    [seen[0][0], next.certificate.serial, true],
  ])
})

test.each(['old', 'new'])('a renewal is not taken if the %s chain ends while a hook thinks', async (which) => {
  const advance = stopClock()
  const brief = await ca.issue({ subject, validFor: 60_000 })
  const onHandshake = ({ renewal }) => void (renewal && advance(120_000))
  const { server, renew } = await connected({ onHandshake }, { identity: which === 'old' ? brief : alice })
  expect(await renew(which === 'old' ? next : brief)).toMatch(/CERT_EXPIRED/)
  expect(serverBehind(server.tunnel).table.renewed).toBe(0)
})

test('an old chain that the trust no longer accepts cannot be renewed', async () => {
  let trust = ca.trust
  const { server, renew } = await connected({ trust: () => trust })
  trust = denying(alice)
  expect(await renew(next)).toMatch(/KEY_DENIED/)
  expect(serverBehind(server.tunnel).table.renewed).toBe(0)
})

test('a session that ends while a hook thinks leaves nothing behind under either key', async () => {
  const [asked, gate] = [deferred(), deferred()]
  function onHandshake({ renewal }) {
    if (!renewal) return true
    asked.resolve()
    return gate.promise
  }
  const { server, link, signed } = await connected({ onHandshake })
  link.send(part(await signed(next), true))
  await asked.promise
  const [{ id }] = await server.tunnel.sessions.list()
  await server.tunnel.sessions.terminate(id)
  gate.resolve()
  await new Promise(setImmediate)
  expect([serverBehind(server.tunnel).table.renewed, server.codes()]).toEqual([0, []])
})

test('a connection takes 20 renewals in a minute, and judges no more', async () => {
  const advance = stopClock()
  let asked = 0
  const { renew } = await connected({ onHandshake: ({ renewal }) => void (renewal && asked++) })
  const answers = []
  for (let count = 0; count < 22; count++) answers.push(await renew(count % 2 ? alice : next))
  expect(answers).toEqual([...Array(20).fill('renewalAck ok'), ...Array(2).fill('renewalAck OVERLOADED')])
  advance(60_000)
  expect([await renew(next), asked]).toEqual(['renewalAck ok', 21])
})

test("with a new key, a session counts against that key's limits alone", async () => {
  const first = await connected({ limits: { sessionsPerIdentity: 1 } }, { identity: next })
  const { renew, serials } = await connected({}, {}, first.server)
  expect(await renew(next)).toBe('renewalAck ok')
  expect(await first.answer()).toBe('close SESSION_CLOSED')
  await connected({}, {}, first.server)
  expect(await serials()).toEqual([next.certificate.serial, alice.certificate.serial])
})

test('what a session holds moves to its new key, unless that key has no room', async () => {
  const { server, renew } = await connected({ limits: { memory: 2 ** 20 } })
  const { budget } = serverBehind(server.tunnel).settings
  const [from, to] = [alice, next].map(({ certificate }) => certificate.identity_hash)
  const most = (budget.shareOf(to) * 3) / 4
  const holdsNothing = () => [from, to].map((key) => budget.hasRoom(key, most))
  budget.add(to, most)
  expect(await renew(next)).toBe('renewalAck OVERLOADED')
  budget.add(to, -most)
  expect([await renew(next), holdsNothing()]).toEqual(['renewalAck ok', [true, false]])
  await server.tunnel.close({ timeout: 0 })
  await until(() => holdsNothing().every(Boolean))
})

test('a slow verdict on the old chain, under a new trust, does not bring it back after a renewal', async () => {
  const [verifier, gate] = [new Verifier(), deferred()]
  onTestFinished(() => verifier.close())
  const claim = { chain: encodeChain(alice), purpose: 'client' } as const
  const peer = await verifier.verify(claim.chain, { trust: ca.trust })
  const guard = new PeerGuard({ verifier, limits: resolveLimits() }, claim, ca.trust, peer)
  const successor = await guard.judgeRenewal({ chain: encodeChain(next), isSignedBy: () => true }, ca.trust)
  const verify = verifier.verify.bind(verifier)
  verifier.verify = (...given) => gate.promise.then(() => verify(...given))
  const objection = guard.objection(denying(next))
  guard.renew(successor)
  gate.resolve()
  expect([(await objection)?.code, guard.peer.serial]).toEqual(['KEY_DENIED', next.certificate.serial])
})

test('an inner endpoint that takes a renewal late gives no claim to a request that began meanwhile', async () => {
  const advance = stopClock()
  let trust = denying(next)
  const [app, sessions] = [new Hono(), []]
  const inner = xttps({ app, identity: api, trust: () => trust, onWarning() {} })
  onTestFinished(() => inner.close({ timeout: 0 }))
  app.use(inner).all('*', (c) => sessions.push(getSession(c)) && deferred().promise)
  const { link, renew } = await connected({ app })
  async function begin(stream) {
    link.send(request({}, stream))
    await until(() => sessions.length === stream)
  }
  await begin(1)
  expect(await renew(next)).toBe('renewalAck ok')
  await begin(2)
  trust = ca.trust
  advance(6000)
  await begin(3)
  expect(sessions.map(({ peer }) => peer.roles)).toEqual([['admin'], ['admin'], ['admin', 'audit']])
})

describe('the connection ends', () => {
  test('at an acknowledgement of nothing', async () => {
    const { link, answer } = await connected()
    link.send(control('renewalAck', { refusal: undefined }))
    expect(await answer()).toBe('close PROTOCOL_VIOLATION')
  })

  test('at a second renewal before the first is acknowledged', async () => {
    const { link, signed, answer } = await connected()
    link.send(part(await signed(next), true), part(await signed(alice), true))
    expect(await answer()).toBe('close PROTOCOL_VIOLATION')
  })

  test('at a renewal that does not parse', async () => {
    const { link, signed, answer } = await connected()
    link.send(part(await signed(next), false), part(Uint8Array.of(0), true))
    expect(await answer()).toBe('close MALFORMED')
  })

  test("at a renewal's first byte past 136 KiB", async () => {
    const { link, answer } = await connected()
    for (let count = 0; count < 4; count++) link.send(part(new Uint8Array(34 * 1024), false))
    expect(await link.send(control('ping')).answer()).toBe('pong')
    link.send(part(Uint8Array.of(0), false))
    expect(await answer()).toBe('close LIMIT_EXCEEDED')
  })

  test("when unfinished renewals pass their key's share of memory", async () => {
    const first = await connected({ limits: { memory: 2 ** 20 } })
    const second = await connected({}, {}, first.server)
    const answers = []
    for (const { link } of [first, second]) {
      for (let count = 0; count < 4; count++) link.send(part(new Uint8Array(34 * 1024), false))
      answers.push(await link.send(control('ping')).answer())
    }
    expect(answers).toEqual(['pong', 'close OVERLOADED after 0'])
  })
})
