// Nothing unauthenticated can make a client run an unsafe request twice, or believe that one did not run.
import { describe, expect, test } from 'vitest'
import { XttpsError } from 'xttps'
import { ERROR_CODES } from '../../../crypto-core/error.ts'
import { dialHttp } from '../../../xttps/client/http/dial.ts'
import { fetchPoster } from '../../../xttps/platform/poster.ts'
import { resolveLimits } from '../../../xttps/protocol/limits.ts'
import { encodeMessage, MessageType } from '../../../xttps/protocol/wire/message.ts'
import { Writer } from '../../../xttps/protocol/wire/writer.ts'
import { CUT, each, nth } from '../../support/mocks/alter.ts'
import { shake } from '../../support/mocks/mock-client.ts'
import { clientAnsweredWith } from '../../support/mocks/mock-server.ts'
import { ca, FULL, MEMORY_CARRIERS, memoryServer, outcome, stopClock, urlOf } from '../../support/mocks/world.ts'

const POST = { method: 'POST' }
const alert = (code: string) => encodeMessage(MessageType.ALERT, new Writer().text8(code))

describe.each(MEMORY_CARRIERS)('over %s', (scheme) => {
  const answer = scheme === 'http' ? 'REPLY' : 'RECORD'

  test('no alert that replaces a response makes a POST run again, or count as unrun', async () => {
    const codes = scheme === 'http' ? Object.keys(ERROR_CODES) : ['SESSION_LOST', 'CERT_REVOKED']
    const server = memoryServer()
    let forged = ''
    const client = server.client(
      { pingAfter: Infinity },
      each('server', answer, () => [alert(forged), CUT]),
    )
    for (forged of codes) {
      const told = { mayHaveExecuted: true, side: undefined, code: expect.not.stringMatching(/^CERT_/) }
      await expect(client.fetch(urlOf(scheme, `/${forged}`), POST)).rejects.toMatchObject(told)
    }
    expect(server.ran).toEqual(codes.map((code) => `POST /${code}`))
  })

  test.each([
    ['GET', {}, 'ok', 2],
    ['POST', {}, scheme === 'http' ? 'SESSION_LOST' : 'CONNECTION_FAILED', 1],
    ['POST', { resend: () => true }, 'ok', 2],
  ])('after a loss, %s with %o gives %s', async (method, options, expected, runs) => {
    const server = memoryServer()
    const lose = nth(0, 'server', answer, () => (scheme === 'http' ? [alert('SESSION_LOST'), CUT] : [CUT]))
    const client = server.client({ pingAfter: Infinity, ...options }, lose)
    expect([await outcome(client.fetch(urlOf(scheme), { method })), server.ran.length]).toEqual([expected, runs])
  })
})

test.each([
  [302, 'application/octet-stream', 'REDIRECT_REFUSED'],
  [502, 'application/octet-stream', 'NOT_XTTPS'],
  [200, 'text/html', 'NOT_XTTPS'],
])('an outer %i of the type %s is an error, even around a good body', async (status, type, code) => {
  const server = memoryServer()
  const fetch = async (_: string, { body }: RequestInit) =>
    new Response(await server.post(body as Uint8Array), { status, headers: { 'content-type': type } })
  expect(await outcome(server.client({ fetch }).fetch(urlOf('http')))).toBe(code)
})

test('a request reported as unsent is never handed to an outer fetch, which might ignore its signal', async () => {
  const server = memoryServer()
  let posted = 0
  const poster = fetchPoster((_, { body }) => ++posted && server.outer(body as Uint8Array))
  const dialling = dialHttp(new URL(urlOf('http')), poster, { limits: resolveLimits(), padding: 0 })
  const transport = dialling.establish(await shake(server.post), { heard() {} })
  const head = { end: true, channel: false, timestamp: Date.now(), method: 'POST', path: '/', headers: [] }
  const failure = new Promise((failed) => transport.start(head, undefined, { failed }))
  await transport.close(new XttpsError('CERT_REVOKED', 'Revoked.'))
  expect(await failure).toMatchObject({ mayHaveExecuted: false })
  await new Promise(setImmediate)
  expect([posted, server.ran]).toEqual([0, []])
})

describe('clocks', () => {
  test.each([-200_000, 200_000])("a client %i ms from the server's clock corrects its timestamps", async (offset) => {
    const advance = stopClock()
    // Both ends share this process's steady clock, on which each step forwards ages the pending handshake.
    const server = memoryServer({ limits: { handshakeTimeout: 600_000 } })
    async function fetch(_: string, { body }: RequestInit) {
      advance(-offset)
      const response = await server.outer(body as Uint8Array)
      advance(offset)
      return response
    }
    expect([await outcome(server.client({ fetch }).fetch(urlOf('http'), POST)), server.refused]).toEqual(['ok', []])
  })

  test('a wall clock that is set back does not hide a silence, after which a ping goes before a POST', async () => {
    const advance = stopClock()
    const server = memoryServer()
    let posts = 0
    const client = server.client({ fetch: (_, { body }) => ++posts && server.outer(body) })
    await client.connect(urlOf('http'))
    advance(-20_000)
    await client.connect(urlOf('http'))
    advance(2000)
    const before = posts
    expect([await outcome(client.fetch(urlOf('http'), POST)), posts - before]).toEqual(['ok', 2])
  })

  test("the server's time does not bring its expired certificate back", async () => {
    const terms = { serverTime: Date.now() }
    stopClock()(100 * 86_400_000)
    expect(await outcome(clientAnsweredWith([], { trust: ca.trust }, { terms }).connect(urlOf('http')))).toBe(
      'CERT_EXPIRED',
    )
  })

  test('a request held up on the way is refused as stale, and then sent afresh to run once', async () => {
    const advance = stopClock()
    const server = memoryServer(FULL)
    const holdUp = nth(0, 'client', 'EXCHANGE', (message) => {
      advance(60_001)
      return [message]
    })
    expect(await outcome(server.client({}, holdUp).fetch(urlOf('http'), POST))).toBe('ok')
    expect([server.codes(), server.ran]).toEqual([['REQUEST_STALE'], ['POST /']])
  })
})
