// The published bytes, played to a whole client and a whole server.
import { fileURLToPath } from 'node:url'
import { Hono } from 'hono'
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest'
import { fromHex, toHex } from 'xttps/crypto'
import { getPeer, getSession, xttps } from 'xttps/hono'
import * as clientHalf from '../../../xttps/protocol/handshake/client.ts'
import { RecordReader } from '../../../xttps/protocol/records/record-reader.ts'
import { MessageSplitter } from '../../../xttps/protocol/wire/message.ts'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { decodePending, decodeSession, encodePending, encodeSession } from '../../../xttps/stores/stored-state.ts'
import stored from '../../fixtures/session/stored-state-v1.json' with { type: 'json' }
import { testClient } from '../../support/serve.ts'
import { hasPython, python } from '../python/python.ts'
import { readVectors, spell } from './published.ts'
import { drawing } from './trace.ts'

vi.mock('#backend', () => import('../../../crypto-core/backend/portable.ts'))

const { now, trust, server, client, sessions } = readVectors()
const shortSessions = readVectors('protocol-v1-short.json').sessions
const TUNNEL = 'https://api.example.test/.well-known/xttps'

beforeEach(() => void vi.useFakeTimers({ now, toFake: ['Date'] }))
afterEach(() => void vi.useRealTimers())

function startServer({ random, work, messages }) {
  const store = Object.defineProperty(new MemoryStore(), 'challengeKeys', { value: [fromHex(random.challenge_key)] })
  const app = new Hono()
  const tunnel = xttps({
    app,
    identity: server,
    trust,
    store,
    pow: { algorithm: work, min: 8 },
    shortHandshake: !messages.hsk,
  })
  onTestFinished(() => tunnel.close({ timeout: 0 }))
  const seen = []
  app.use(tunnel).post('/greet', async (c) => {
    const { token, packetId } = getSession(c)
    seen.push({ subject: getPeer(c).subject, url: c.req.url, body: await c.req.text(), token, packetId })
    return c.body(null, 204)
  })
  async function post(hex: string) {
    const response = await app.request(TUNNEL, { method: 'POST', body: fromHex(hex) })
    return toHex(new Uint8Array(await response.arrayBuffer()))
  }
  return { store, seen, post }
}

async function expectRequestToRun({ seen, post }, { records, values }, hsf = '') {
  await post(hsf + records.exchange + records.client.map(({ message }) => message).join(''))
  const [url, token] = ['https://api.example.test/greet?lang=en', values.channel_binding]
  const expected = [{ subject: 'alice', url, body: 'hello, api', token, packetId: records.packet_id }]
  await vi.waitFor(() => expect(seen).toEqual(expected))
}

const onBothPaths = [...sessions, ...shortSessions.map((each) => ({ ...each, name: `${each.name}, short` }))]

