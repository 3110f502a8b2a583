// Each check of the handshake, against a peer that breaks just that rule.
import { describe, expect, test } from 'vitest'
import { XttpsError } from 'xttps'
import { concat } from '../../../crypto-core/bytes.ts'
import { checkWork } from '../../../crypto-core/pow.ts'
import { randomBytes } from '../../../crypto-core/random.ts'
import { generateKey } from '../../../crypto-core/signature.ts'
import { validateChain } from '../../../xssl/trust/validate.ts'
import { startHandshake } from '../../../xttps/protocol/handshake/client.ts'
import { Difficulty } from '../../../xttps/protocol/handshake/difficulty.ts'
import { OpenedFlight, sealFlight } from '../../../xttps/protocol/handshake/flight.ts'
import { flightCipher, ONLY_NONCE, shareDigest, verdictCipher } from '../../../xttps/protocol/handshake/key-schedule.ts'
import { AEADS, GROUPS, PROOFS } from '../../../xttps/protocol/wire/algorithms.ts'
import * as wire from '../../../xttps/protocol/wire/handshake.ts'
import { encodeMessage } from '../../../xttps/protocol/wire/message.ts'
import { Writer } from '../../../xttps/protocol/wire/writer.ts'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { each, flipped } from '../../support/mocks/alter.ts'
import { answerOf, linkSession, prepareFinish, shake, solve } from '../../support/mocks/mock-client.ts'
import { clientAnsweredWith, mockHandshake } from '../../support/mocks/mock-server.ts'
import {
  alice,
  api,
  ca,
  FULL,
  MEMORY_CARRIERS,
  memoryServer,
  outcome,
  stopClock,
  trust,
  urlOf,
} from '../../support/mocks/world.ts'
import { createRoot } from '../../support/pki.ts'
import { outcomeOf } from '../../support/verdict.ts'

const extension = (type: number) => new Writer().u16(type).bytes16(Uint8Array.of(1)).view()
const verified = (identity: typeof api) => validateChain(identity, { trust, now: Date.now() })

describe.each(MEMORY_CARRIERS)('negotiation over %s', (scheme) => {
  test.each(GROUPS.flatMap((group) => AEADS.map((cipher) => [group, cipher])))('%s with %s', async (group, cipher) => {
    const client = memoryServer({ groups: [group] }).client({ group, ciphers: [cipher, ...AEADS] })
    expect((await client.connect(urlOf(scheme))).cipher).toBe(cipher)
    expect(await (await client.fetch(urlOf(scheme, '/who'))).json()).toMatchObject({ subject: 'alice-in-accounts' })
  })

  test.each(PROOFS)('the proof of work %s', async (algorithm) => {
    const server = memoryServer({ pow: { algorithm, min: 6, max: 6 } })
    expect(await outcome(server.client().fetch(urlOf(scheme)))).toBe('ok')
    expect(await outcome(server.client({ pow: { max: 5 } }).fetch(urlOf(scheme)))).toBe('POW_TOO_HARD')
  })

  test.each([
    [{ groups: ['x25519'] }, { group: 'x25519-mlkem768' }],
    [{ ciphers: ['aes-256-gcm'] }, { ciphers: ['chacha20-poly1305'] }],
    [{}, { signatures: ['ml-dsa-65'] }],
  ])('fails, with no fallback, between %j and %j', async (serverOptions, clientOptions) => {
    const offers: Uint8Array[] = []
    const client = memoryServer(serverOptions).client(
      clientOptions,
      each('client', 'HPW', (hpw) => [offers[offers.push(hpw) - 1]]),
    )
    expect([await outcome(client.fetch(urlOf(scheme))), offers.length]).toEqual(['NEGOTIATION_FAILED', 1])
  })

  test('a cipher struck from the offer on the way is noticed', async () => {
    const weaker = (hpw: Uint8Array) => [wire.encodeHpw({ ...wire.decodeHpw(hpw), aeads: ['chacha20-poly1305'] })]
    const through = (options) =>
      outcome(
        memoryServer(options)
          .client({}, each('client', 'HPW', weaker))
          .fetch(urlOf(scheme)),
      )
    // Where no work is asked for, the altered HPW still takes the short path.
    expect([await through(FULL), await through({})]).toEqual(['CHALLENGE_INVALID', 'HANDSHAKE_FAILED'])
  })

  test.each([
    ['client', 'HPW', wire.encodeHpw, wire.decodeHpw, 'CHALLENGE_INVALID'],
    ['server', 'HPR', wire.encodeHpr, wire.decodeHpr, 'CHALLENGE_INVALID'],
    ['client', 'HSK', wire.encodeHsk, wire.decodeHsk, 'HANDSHAKE_FAILED'],
    ['server', 'HSR', wire.encodeHsr, wire.decodeHsr, 'HANDSHAKE_FAILED'],
    ['client', 'HSF', wire.encodeHsf, wire.decodeHsf, 'HANDSHAKE_FAILED'],
    ['server', 'VERDICT', wire.encodeVerdict, wire.decodeVerdict, 'HANDSHAKE_FAILED'],
  ])("an extension added to the %s's %s on the way is noticed", async (from, name, encode, decode, code) => {
    const alter = each(from, name, (message) => [encode({ ...decode(message), extensions: extension(1) })])
    expect(await outcome(memoryServer(FULL).client({}, alter).fetch(urlOf(scheme)))).toBe(code)
  })
})

