// A request that leaves with HSF runs once at most, and only a proof clears it.
import { describe, expect, test } from 'vitest'
import { XttpsError } from 'xttps'
import { concat } from '../../../crypto-core/bytes.ts'
import { encodeAlert } from '../../../xttps/protocol/wire/alert.ts'
import { encodeExtensions } from '../../../xttps/protocol/wire/extensions.ts'
import { decodeVerdict, encodeVerdict } from '../../../xttps/protocol/wire/handshake.ts'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { silenceErrors } from '../../support/endpoints.ts'
import { each, flipped, nameOf, nth, split } from '../../support/mocks/alter.ts'
import { control, request } from '../../support/mocks/frames.ts'
import { answerOf, httpSession, prepareFinish, sealExchange, shake } from '../../support/mocks/mock-client.ts'
import { alertResponse } from '../../support/mocks/released.ts'
import { bytesOf, ca, FULL, MEMORY_CARRIERS, memoryServer, outcome, until, urlOf } from '../../support/mocks/world.ts'
import { createRoot } from '../../support/pki.ts'

const POST = { method: 'POST', body: 'pay 100' }
const failureOf = (work: Promise<unknown>) => work.then(String, ({ code, mayHaveExecuted }) => [code, mayHaveExecuted])
const isJoined = (body: Uint8Array) => nameOf(body) === 'HSF' && split(body).length > 1

/** A client of `server`, whose POSTs with HSF and an exchange go to `joined` instead. */
function diverting(server, joined, others = server.outer) {
  const posts: Uint8Array[] = []
  const fetch = (_, { body }) => (posts.push(body) && isJoined(body) ? joined(body) : others(body))
  return { posts, client: server.client({ fetch }) }
}