describe.each(onBothPaths)('$name', (session) => {
  const { random, messages, values, records, dialled } = session

  test('a server gives the published answers', async () => {
    const running = startServer(session)
    const { post } = running
    if (messages.hpr) expect(await drawing([random.nonce], () => post(messages.hpw))).toBe(messages.hpr)
    const draws = [...Object.values<string>(random.server), random.connection_id]
    expect(await drawing(draws, () => post(messages.hsk ?? messages.hpw))).toBe(messages.hsr)
    expect(await drawing([random.verdict_salt], () => post(messages.hsf))).toBe(messages.verdict)
    if (session.carrier === 'http') await expectRequestToRun(running, session)
  })

  test('a client sends the published messages', async () => {
    const sent = []
    const answers = [messages.hpr, messages.hsr, messages.verdict].filter(Boolean)
    const { startHandshake } = clientHalf
    // The published client opens with the session's own puzzle, or on the full path with no early share at all.
    const opening = vi.spyOn(clientHalf, 'startHandshake').mockImplementation((offer) => {
      const start = startHandshake(offer)
      const early = start.early({ algorithm: session.work, bits: 8 }, now)
      return { ...start, early: () => (messages.hsk ? { ...early, solved: () => start } : early) }
    })
    onTestFinished(() => opening.mockRestore())
    const answer = (message: Uint8Array) => fromHex(answers[sent.push(toHex(message)) - 1] ?? '')
    const caller = testClient({
      identity: client,
      trust,
      group: session.group,
      ciphers: [session.cipher],
      fetch: (_, { body }) => new Response(answer(body), { headers: { 'content-type': 'application/octet-stream' } }),
      connect: () => new TransformStream({ transform: (message, link) => link.enqueue(answer(message)) }),
    })
    // A WebSocket's handshake is the same as that over HTTP.
    const url = `${dialled.path ? 'https' : 'xttps'}://${dialled.host}:${dialled.port}`
    const { token } = await drawing(Object.values(random.client), () => caller.connect(url))
    expect(sent).toEqual([messages.hpw, messages.hsk, messages.hsf].filter(Boolean))
    expect(token).toBe(values.channel_binding)
  })

  test.each(['client', 'server'])("the %s's records open, whole and byte by byte", (side) => {
    const bytes = fromHex(records[side].map(({ message }) => message).join(''))
    for (const step of [bytes.length, 1]) {
      const keys = { connectionId: fromHex(random.connection_id), aead: session.cipher }
      const reader = new RecordReader(keys, fromHex(records[side][0].secret))
      const splitter = new MessageSplitter()
      const opened = []
      for (let at = 0; at < bytes.length; at += step) {
        splitter.push(bytes.slice(at, at + step))
        for (let record = splitter.next(1024); record; record = splitter.next(1024)) opened.push(reader.open(record))
      }
      expect(JSON.parse(spell(opened))).toEqual(records[side].map(({ frames }) => frames))
    }
  })
})

test.each(shortSessions.filter(({ carrier }) => carrier === 'http'))(
  '$name: the request runs behind HSF',
  async (session) => {
    const { random, messages } = session
    const running = startServer(session)
    await drawing([...Object.values<string>(random.server), random.connection_id], () => running.post(messages.hpw))
    await expectRequestToRun(running, session, messages.hsf)
  },
)

describe('state that format 1 left in a session store', () => {
  const session = sessions.find(({ name }) => name === stored.session_name)
  const id = session.random.connection_id

  test('a pending handshake can be finished', async () => {
    const running = startServer(session)
    running.store.putPending(id, fromHex(stored.pending), { lifetime: 1000, limit: 1 })
    const verdict = await drawing([session.random.verdict_salt], () => running.post(session.messages.hsf))
    expect(verdict).toBe(session.messages.verdict)
  })

  test('a session takes requests', async () => {
    const running = startServer(session)
    running.store.createSession(id, fromHex(stored.session), { owner: '', idleTimeout: 1000, limit: 1, ownerLimit: 1 })
    await expectRequestToRun(running, session)
  })

  test('is what this release writes, so that older instances can share the store', () => {
    expect(toHex(encodePending(decodePending(fromHex(stored.pending))))).toBe(stored.pending)
    expect(toHex(encodeSession(decodeSession(fromHex(stored.session))))).toBe(stored.session)
  })
})

test.skipIf(!hasPython).each(['protocol-v1.json', 'protocol-v1-short.json'])(
  'the Python client works out the x25519 handshakes and all records of %s',
  async (file) => {
    expect(await python('check_vectors.py', [fileURLToPath(new URL(file, import.meta.url))])).toEqual({
      handshakes: ['x25519 over http', 'x25519 over websocket'],
      records: 32,
    })
  },
)

test.skipIf(!hasPython)('Python works out the published renewals from the protocol page', async () => {
  const files = ['protocol-v1.json', 'renewal-v1.json'].map((file) => fileURLToPath(new URL(file, import.meta.url)))
  expect(await python('check_renewals.py', files)).toEqual({ renewals: 4 })
})