describe('the server', () => {
  test("skips a client's unknown extensions, unless they must be understood", async () => {
    const { post } = memoryServer()
    for (const [type, expected] of [
      [0x0001, 'ok'],
      [0x8001, 'UNSUPPORTED'],
    ] as const) {
      const extensions = extension(type)
      for (const quirks of [{ hpw: { extensions } }, { hsk: { extensions } }, { hsfExtensions: extensions }]) {
        expect(await outcome(shake(post, quirks))).toBe(expected)
      }
    }
  })

  test('refuses an offer at once, before any work', async () => {
    const { post } = memoryServer()
    const packets = [1024, 1023].map((packet) => outcome(solve(post, { hpw: { packet } })))
    expect(await Promise.all(packets)).toEqual(['ok', 'NEGOTIATION_FAILED'])
  })

  test('holds a challenge from another instance to its own options', async () => {
    const store = new MemoryStore()
    const { hsk } = await solve(memoryServer({ store }).post)
    expect(answerOf(await memoryServer({ store, groups: ['p256'] }).post(hsk))).toBe('NEGOTIATION_FAILED')
    expect(answerOf(await memoryServer().post(hsk))).toBe('STORE_NOT_SHARED')
  })

  test.each(PROOFS)('signs nothing and spends nothing for a bad solution to %s', async (algorithm) => {
    const advance = stopClock()
    let signed = 0
    const sign = (message: Uint8Array) => ++signed && api.signer.sign(message)
    const identity = { ...api, signer: { publicKey: api.signer.publicKey, sign } }
    const { post } = memoryServer({ identity, pow: { algorithm, min: 6, max: 6 } })
    const [{ hsk, fields, challenge }, late] = [await solve(post), await solve(post)]
    const sent = async (changes: object) => answerOf(await post(wire.encodeHsk({ ...fields, ...changes })))
    const wrong = Array.from(fields.proof, (_, at) => flipped(fields.proof, at))
    const proof = wrong.find((candidate) => !checkWork({ ...challenge, data: challenge.mac }, candidate))
    expect([await sent({ proof }), await sent({ proof: new Uint8Array(0) })]).toEqual(['POW_INVALID', 'POW_INVALID'])
    expect(await sent({ hpr: wire.encodeHpr({ ...challenge, bits: 0 }) })).toBe('CHALLENGE_INVALID')
    expect([await sent({ share: late.fields.share }), signed]).toEqual(['CHALLENGE_INVALID', 0])
    advance(40_000)
    const racing = await Promise.all([post(hsk), post(hsk), post(hsk)])
    expect(racing.map(answerOf).sort()).toEqual(['HSR', 'POW_SPENT', 'POW_SPENT'])
    advance(1)
    expect([answerOf(await post(late.hsk)), signed]).toEqual(['CHALLENGE_INVALID', 1])
  })

  test.each([
    ['x25519', 32],
    ['p256', 65],
    ['x25519-mlkem768', 1216],
  ] as const)('refuses a %s share of zeros', async (group, length) => {
    const share = new Uint8Array(length)
    const quirks = { hpw: { group, shareDigest: shareDigest(share) }, hsk: { share } }
    expect(await outcome(shake(memoryServer().post, quirks))).toBe('KEY_INVALID')
  })

  test('takes nothing after a flight, and no message that only a server sends', async () => {
    const { post, outer } = memoryServer()
    const { fields } = await solve(post)
    expect(answerOf(await post(fields.hpw, Uint8Array.of(0)))).toBe('MALFORMED')
    const trickled = await outer(ReadableStream.from([fields.hpw, Uint8Array.of(0)]))
    expect(answerOf(new Uint8Array(await trickled.arrayBuffer()))).toBe('MALFORMED')
    for (const type of [0x02, 0x04, 0x06, 0x07, 0x10, 0x12, 0x7f]) {
      expect(answerOf(await post(encodeMessage(type, new Writer())))).toBe('PROTOCOL_VIOLATION')
    }
  })

  test('makes one session of copies of HSF that race', async () => {
    const server = memoryServer()
    const { hsf } = await prepareFinish(server.post)
    const answers = await Promise.all([server.post(hsf), server.post(hsf), server.post(hsf)])
    expect(answers.map(answerOf).sort()).toEqual(['SESSION_LOST', 'SESSION_LOST', 'VERDICT'])
  })

  test.each([
    'other.test',
    'LOCALHOST',
    'localhost.',
    '127.1',
    '0x7f.0.0.1',
    '',
    'a@localhost',
    'a/.wild.test',
    '*.wild.test',
    '0::1',
    // Bad Punycode, which newer URL parsers let pass.
    ...['xn--a.wild.test'].filter((host) => !URL.canParse(`https://${host}`)),
  ])('refuses the dialled host %j', async (host) => {
    const identity = await ca.issue({ subject: 'api', dns: ['localhost', '*.wild.test'], ip: ['127.0.0.1', '::1'] })
    const { post } = memoryServer({ identity })
    expect(await outcome(shake(post, { terms: { host } }))).toBe('CERT_NAME_MISMATCH')
    for (const good of ['::1', 'a.wild.test']) expect(await outcome(shake(post, { terms: { host: good } }))).toBe('ok')
  })

  test.each([
    [{ host: 'localhost', port: 443, path: '/any' }, 'ok'],
    [{ host: '127.0.0.1', port: 8443, path: '/tunnel' }, 'ok'],
    [{ host: '127.0.0.1', port: 443, path: '/tunnel' }, 'ORIGIN_MISMATCH'],
    [{ host: 'localhost', port: 8443, path: '/tunnel' }, 'ORIGIN_MISMATCH'],
    [{ host: '127.0.0.1', port: 8443, path: '/other' }, 'ORIGIN_MISMATCH'],
  ])('with origins, answers %j with %s', async (terms, expected) => {
    const server = memoryServer({ origins: ['https://LOCALHOST', 'http://127.0.0.1:8443/tunnel'] })
    expect([await outcome(shake(server.post, { terms })), await outcome(linkSession(server, { terms }))]).toEqual([
      expected,
      expected,
    ])
  })

  test('with optional certificates, takes none or a good one, but never a bad one', async () => {
    const server = memoryServer({ clientAuth: 'optional' })
    const stranger = await (await createRoot({ subject: 'Acme' })).issue()
    const identities = [null, alice, stranger, { ...alice, signer: generateKey() }, { ...alice, signer: undefined }]
    const outcomes = await Promise.all(identities.map((identity) => outcome(shake(server.post, { identity }))))
    expect(outcomes).toEqual(['ok', 'ok', 'CERT_UNTRUSTED', 'CERT_KEY_NOT_PROVEN', 'CERT_KEY_NOT_PROVEN'])
    expect((await server.client({ identity: undefined }).fetch(urlOf('http', '/who'))).ok).toBe(false)
  })

  test('lets its hook refuse a client, and keeps quiet about a hook that throws', async () => {
    const refusing = memoryServer({ onHandshake: async () => false })
    expect([await outcome(shake(refusing.post)), await refusing.tunnel.sessions.list()]).toEqual(['REFUSED', []])
    const broken = memoryServer({ onHandshake: () => Promise.reject(new Error('db.internal is down')) })
    await expect(shake(broken.post)).rejects.toMatchObject({
      code: 'INTERNAL',
      message: expect.not.stringContaining('db.'),
    })
  })

  test.each(['identity', 'trust'])('tells its operator, and no client, why its %s provider failed', async (name) => {
    let failure: Error | undefined
    const provider = () => (failure ? Promise.reject(failure) : { identity: api, trust }[name])
    const server = memoryServer({ [name]: provider })
    const { hsf, receive } = await prepareFinish(server.post)
    failure = new XttpsError('CERT_MALFORMED', '/srv/keys/api.json is damaged.')
    const told = { code: 'INTERNAL', message: expect.not.stringContaining('/srv') }
    await expect(server.post(hsf).then(receive)).rejects.toMatchObject(told)
    await expect(shake(server.post)).rejects.toMatchObject(told)
    expect(server.refused[0].message).toContain('/srv/keys/api.json')
  })

  test('finishes no handshake that another service began, or once its own certificate has expired', async () => {
    const advance = stopClock()
    const store = new MemoryStore()
    const neighbour = memoryServer({
      store,
      identity: await ca.issue({ subject: 'api', dns: ['localhost', 'b.test'] }),
    })
    const { hsf, receive } = await prepareFinish(memoryServer({ store }).post)
    expect(await outcome(neighbour.post(hsf).then(receive))).toBe('SESSION_EXPIRED')
    const { post } = memoryServer({ identity: await ca.issue({ subject: 'api', dns: ['localhost'], validFor: 2000 }) })
    advance(4000)
    await expect(shake(post)).rejects.toMatchObject({ code: 'CERT_EXPIRED', side: 'peer' })
  })

  test('finishes no handshake while it shuts down', async () => {
    const server = memoryServer({ onHandshake: () => server.tunnel.close() })
    expect([await outcome(shake(server.post)), await outcome(prepareFinish(server.post))]).toEqual([
      'OVERLOADED',
      'OVERLOADED',
    ])
  })
})