describe.each(MEMORY_CARRIERS)('over %s', (scheme) => {
  async function sentBeforeVerdict(options, ...bodies) {
    const [server, names] = [memoryServer(options), []]
    const client = server.client({}, (message) => void names.push(nameOf(message)))
    const echoed = bodies.map((body) => client.fetch(urlOf(scheme, '/echo'), { method: 'POST', body }).then(bytesOf))
    expect((await Promise.all(echoed)).map(({ length }) => length)).toEqual(
      bodies.map((body) => body.size ?? body.length),
    )
    return names.slice(0, names.indexOf('VERDICT')).filter((name) => name === 'RECORD').length
  }

  test('small bodies in memory leave with HSF, in one record, where the server allows it', async () => {
    const small = Array(40).fill('x'.repeat(100))
    expect([
      await sentBeforeVerdict({}, 'small'),
      await sentBeforeVerdict({ limits: { packet: 1024 } }, ...small),
      await sentBeforeVerdict({ limits: { streams: 2 } }, ...small),
      await sentBeforeVerdict({}, new Uint8Array(33_000), new Blob(['blob'])),
      await sentBeforeVerdict(FULL, 'small'),
    ]).toEqual([1, 1, 1, 0, 0])
  })

  test('a large response may follow the verdict at once', async () => {
    const client = memoryServer().client({ limits: { packet: 1024 } })
    expect(await bytesOf(await client.fetch(urlOf(scheme, '/bytes/300000')))).toHaveLength(300_000)
  })

  test('nothing leaves for a server that is not verified', async () => {
    const [server, names] = [memoryServer({ identity: await ca.issue({ dns: ['other.test'] }) }), []]
    const client = server.client({}, (message) => void names.push(nameOf(message)))
    expect(await failureOf(client.fetch(urlOf(scheme), POST))).toEqual(['CERT_NAME_MISMATCH', false])
    expect(names).toEqual(['HPW', 'HSR'])
  })

  test('no route runs for a client that is refused, and the refusal says so after one handshake', async () => {
    const server = memoryServer({ onHandshake: () => new Promise((resolve) => setTimeout(resolve, 20, false)) })
    const foreign = server.client({ identity: await (await createRoot()).issue() })
    expect(await failureOf(foreign.fetch(urlOf(scheme), POST))).toEqual(['CERT_UNTRUSTED', false])
    expect(await failureOf(server.client().fetch(urlOf(scheme), POST))).toEqual(['REFUSED', false])
    expect([server.ran, server.codes()]).toEqual([[], ['CERT_UNTRUSTED', 'REFUSED']])
  })

  test('no response is given out behind a verdict that was altered', async () => {
    const alter = each('server', 'VERDICT', (verdict) => [flipped(verdict, -3)])
    const calling = memoryServer().client({}, alter).fetch(urlOf(scheme), POST)
    expect(await failureOf(calling)).toEqual(['HANDSHAKE_FAILED', true])
  })

  test.each(['SESSION_LOST', 'OVERLOADED'])(
    'after the alert %s for the verdict, only a safe request is sent again',
    async (code) => {
      const server = memoryServer()
      const client = () =>
        server.client(
          {},
          nth(0, 'server', 'VERDICT', () => [encodeAlert(code)]),
        )
      expect(await failureOf(client().fetch(urlOf(scheme), POST))).toEqual([code, true])
      expect(await outcome(client().fetch(urlOf(scheme)))).toBe('ok')
      expect(server.ran.filter((line) => line === 'POST /').length).toBeLessThan(2)
    },
  )

  test('a server that begins to close after HSR proves that the request did not run, and it goes elsewhere', async () => {
    const store = new MemoryStore()
    const [closing, next] = [memoryServer({ store }), memoryServer({ store })]
    let current = closing
    function onHandshakeStep({ step }) {
      if (step === 'HSR') void closing.tunnel.close()
      if (step === 'verdict') current = next
    }
    const fetch = (_, { body }) => current.outer(body)
    const client = closing.client({ onHandshakeStep, fetch, connect: () => current.link() })
    expect([await outcome(client.fetch(urlOf(scheme), POST)), closing.ran, next.ran]).toEqual(['ok', [], ['POST /']])
  })

  test('a server that stays overloaded gets four attempts', async () => {
    const names = []
    const busy = (message) =>
      names.push(nameOf(message)) && nameOf(message) === 'HSR' ? [encodeAlert('OVERLOADED')] : undefined
    expect(await failureOf(memoryServer().client({}, busy).fetch(urlOf(scheme), POST))).toEqual(['OVERLOADED', false])
    expect(names.filter((name) => name === 'HPW')).toHaveLength(4)
  })

  test('a slow early request holds up no other, and its abort reaches its route', async () => {
    const [server, controller] = [memoryServer(), new AbortController()]
    const client = server.client()
    const slow = client.fetch(urlOf(scheme, '/wait'), { signal: controller.signal }).catch((error) => error)
    expect(await outcome(client.fetch(urlOf(scheme), { method: 'POST', body: new Blob(['later']) }))).toBe('ok')
    controller.abort()
    expect(await slow).toBe(controller.signal.reason)
    if (scheme !== 'http') await until(() => server.signals[0]?.aborted)
  })
})

test('a connection that is crowded out before HSR gets none, so that no request leaves in vain', async () => {
  const [store, names] = [new MemoryStore(), []]
  const server = memoryServer({ store, limits: { pendingHandshakes: 1 } })
  store.spendChallenge = () => {
    store.spendChallenge = () => true
    return Boolean(server.link())
  }
  const client = server.client({}, (message) => void names.push(nameOf(message)))
  expect([await outcome(client.fetch(urlOf('xttps'), POST)), names.slice(0, 2)]).toEqual(['ok', ['HPW', 'ALERT']])
})

