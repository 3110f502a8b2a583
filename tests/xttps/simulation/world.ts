// Real clients, instances and a store on the network in memory, with a record of what each call and route did.
import { setMaxListeners } from 'node:events'
import { Hono } from 'hono'
import { createClient } from 'xttps'
import { xttps } from 'xttps/hono'
import { MemoryStore } from '../../../xttps/stores/memory-store.ts'
import { alice, api, streamOf, trust } from '../../support/endpoints.ts'
import { asReleased } from '../../support/mocks/released.ts'
import type { Chooser } from '../../support/seeds.ts'
import { Network, sleep } from './network.ts'

export interface CallRecord {
  id: number
  method: string
  signal: AbortSignal
  runs: number
  /** Undefined while the call is open. */
  outcome?: 'ok' | Error
  /** Whether the client had been told to close, before or without patience. */
  doomed: boolean
  /** Whether a dead instance may fail it. One that is safe must get past that. */
  atRisk: boolean
}

const fill = (id: number, size: number) => new Uint8Array(size).fill(id % 256)

export function createWorld(choose: Chooser, faults: number) {
  const { pick, chance } = choose
  const calls: CallRecord[] = []
  const wrongs: string[] = []
  const closing: Promise<unknown>[] = []
  const network = new Network(choose, () => (chance(0.3) && draining.pop()) || pick(...instances))
  network.faults = faults
  network.replacesErrorPages = faults > 0 && chance(0.3)
  const limits = { streams: pick(2, 4, 256), sessionLifetime: pick(4000, 3_600_000) }
  const sometimes = (value) => () => (chance(network.faults / 2) ? new Promise(() => {}) : value)

  const sharedStore = (memory = new MemoryStore()) =>
    new Proxy(memory, {
      get: (_, name) =>
        typeof memory[name] !== 'function'
          ? memory[name]
          : async (...given) => {
              await sleep(pick(0, 1))
              const result = memory[name](...given)
              if (chance(network.faults / 4)) throw new Error('the answer of the store was lost')
              return sometimes(result)()
            },
    })
  const store = faults === 0 || chance(0.7) ? sharedStore() : undefined

  /** A released instance that closes cannot prove that an early request did not run, so it counts as a fault. */
  const mixed = faults > 0 && chance(0.5)

  async function readOwn(id: number, body: ReadableStream | null, size: number) {
    let read = 0
    for await (const chunk of body ?? []) {
      read += chunk.length
      if (!Buffer.from(chunk.buffer).equals(fill(id, chunk.length))) wrongs.push(`call ${id} was shown other bytes`)
    }
    if (read !== size) wrongs.push(`call ${id} took ${read} bytes for all ${size}`)
  }

  function startInstance() {
    const app = new Hono().onError((_, c) => c.body(null, 500))
    const identity = sometimes(api)
    const released = mixed && chance(0.5)
    const options = { app, identity, trust: sometimes(trust), store, limits, pow: { max: 0 }, onRefusal() {} }
    const tunnel = xttps({ ...options, shortHandshake: !released })
    app.use(tunnel).all('/:id/:up/:down/:wait', async (c) => {
      const [id, up, down, wait] = c.req.path.split('/').slice(1).map(Number)
      calls[id].runs++
      await readOwn(id, c.req.raw.body, up)
      await sleep(wait)
      return c.body(id % 2 ? fill(id, down) : streamOf(fill(id, down >> 1), fill(id, down - (down >> 1))))
    })
    const life = new AbortController()
    setMaxListeners(0, life.signal)
    const post = (request) => app.fetch(request)
    return { post: released ? asReleased(post) : post, accept: tunnel.accept, alive: life.signal, life, tunnel }
  }
  const instances = Array.from({ length: store ? 2 : 1 }, startInstance)
  /** Instances that are closing, to which the balancer still sends one more request. */
  const draining = []

  function startClient() {
    const { fetch, connect } = network
    const options = {
      identity: sometimes(alice),
      trust: sometimes(trust),
      group: 'x25519',
      pingAfter: pick(1000, Infinity),
    }
    return { client: createClient({ ...options, fetch, connect }), calls: [] as CallRecord[] }
  }
  const users = [startClient(), startClient()]
  let batch = new AbortController()

  function call(
    user = pick(...users),
    scheme = pick('http', 'xttps'),
    method = pick('GET', 'POST', 'DELETE'),
    body?: ReadableStream,
  ) {
    const record: CallRecord = { id: calls.length, method, signal: batch.signal, runs: 0, doomed: false, atRisk: false }
    const { id, signal } = record
    calls.push(record)
    user.calls.push(record)
    const [up, down] = [method === 'POST' && !body ? pick(10, 10, 200_000) : 0, pick(1, 10, 10, 300_000)]
    const url = `${scheme}://localhost/${id}/${up}/${down}/${pick(0, 0, 30, 700)}`
    const sent =
      body ?? (up ? pick(fill(id, up), faults ? streamOf(fill(id, up)) : new Blob([fill(id, up)])) : undefined)
    const input =
      sent && !body && chance(0.2)
        ? [new Request(url, { method, body: sent, duplex: 'half' }), { signal }]
        : [url, { method, body: sent, signal }]
    user.client
      .fetch(...input)
      .then((response) => response.ok && readOwn(id, response.body, down))
      .then(
        () => 'ok' as const,
        (error) => error,
      )
      .then((outcome) =>
        Object.assign(record, { outcome, atRisk: deaths > 0 && scheme === 'http' && method !== 'GET' }),
      )
    return record
  }

  let deaths = 0
  const STEPS = {
    call: () => call(),
    burst() {
      const [user, scheme] = [pick(...users), pick('http', 'xttps')]
      for (let left = 8; left > 0; left--) call(user, scheme)
    },
    'share a stream'() {
      const [user, scheme, body] = [pick(...users), pick('http', 'xttps'), streamOf()]
      for (const _ of [1, 2]) call(user, scheme, 'POST', body).doomed = true
    },
    abort() {
      batch.abort()
      batch = new AbortController()
    },
    'close a client'() {
      const [at, timeout] = [pick(0, 1), pick(0, 60_000, 60_000)]
      if (timeout === 0) for (const record of users[at].calls) record.doomed = true
      closing.push(users[at].client.close({ timeout }))
      users[at] = startClient()
    },
    'lose an instance behind the proxy'() {
      if (deaths++ < 2) network.doomed.add(pick('HPW', 'HSF', 'EXCHANGE', 'EXCHANGE', 'EXCHANGE'))
      for (const method of ['DELETE', 'GET']) call(users[0], 'http', method)
    },
    'restart an instance'() {
      const [at, killed] = [pick(...instances.keys()), faults > 0 && chance(0.5)]
      const old = instances[at]
      if (killed) old.life.abort()
      else if (draining.length === 0) draining.push(old)
      closing.push(old.tunnel.close({ timeout: killed ? 0 : 60_000 }))
      instances[at] = startInstance()
    },
  }

  return {
    calls,
    wrongs,
    network,
    users,
    call,
    step: () => STEPS[pick('call', 'call', 'call', 'burst', 'burst', ...Object.keys(STEPS))](),
    closeAll: () =>
      Promise.all([
        ...closing,
        ...users.map(({ client }) => client.close()),
        ...instances.map(({ tunnel }) => tunnel.close()),
      ]),
  }
}