describe('the client', () => {
  const hpwWith = (changes: object) => ({ solved: ({ hpw }) => ({ hpw: { ...hpw, ...changes } }) })
  test.each([
    ['a cipher that it did not offer', { ciphers: ['aes-256-gcm'] }, { solved: () => ({ aead: 'chacha20-poly1305' }) }],
    [
      'a signature algorithm that it did not offer',
      { signatures: ['ml-dsa-65'] },
      hpwWith({ signatures: ['ed25519'] }),
    ],
    ['packets larger than it offered', { limits: { packet: 2048 } }, hpwWith({ packet: 2049 })],
    ['packets below the minimum', {}, { terms: { packet: 1023 } }],
    ['a session without streams', {}, { terms: { streams: 0 } }],
  ])('refuses %s', async (_, options, quirks) => {
    expect(await outcome(clientAnsweredWith([], options, quirks).connect(urlOf('http')))).toBe('PROTOCOL_VIOLATION')
  })

  test('takes one message as the answer to a flight', async () => {
    const client = memoryServer().client(
      {},
      each('server', 'HSR', (hsr) => [hsr, hsr]),
    )
    expect(await outcome(client.connect(urlOf('http')))).toBe('MALFORMED')
    const unanswered = memoryServer().client(
      {},
      each('server', 'HSR', () => []),
    )
    expect(await outcome(unanswered.connect(urlOf('http')))).toBe('TRUNCATED')
  })
})

