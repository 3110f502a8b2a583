// A bounded flood of this test's own server. tests/bench/flood.mjs measures throughput and heap under one.
import { once } from 'node:events'
import { connect } from 'node:net'
import { expect, onTestFinished, test, vi } from 'vitest'
import { solveWork } from '../../../crypto-core/pow.ts'
import { type ClientOffer, startHandshake } from '../../../xttps/protocol/handshake/client.ts'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { createRoot } from '../../support/pki.ts'
import { PATIENCE } from '../../support/process.ts'
import { LOOPBACK, serveApp, testClient } from '../../support/serve.ts'

const CAP = 16
const POW = { min: 2, max: 8, calmRate: 2 }
const OFFER: ClientOffer = {
  group: 'x25519',
  aeads: ['aes-256-gcm'],
  signatures: ['ed25519'],
  packet: 65_536,
  maxBits: 8,
}

async function target(pow = POW) {
  const ca = await createRoot()
  const store = new MemoryStore()
  const limits = { pendingHandshakes: CAP, handshakeTimeout: 50_000 }
  const options = { identity: await ca.issue(LOOPBACK), trust: ca.trust, store, limits, pow }
  const server = await serveApp(options, (app) => app.get('/', (c) => c.text('served')))
  const identity = await ca.issue()
  const post = async (body: Uint8Array) =>
    new Uint8Array(
      await (await fetch(server.url('http', '/.well-known/xttps'), { method: 'POST', body })).arrayBuffer(),
    )
  function honest(scheme: 'http' | 'xttps') {
    const work: number[] = []
    const onHandshakeStep = ({ step, size }) => step === 'work' && work.push(size)
    const client = testClient({ identity, trust: ca.trust, limits, onHandshakeStep })
    return { work, call: async () => (await client.fetch(server.url(scheme, '/'))).text() }
  }
  return { server, store, post, honest }
}

async function abandon(post: (body: Uint8Array) => Promise<Uint8Array>) {
  const start = startHandshake(OFFER)
  const challenge = start.receive(await post(start.hpw))
  await post(challenge.solved(await solveWork(challenge.work)).hsk)
}

test('at one rate, abandoned handshakes raise the difficulty and finished ones do not', async () => {
  vi.useFakeTimers({ toFake: ['Date', 'performance'], now: Date.now() })
  onTestFinished(() => void vi.useRealTimers())
  const { server, post, honest } = await target({ ...POW, calmRate: 10 })
  for (let count = 0; count < 4; count++) await honest('http').call()
  const after = (milliseconds) => vi.setSystemTime(Date.now() + milliseconds) && server.tunnel.difficulty()
  expect(after(2000)).toBe(POW.min)
  for (let count = 0; count < 4; count++) await abandon(post)
  expect(after(0)).toBe(POW.min)
  expect(after(2000)).toBeGreaterThan(POW.min)
  expect(after(20_000)).toBe(POW.min)
})

test('unsolved handshakes raise the difficulty, are not stored, and keep nobody out', async () => {
  const { server, store, post, honest } = await target()
  const established = honest('http')
  await established.call()
  const writes = [vi.spyOn(store, 'spendChallenge'), vi.spyOn(store, 'putPending')]
  const { hpw } = startHandshake(OFFER)
  let left = 20_000
  const flood = Array.from({ length: 8 }, async () => {
    while (left-- > 0) await post(hpw)
  })
  await vi.waitUntil(() => server.tunnel.difficulty() === POW.max, PATIENCE)
  for (const write of writes) expect(write).not.toHaveBeenCalled()

  const newcomer = honest('http')
  expect([await newcomer.call(), await established.call()]).toEqual(['served', 'served'])
  left = 0
  await Promise.all(flood)
  expect([established.work, newcomer.work]).toEqual([[], [POW.max]])
})

test('handshakes that are solved and abandoned stay under their cap, and keep nobody out', async () => {
  const { store, post, honest, server } = await target()
  const established = honest('http')
  await established.call()
  const put = vi.spyOn(store, 'putPending')
  for (let count = 0; count < 10 * CAP; count++) await abandon(post)
  expect(put).toHaveBeenCalledTimes(10 * CAP)
  expect(put.mock.calls.filter(([id]) => store.getPending(id))).toHaveLength(CAP)
  expect(server.tunnel.difficulty()).toBeGreaterThan(POW.min)
  expect([await honest('http').call(), await established.call()]).toEqual(['served', 'served'])
  expect(established.work).toEqual([])
})

test('connections that stall in their handshake stay under their cap, and keep nobody out', async () => {
  const { server, honest } = await target()
  const established = honest('xttps')
  await established.call()
  const { hpw } = startHandshake(OFFER)
  const sockets = []
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy()
  })
  for (let count = 0; count < 10 * CAP; count++) {
    const socket = connect(server.ports.tcp, '127.0.0.1').on('error', () => {})
    sockets.push(socket)
    socket.write(hpw)
    await once(socket, 'data')
  }
  await vi.waitFor(() => expect(sockets.filter((socket) => !socket.closed)).toHaveLength(CAP), PATIENCE)
  expect(server.tcp.difficulty()).toBeGreaterThan(POW.min)
  expect([await honest('xttps').call(), await established.call()]).toEqual(['served', 'served'])
  expect(established.work).toEqual([])
})