describe('over HTTP', () => {
  test.each([
    ['MALFORMED', () => alertResponse('MALFORMED')],
    ["a proxy's page", () => new Response('Sorry', { status: 400 })],
  ])('after %s, the same bytes go in two POSTs', async (_, refuse) => {
    const server = memoryServer()
    const { client, posts } = diverting(server, refuse)
    expect([await outcome(client.fetch(urlOf('http'), POST)), server.ran]).toEqual(['ok', ['POST /']])
    expect([posts.length, concat(posts[2], posts[3])]).toEqual([4, posts[1]])
  })

  test('a request that is aborted before MALFORMED comes is not sent again, and the handshake goes on', async () => {
    const [server, controller] = [memoryServer(), new AbortController()]
    const { client, posts } = diverting(server, () => {
      controller.abort()
      return alertResponse('MALFORMED')
    })
    const aborted = client.fetch(urlOf('http'), { ...POST, signal: controller.signal }).catch((error) => error)
    expect(await outcome(client.fetch(urlOf('http')))).toBe('ok')
    expect([await aborted, server.ran, posts.length]).toEqual([controller.signal.reason, ['GET /'], 4])
  })

  test('instances without a shared store name that cause', async () => {
    const [first, second] = [memoryServer(), memoryServer()]
    const { client, posts } = diverting(first, second.outer)
    expect([await failureOf(client.fetch(urlOf('http'))), posts.length]).toEqual([['STORE_NOT_SHARED', true], 4])
  })

  test('a forged MALFORMED does not make the request run twice', async () => {
    const server = memoryServer()
    const { client } = diverting(server, (body) => server.post(body).then(() => alertResponse('MALFORMED')))
    expect([await failureOf(client.fetch(urlOf('http'), POST)), server.ran]).toEqual([
      ['SESSION_LOST', true],
      ['POST /'],
    ])
  })

  test("a proxy's page in place of the answer is reported as that", async () => {
    const server = memoryServer()
    const { client } = diverting(server, (body) => server.post(body).then(() => new Response('Sorry', { status: 502 })))
    expect([await failureOf(client.fetch(urlOf('http'), POST)), server.ran]).toEqual([['NOT_XTTPS', true], ['POST /']])
  })

  test('an exchange that another instance has run meanwhile is not run again behind its HSF', async () => {
    const store = new MemoryStore()
    const [first, second] = [memoryServer({ store }), memoryServer({ store })]
    const { createSession } = store
    const { client, posts } = diverting(first, first.outer)
    store.createSession = async (...given) =>
      createSession.apply(store, given) && Boolean(await second.post(...split(posts[1]).slice(1)))
    expect(await failureOf(client.fetch(urlOf('http'), POST))).toEqual(['REPLAYED', true])
    expect([first.ran, second.ran]).toEqual([[], ['POST /']])
  })

  test.each([
    ['STORE_UNAVAILABLE', 'STORE_UNAVAILABLE'],
    ['OVERLOADED', 'OVERLOADED'],
    ['CERT_REVOKED', 'INTERNAL'],
  ])('%s from a store that has written proves nothing', async (thrown, told) => {
    silenceErrors()
    const store = new MemoryStore()
    const { createSession } = store
    store.createSession = (...given) =>
      createSession.apply(store, given) && Promise.reject(new XttpsError(thrown, 'No.'))
    expect(await failureOf(memoryServer({ store }).client().fetch(urlOf('http'), POST))).toEqual([told, true])
  })

  test('from a released instance, only a judgment of the client proves that nothing ran', async () => {
    async function refusedBy(prepare) {
      const store = new MemoryStore()
      const [today, released] = [memoryServer({ store }), memoryServer({ ...FULL, store, onHandshake: () => false })]
      prepare(released)
      const others = (body) => (nameOf(body) === 'HPW' ? today : released).outer(body)
      return failureOf(diverting(today, () => alertResponse('MALFORMED'), others).client.fetch(urlOf('http'), POST))
    }
    expect(await refusedBy(() => {})).toEqual(['REFUSED', false])
    expect(await refusedBy(({ tunnel }) => tunnel.close())).toEqual(['OVERLOADED', true])
  })

  test('nobody can add the word that no session was stored', async () => {
    const store = Object.assign(new MemoryStore(), { createSession: () => Promise.reject(new Error('lost')) })
    const extensions = encodeExtensions({ neverStored: new Uint8Array(0) })
    const alter = each('server', 'VERDICT', (verdict) => [encodeVerdict({ ...decodeVerdict(verdict), extensions })])
    const calling = memoryServer({ store }).client({}, alter).fetch(urlOf('http'), POST)
    expect(await failureOf(calling)).toEqual(['HANDSHAKE_FAILED', true])
  })

  test('behind a proxy that buffers, a slow early request does not hold the handshake up', async () => {
    const server = memoryServer()
    const client = server.client({}, () => undefined)
    const slow = outcome(client.fetch(urlOf('http', '/wait'), POST))
    expect(await outcome(client.fetch(urlOf('http')))).toBe('ok')
    server.gate.open()
    expect([await slow, server.ran]).toEqual(['ok', ['POST /wait', 'GET /']])
  })

  test('only a pong stands in for a verdict that is held back', async () => {
    const server = memoryServer()
    let release: () => void
    const held = (body) => new Promise((resolve) => (release = () => resolve(server.outer(body))))
    const { client, posts } = diverting(server, held)
    const [early, connecting] = [outcome(client.fetch(urlOf('http'), POST)), client.connect(urlOf('http'))]
    await until(() => server.codes().includes('SESSION_LOST'))
    expect(await Promise.race([connecting, new Promise((resolve) => setTimeout(resolve, 20, 'waiting'))])).toBe(
      'waiting',
    )
    release()
    expect([await early, server.ran, posts.length]).toEqual(['ok', ['POST /'], 3])
  })

  test('a sealed refusal is not taken for the alert of the same code', async () => {
    const server = memoryServer({ onHandshake: () => Promise.reject(new XttpsError('MALFORMED', 'No.')) })
    const { client, posts } = diverting(server, server.outer)
    expect([await failureOf(client.fetch(urlOf('http'), POST)), posts.length]).toEqual([['MALFORMED', false], 2])
  })

  test('a failure after the store has taken the session proves nothing', async () => {
    silenceErrors()
    function keyLog(line: string) {
      if (line.startsWith('XTTPS1_SESSION')) throw new XttpsError('REFUSED', 'No.')
    }
    expect(await failureOf(memoryServer({ keyLog }).client().fetch(urlOf('http'), POST))).toEqual(['INTERNAL', true])
  })

  test('a store that is full gives no session', async () => {
    const server = memoryServer({ store: Object.assign(new MemoryStore(), { createSession: () => false }) })
    expect(await failureOf(server.client().fetch(urlOf('http'), POST))).toEqual(['OVERLOADED', false])
  })

  test("what follows HSF must be that session's exchange, or the handshake is left as it was", async () => {
    const server = memoryServer()
    const { messages } = sealExchange(await shake(server.post), 0, request())
    const { hsf } = await prepareFinish(server.post)
    const answers = []
    for (const behind of [messages, [hsf], [Uint8Array.of(1)], []])
      answers.push(answerOf(await server.post(hsf, ...behind)))
    expect([answers, server.ran]).toEqual([['PROTOCOL_VIOLATION', 'MALFORMED', 'MALFORMED', 'VERDICT'], []])
  })

  test('a request behind a ping or a close is refused aloud', async () => {
    const server = memoryServer()
    const { exchange } = await httpSession(server)
    const refused = 'close PROTOCOL_VIOLATION after 0'
    expect(await exchange(0, concat(control('ping'), request()))).toBe(refused)
    expect(await exchange(1, [control('ping'), request()])).toBe(refused)
    expect(await exchange(2, concat(control('close'), request()))).toBe(refused)
    expect(server.ran).toEqual([])
  })
})