describe('the state machines', () => {
  async function upToHsr() {
    const server = mockHandshake()
    const first = startHandshake({ group: 'x25519', aeads: AEADS, signatures: ['ed25519'], packet: 1024, maxBits: 0 })
    const second = first.receive(await server.answer(first.hpw)).solved(new Uint8Array(8))
    return { server, client: second.receive(await server.answer(second.hsk)) }
  }
  const dialled = { host: 'localhost', port: 1, path: '' }

  test('go on only with the chain of the key that signed', async () => {
    const { server, client } = await upToHsr()
    expect(client.isSignedBy(api.signer.publicKey)).toBe(true)
    expect(client.isSignedBy({ ...api.signer.publicKey, algorithm: 'ecdsa-p256' })).toBe(false)
    expect(await outcome(client.verified(verified(alice), dialled, alice))).toBe('CERT_KEY_NOT_PROVEN')
    await server.answer((await client.verified(verified(api), dialled, alice)).hsf)
    const outcomes = [verified(api), undefined, verified(alice)].map((peer) =>
      outcomeOf(() => server.state.finish.verified(peer)),
    )
    expect(outcomes).toEqual(['CERT_KEY_NOT_PROVEN', 'INTERNAL', 'ok'])
  })

  test('salt each verdict afresh, and take none with trailing bytes', async () => {
    const { server, client } = await upToHsr()
    const last = await client.verified(verified(api), dialled, undefined)
    const [one, other] = [await server.answer(last.hsf), await server.answer(last.hsf)].map(wire.decodeVerdict)
    expect(one.sealed).not.toEqual(other.sealed)
    const cipher = verdictCipher(client.keys, server.transcriptAfter(last.hsf), one.salt)
    const saying = (...bytes: number[]) =>
      wire.encodeVerdict({ ...one, sealed: cipher.seal(ONLY_NONCE, one.extensions, Uint8Array.from(bytes)) })
    expect([saying(1), saying(1, 0)].map((verdict) => outcomeOf(() => last.receive(verdict)))).toEqual([
      'ok',
      'MALFORMED',
    ])
    expect(outcomeOf(() => last.receive(saying(0, 0, 0, 0, 0)))).toBe('REFUSED')
  })

  test('check the finished MAC, the role and the transcript of a flight', async () => {
    const position = {
      keys: { aead: AEADS[0], secret: randomBytes(32) },
      sender: 'server',
      transcript: randomBytes(32),
    } as const
    const { sealed } = await sealFlight(position, Uint8Array.of(7), api.signer)
    const cipher = flightCipher(position.keys, 'server')
    const plaintext = cipher.open(ONLY_NONCE, position.transcript, sealed)
    const resealed = (bytes: Uint8Array) => cipher.seal(ONLY_NONCE, position.transcript, bytes)
    const open = (bytes: Uint8Array, changes = {}) =>
      outcomeOf(() => new OpenedFlight({ ...position, ...changes }, bytes, (reader) => reader.u8()))
    expect(open(resealed(plaintext))).toBe('ok')
    expect(open(resealed(concat(plaintext, Uint8Array.of(0))))).toBe('MALFORMED')
    for (const at of [0, 10, -1]) expect(open(resealed(flipped(plaintext, at)))).toBe('HANDSHAKE_FAILED')
    expect([open(sealed, { sender: 'client' }), open(sealed, { transcript: randomBytes(32) })]).toEqual([
      'HANDSHAKE_FAILED',
      'HANDSHAKE_FAILED',
    ])
  })
})

test('difficulty rests up to the calm rate, rises above it to its ceiling, and comes down again', () => {
  const after = (perSecond: number, rest = 0) => {
    const difficulty = new Difficulty({ min: 8, max: 22, calmRate: 200 })
    for (let now = 0; now < 20_000; now += 500 / perSecond) difficulty.count(now)
    return difficulty.bits(20_000 + rest)
  }
  expect([after(195), after(205), after(2000), after(20_000), after(2000, 10_000)]).toEqual([8, 9, 22, 22, 8])
})

test('with anyHost a host must still be one that a URL can hold, and acceptServer decides before HSF', async () => {
  const server = memoryServer({ anyHost: true })
  const outcomes = ['other.test', 'a@b.test', 'a/b', 'B.test', '127.1'].map((host) =>
    outcome(shake(server.post, { terms: { host } })),
  )
  expect(await Promise.all(outcomes)).toEqual(['ok', ...Array(4).fill('CERT_NAME_MISMATCH')])
  const steps: string[] = []
  const onHandshakeStep = ({ step }) => steps.push(step)
  const asking = (acceptServer) => outcome(server.client({ acceptServer, onHandshakeStep }).connect(urlOf('http')))
  expect([await asking(() => false), await asking(async () => true)]).toEqual([
    'CERT_NAME_MISMATCH',
    'INVALID_ARGUMENT',
  ])
  expect(steps).not.toContain('HSF')
})
